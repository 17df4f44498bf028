"""Fit a formula to a user's file, and print the result."""

import sys
import warnings
from argparse import Namespace
from dataclasses import fields
from typing import Any

import mr2sls
from mr2sls import escape
from mr2sls.commands import OK, say
from mr2sls.commands.fit_options import ESTIMATORS, METHOD_FLAGS, OWN_FLAGS
from mr2sls.commands.fit_output import EXTRAS, formatted
from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import DataFile, ReadOptions
from mr2sls.formula.options import options_among


def fit(arguments: Namespace) -> int:
    estimator, options = getattr(mr2sls, ESTIMATORS[arguments.estimator]), _options(arguments)
    flags = {field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    flags["na"] = tuple(flags["na"] or ())
    file = DataFile(arguments.file, ReadOptions(**flags), in_memory=arguments.jackknife)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        result = estimator(arguments.formula, file, **options)
        asked = [name for name in ("diagnostics", *METHOD_FLAGS) if getattr(arguments, name)]
        extras = {name: EXTRAS[name](result) for name in asked}
    if arguments.format == "csv":  # the one format with no room for them
        notes = (note for part in (result, *extras.values()) for note in part.notes)
        for note in dict.fromkeys(notes):
            say(f"note: {escape.plain(note)}")
    for warning in caught:
        say(f"warning: {escape.plain(warning.message)}")
    issued = [w.message for w in caught if isinstance(w.message, EstimationWarning)]
    text = formatted(arguments.format, result, extras, issued)
    print(escape.latex_in(sys.stdout.encoding, text) if arguments.format == "latex" else text)
    return OK


def _options(arguments: Namespace) -> dict[str, Any]:
    """The flags that are the estimator's keyword arguments."""
    options = options_among(vars(arguments))
    if len(conditions := arguments.subset or [None]) > 1:
        conditions = [" & ".join(f"({condition})" for condition in conditions)]
    options["subset"] = conditions[0]
    own = {flag: value for flag in OWN_FLAGS if (value := getattr(arguments, flag)) is not None}
    owners = {flag: OWN_FLAGS[flag] for flag in own}
    owners |= {flag: "tsls" for flag in METHOD_FLAGS if getattr(arguments, flag)}
    for name, owner in owners.items():
        if arguments.estimator != owner:
            flag = "--" + name.replace("_", "-")
            raise InputError(
                f"{flag} applies only to --estimator {owner}. Choose that estimator, or remove "
                f"{flag}."
            )
    return options | own
