"""A fit as `mr2sls fit` prints it, in each format."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mr2sls import ChiSquaredTest, Estimates, TSLSResult, UJIVEResult, escape
from mr2sls.errors import EstimationWarning, InputError
from mr2sls.inference.confidence_sets import Intervals
from mr2sls.results.display.printing import Grid, Printable, intervals, significant

#: The result's members that JSON gives. One that the estimator lacks is null.
_MEMBERS = """formula nobs params std_errors conventional_std_errors pvalues one_step_j hansen_j
    first_stage_f cragg_donald n_clusters weights absorbed small_sample dropped_rows
    dropped_instruments dropped_covariates notes warnings method subset frequency time bandwidth
    homoskedastic effective_clusters"""
_MEMBERS_OF_EXTRAS = {
    "jackknife": "std_errors df pvalues notes",
    "lates": "params std_errors tsls_weights tsls_weight_std_errors first_stage_f notes",
}


@dataclass(frozen=True, repr=False)
class Diagnostics(Printable):
    frame: pd.DataFrame
    anderson_rubin_set: Intervals | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, result: Estimates) -> "Diagnostics":
        frame = result.diagnostics()
        try:
            accepted = result.anderson_rubin_set()
        except InputError as error:
            return cls(frame, None, (*frame.attrs["notes"], str(error)))
        note = f"The 95% Anderson-Rubin set is {intervals(accepted) or 'empty'}."
        return cls(frame, accepted, (*frame.attrs["notes"], note))

    def to_frame(self) -> pd.DataFrame:
        return self.frame

    def _grid(self) -> Grid:
        rows = [
            [
                f"{row.statistic}{row.term and f', {row.term}'}",
                "unavailable" if math.isnan(row.value) else significant(row.value),
                "" if math.isnan(row.df) else f"{row.df:.0f}",
                "" if math.isnan(row.p_value) else f"{row.p_value:.4f}",
            ]
            for row in self.frame.itertuples()
        ]
        return Grid("Diagnostics", [["", "Value", "df", "p"]], [rows], {}, self.notes)


@dataclass(frozen=True, repr=False)
class WeakInstrumentSet(Printable):
    term: str
    pieces: Intervals
    notes = (
        "The weak-instrument set allows LATEs to differ. Its method is our own and has no proof. "
        "In our simulations, it covered the 2SLS estimand in 88 to 99% of samples.",
    )

    @classmethod
    def of(cls, result: TSLSResult) -> "WeakInstrumentSet":
        return cls(result.params.index[-1], result.weak_instrument_set())

    def to_frame(self) -> pd.DataFrame:
        rows = [(self.term, *piece) for piece in self.pieces]
        return pd.DataFrame(rows, columns=["term", "set_lower", "set_upper"])

    def _grid(self) -> Grid:
        row = [self.term, intervals(self.pieces)]
        return Grid("", [["", "95% weak-instrument set"]], [[row]], {}, self.notes)


#: Each of these flags adds a table, which its function computes from the result.
EXTRAS: dict[str, Callable[[Any], Any]] = {
    "diagnostics": Diagnostics.of,
    "jackknife": TSLSResult.jackknife,
    "lates": TSLSResult.lates,
    "weak_instrument_set": WeakInstrumentSet.of,
}


def formatted(
    kind: str, result: Estimates, extras: dict[str, Any], issued: list[EstimationWarning]
) -> str:
    """Return the output in this format. `issued` also has the warnings of the `EXTRAS`."""
    if kind == "json":
        return json.dumps(_plain(_members(result, extras, issued)), indent=2)
    parts = (result, *extras.values())
    tables: list[Any] = [part if isinstance(part, Printable) else part.summary() for part in parts]
    if kind == "csv":
        texts = map(_csv, (table.to_frame() for table in tables))
    else:
        texts = map(Printable.to_latex if kind == "latex" else str, tables)
    return "\n\n".join(text.rstrip("\n") for text in texts)


def _members(
    result: Estimates, extras: dict[str, Any], issued: list[EstimationWarning]
) -> dict[str, Any]:
    members: dict[str, Any] = {name: getattr(result, name, None) for name in _MEMBERS.split()}
    members["warnings"] = list(map(str, issued))
    members["warning_codes"] = [warning.code for warning in issued]
    if isinstance(result, UJIVEResult):
        with warnings.catch_warnings(action="ignore"):  # the notes say the same
            members["weak_instrument_set"] = result.weak_instrument_set()
    if accepted := extras.get("weak_instrument_set"):
        members["weak_instrument_set"] = accepted.pieces
        members["notes"] = (*result.notes, *accepted.notes)
    if diagnostics := extras.get("diagnostics"):
        members["diagnostics"] = diagnostics.frame.to_dict("records")
        members["diagnostics_notes"] = diagnostics.notes
        members["anderson_rubin_set"] = diagnostics.anderson_rubin_set
    for flag, names in _MEMBERS_OF_EXTRAS.items():
        if table := extras.get(flag):
            members[flag] = {name: getattr(table, name) for name in names.split()}
            members[flag]["conf_int"] = table.conf_int().T.to_dict("list")
    return members


def _csv(table: pd.DataFrame) -> str:
    return table.assign(term=table["term"].map(escape.csv_cell)).to_csv(
        index=False, lineterminator="\n"
    )


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so a number that is unavailable or unbounded is null."""
    if isinstance(value, ChiSquaredTest):
        value = {name: getattr(value, name) for name in ("stat", "df", "pval", "reason")}
    if isinstance(value, dict | pd.Series):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
