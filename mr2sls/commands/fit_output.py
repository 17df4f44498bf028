"""A fit as `mr2sls fit` prints it, in each format."""

import json
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mr2sls import ChiSquaredTest, Estimates, JackknifeResult, Summary, UJIVEResult, escape
from mr2sls.errors import EstimationWarning, InputError
from mr2sls.inference.confidence_sets import Intervals
from mr2sls.results.display.printing import Grid, Printable, significant

#: The result's members that JSON gives. One that the estimator lacks is null.
_MEMBERS = """formula nobs params std_errors conventional_std_errors pvalues one_step_j hansen_j
    first_stage_f cragg_donald n_clusters weights absorbed small_sample dropped_rows
    dropped_instruments dropped_covariates notes warnings method subset frequency time bandwidth
    homoskedastic effective_clusters"""
_JACKKNIFE_MEMBERS = ["std_errors", "df", "pvalues", "notes"]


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
        shown = " and ".join(f"[{significant(a)}, {significant(b)}]" for a, b in accepted)
        note = f"The 95% Anderson-Rubin set is {shown or 'empty'}."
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


def formatted(
    kind: str,
    result: Estimates,
    extras: Diagnostics | None,
    jackknife: JackknifeResult | None,
    issued: list[EstimationWarning],
) -> str:
    """Return the output in this format. `issued` also has the warnings of the later tables."""
    if kind == "json":
        members = {name: getattr(result, name, None) for name in _MEMBERS.split()}
        members["warnings"] = list(map(str, issued))
        members["warning_codes"] = [warning.code for warning in issued]
        if isinstance(result, UJIVEResult):
            members["weak_instrument_set"] = result.weak_instrument_set()
        if extras:
            members["diagnostics"] = extras.frame.to_dict("records")
            members["diagnostics_notes"] = extras.notes
            members["anderson_rubin_set"] = extras.anderson_rubin_set
        if jackknife:
            found = {name: getattr(jackknife, name) for name in _JACKKNIFE_MEMBERS}
            members["jackknife"] = found | {"conf_int": jackknife.conf_int().T.to_dict("list")}
        return json.dumps(_plain(members), indent=2)
    tables: list[Summary | Diagnostics] = [result.summary()]
    tables += filter(None, [extras, jackknife.summary() if jackknife else None])
    if kind == "csv":
        texts = map(_csv, (table.to_frame() for table in tables))
    else:
        texts = map(Printable.to_latex if kind == "latex" else str, tables)
    return "\n\n".join(text.rstrip("\n") for text in texts)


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
