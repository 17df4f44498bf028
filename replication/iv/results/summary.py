"""The summary of one fit."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from replication.iv.results.printing import Grid, Printable, significant

#: For each heading, these are the name of the frame's column and the way to print its values.
Columns = dict[str, tuple[str, Callable[[float], str]]]


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """A fit's table of coefficients, with its facts, notes and warnings beneath.

    It prints as text, and displays as HTML in a notebook. `Estimates.summary` makes it.
    """

    _title: str
    _table: pd.DataFrame
    _level: float
    _facts: dict[str, str]  #: Labelled values, such as the number of observations.
    _remarks: tuple[str, ...]  #: The fit's notes and warnings.
    _homoskedastic: bool = False

    @property
    def _legend(self) -> str:
        kind = "assumes homoskedasticity" if self._homoskedastic else "conventional robust"
        return f"MR: multiple-LATEs-robust. C: {kind}. The interval uses MR."

    def to_frame(self) -> pd.DataFrame:
        """Return the table of coefficients at full precision.

        Returns:
            A frame with a row for each coefficient, whose name is in the column `term`. The columns
            `estimate`, `std_error`, `statistic` (z), `p_value`, `conf_lower` and `conf_upper` use
            MR, and `conventional_std_error` and `conventional_p_value` use C.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.summary().to_frame()["term"].tolist()
            ['Intercept', 'exper', 'black', 'educ']
        """
        return self._table.rename_axis("term").reset_index()

    def _grid(self) -> Grid:
        header, *body = self._cells()
        remarks = (*self._remarks, self._legend)
        return Grid(self._title, header=[header], panels=[body], facts=self._facts, remarks=remarks)

    def _inference_columns(self) -> Columns:
        """Return the columns that stand between the estimate and its interval."""
        return {
            "MR s.e.": ("std_error", significant),
            "C s.e.": ("conventional_std_error", significant),
            "MR p": ("p_value", "{:.3f}".format),
            "C p": ("conventional_p_value", "{:.3f}".format),
        }

    def _cells(self) -> list[list[str]]:
        """Return the printed table, as its header and then a row for each term."""
        percent = f"{100 * self._level:g}%"
        columns = {
            "Estimate": ("estimate", significant),
            **self._inference_columns(),
            f"{percent} low": ("conf_lower", significant),
            f"{percent} high": ("conf_upper", significant),
        }
        return [["", *columns]] + [
            [str(term), *(show(row[name]) for name, show in columns.values())]
            for term, row in self._table.iterrows()
        ]


class JackknifeSummary(Summary):
    """The summary of the jackknife, whose standard errors have degrees of freedom."""

    @property
    def _legend(self) -> str:
        return (
            "The p-value and the interval use the adjusted jackknife standard error, and Student's "
            "t on df degrees of freedom. MR: multiple-LATEs-robust."
        )

    def _inference_columns(self) -> Columns:
        return {
            "Jackknife s.e.": ("std_error", significant),
            "MR s.e.": ("mr_std_error", significant),
            "df": ("df", "{:.1f}".format),
            "p": ("p_value", "{:.3f}".format),
        }
