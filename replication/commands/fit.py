"""Fit a formula to a user's file, and print the result."""

import json
import math
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from replication import escape
from replication.commands import OK, say
from replication.commands.file_options import read_data
from replication.errors import EstimationWarning
from replication.iv import ChiSquaredTest, TSLSResult
from replication.iv.estimators.two_stage import fit_tsls
from replication.iv.formula.options import parse_model


def fit(arguments: Namespace) -> int:
    model = parse_model(
        arguments.formula,
        weights=arguments.weights,
        cluster=arguments.cluster,
        absorb=arguments.absorb,
        small_sample=arguments.small_sample,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        result = fit_tsls(model, read_data(arguments, model))
    if arguments.format == "csv":  # the one format with no room for them
        for note in result.notes:
            say(f"note: {escape.plain(note)}")
    for warning in caught:
        say(f"warning: {escape.plain(warning.message)}")
    print(_FORMATS[arguments.format](result).rstrip("\n"))
    return OK


def _csv(result: TSLSResult) -> str:
    table = result.summary().to_frame()
    table["term"] = table["term"].map(escape.csv_cell)
    return table.to_csv(index=False, lineterminator="\n")


def _json(result: TSLSResult) -> str:
    names = (
        "formula nobs params std_errors conventional_std_errors pvalues one_step_j hansen_j "
        "first_stage_f cragg_donald n_clusters weights absorbed small_sample dropped_rows "
        "dropped_instruments dropped_covariates notes warnings"
    )
    return json.dumps({name: _plain(getattr(result, name)) for name in names.split()}, indent=2)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so a number that is unavailable is null."""
    if isinstance(value, ChiSquaredTest):
        return {name: _plain(getattr(value, name)) for name in ("stat", "df", "pval", "reason")}
    if isinstance(value, pd.Series):
        return {term: _plain(number) for term, number in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


_FORMATS: dict[str, Callable[[TSLSResult], str]] = {
    "text": lambda result: str(result.summary()),
    "latex": lambda result: result.summary().to_latex(),
    "csv": _csv,
    "json": _json,
}
