"""The summary of one fit."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from mr2sls.formula.syntax import mask_nested, shortened
from mr2sls.results.display.chosen_terms import Terms, choose_terms
from mr2sls.results.display.printing import Grid, Printable, significant

#: For each heading, these are the name of the frame's column and the way to print its values.
Columns = dict[str, tuple[str, Callable[[float], str]]]

#: These columns stand between the estimate and its interval.
_OF_FIT: Columns = {
    "MR s.e.": ("std_error", significant),
    "C s.e.": ("conventional_std_error", significant),
    "MR p": ("p_value", "{:.3f}".format),
    "C p": ("conventional_p_value", "{:.3f}".format),
}
_OF_JACKKNIFE: Columns = {
    "Jackknife s.e.": ("std_error", significant),
    "MR s.e.": ("mr_std_error", significant),
    "df": ("df", "{:.1f}".format),
    "p": ("p_value", "{:.3f}".format),
}
#: A table of LATEs has the first before its interval, and the second after it.
_OF_LATES: Columns = {"s.e.": ("std_error", significant)}
_OF_WEIGHTS: Columns = {
    "Weight": ("tsls_weight", "{:z.3f}".format),
    "Its s.e.": ("tsls_weight_std_error", "{:.3f}".format),
    "F": ("first_stage_f", "{:,.1f}".format),
}
#: A heading shows a formula whole if it has at most this many characters.
_LONGEST_FORMULA = 200
#: A longer one keeps this many terms at the start of each sum, and one at its end.
_FIRST_TERMS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A fit's table of coefficients, with its facts, notes and warnings beneath.

    The ``summary`` method of a result returns it. It prints as text, and a notebook displays it as
    HTML.
    """

    _title: str
    _table: pd.DataFrame
    _level: float
    _facts: dict[str, str]  #: Labelled values, such as the number of observations.
    _remarks: tuple[str, ...]  #: The fit's notes and warnings.
    _homoskedastic: bool = False
    _labels: dict[str, str] | None = None  #: The label of each term, if the user chose some.

    @property
    def _is_of_jackknife(self) -> bool:
        return "df" in self._table

    @property
    def _is_of_lates(self) -> bool:
        return "tsls_weight" in self._table

    @property
    def _legend(self) -> str:
        if self._is_of_lates:
            return (
                "Weight: the row's weight in 2SLS, beside its standard error. F: its first-stage F."
            )
        if self._is_of_jackknife:
            return (
                "The p-value and the interval use the adjusted jackknife standard error, and "
                "Student's t on df degrees of freedom. MR: multiple-LATEs-robust."
            )
        kind = "assumes homoskedasticity" if self._homoskedastic else "conventional robust"
        return f"MR: multiple-LATEs-robust. C: {kind}. The interval uses MR."

    def to_frame(self) -> pd.DataFrame:
        """Return the table of coefficients at full precision.

        Returns:
            A data frame with a row for each coefficient, and the columns ``term`` and ``estimate``.
            The columns ``std_error``, ``statistic`` (z), ``p_value``, ``conf_lower`` and
            ``conf_upper`` use the MR standard error. ``conventional_std_error`` and
            ``conventional_p_value`` use the conventional one. A table of LATEs also has
            ``tsls_weight``, ``tsls_weight_std_error`` and ``first_stage_f``.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.summary().to_frame()["term"].tolist()
            ['Intercept', 'exper', 'black', 'educ']
        """
        return self._table.rename_axis("term").reset_index()

    def _of_terms(self, terms: Terms) -> Self:
        """Return the summary with only these coefficients, and a note of how many are left out."""
        if terms is None:
            return self
        labels, spelling = choose_terms(terms, [list(self._table.index)])
        table, remarks = self._table.rename(spelling).loc[list(labels)], self._remarks
        if hidden := len(self._table) - len(table):
            remarks = (f"Coefficients not shown: {hidden:,}.", *remarks)
        return replace(self, _table=table, _remarks=remarks, _labels=labels)

    def _grid(self) -> Grid:
        header, *body = self._cells()
        remarks = (*self._remarks, self._legend)
        return Grid(self._title, header=[header], panels=[body], facts=self._facts, remarks=remarks)

    def _cells(self) -> list[list[str]]:
        """Return the printed table, as its header and then a row for each term."""
        percent, labels = f"{100 * self._level:g}%", self._labels or {}
        errors = _OF_JACKKNIFE if self._is_of_jackknife else _OF_FIT
        columns = {
            "Estimate": ("estimate", significant),
            **(_OF_LATES if self._is_of_lates else errors),
            f"{percent} low": ("conf_lower", significant),
            f"{percent} high": ("conf_upper", significant),
            **(_OF_WEIGHTS if self._is_of_lates else {}),
        }
        return [["", *columns]] + [
            [labels.get(term, str(term)), *(show(row[name]) for name, show in columns.values())]
            for term, row in self._table.iterrows()
        ]


def heading(method: str, formula: str) -> str:
    """Return a summary's first line, in which a very long formula loses the middle of its sums."""
    if len(formula) > _LONGEST_FORMULA:
        sums = re.finditer(r"[^~\[\]+\s][^~\[\]]*[^~\[\]+\s]", mask_nested(formula))
        for found in reversed(list(sums)):
            signs = [found.start() + sign.start() for sign in re.finditer(r"\+", found[0])]
            is_endogenous = formula[: found.start()].rstrip().endswith("[")
            # Without a minus sign or an endogenous regressor, the heading would mislead.
            if len(signs) > _FIRST_TERMS + 1 and not is_endogenous and "-" not in found[0]:
                formula = f"{formula[: signs[_FIRST_TERMS - 1]]}+ ... {formula[signs[-1] :]}"
    if len(formula) > 2 * _LONGEST_FORMULA:  # its single terms are very long
        formula = shortened(formula)
    return f"{method}: {formula}"
