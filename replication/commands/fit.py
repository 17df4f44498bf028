"""Fit a formula to a user's file, and print the result."""

import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from replication import escape, iv
from replication.commands import OK, say
from replication.commands.file_options import read_data
from replication.commands.fit_options import ESTIMATORS, OWN_FLAGS
from replication.commands.fit_output import Diagnostics, formatted
from replication.errors import EstimationWarning, InputError
from replication.files import column_names
from replication.files.parquet_folder import is_parquet
from replication.iv.formula.model import Model
from replication.iv.formula.names import name_cautions
from replication.iv.formula.options import Options, parse_model, uncrossed


def fit(arguments: Namespace) -> int:
    options = {
        name: getattr(arguments, name) for name in Options.__annotations__ if name in arguments
    }
    if len(conditions := arguments.subset or [None]) > 1:
        conditions = [" & ".join(f"({condition})" for condition in conditions)]
    options["subset"] = conditions[0]
    model = parse_model(arguments.formula, **cast(Options, options))
    for flag, owner in OWN_FLAGS.items():
        if (value := getattr(arguments, flag)) is not None:
            if arguments.estimator != owner:
                raise InputError(
                    f"--{flag} applies only to --estimator {owner}. Add that, or remove it."
                )
            options[flag] = value

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        estimator = getattr(iv, ESTIMATORS[arguments.estimator])
        result = estimator(arguments.formula, _data(arguments, model), **options)
        extras = Diagnostics.of(result) if arguments.diagnostics else None
    if arguments.format == "csv":  # the one format with no room for them
        for note in (*result.notes, *(extras.notes if extras else ())):
            say(f"note: {escape.plain(note)}")
    for warning in caught:
        say(f"warning: {escape.plain(warning.message)}")
    said = [str(w.message) for w in caught if w.category is EstimationWarning]
    text = formatted(arguments.format, result, extras, said)
    print(escape.latex_in(sys.stdout.encoding, text) if arguments.format == "latex" else text)
    return OK


def _header(path: Path) -> list[str]:
    """The estimator sees only the columns that were read, except of Parquet."""
    with suppress(InputError):  # reading the data will say why, with the flags that were given
        return [] if is_parquet(path) else column_names(path)
    return []


def _data(arguments: Namespace, model: Model) -> Any:
    for caution in name_cautions(model, lambda: _header(arguments.file)):
        warnings.warn(caution, EstimationWarning, stacklevel=1)
    if names := [label.text for label in model.clusters + model.absorbed if label.crossed]:
        with suppress(InputError):  # a column may itself be named a^b
            return read_data(arguments, uncrossed(model, names))
    return read_data(arguments, model)
