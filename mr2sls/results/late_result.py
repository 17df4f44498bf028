"""The result that holds each instrument's LATE, and its weight in 2SLS."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import pandas as pd

from mr2sls.errors import InputError
from mr2sls.results.display.printing import significant
from mr2sls.results.estimates import Estimates, Fact
from mr2sls.results.iv_result import first_stage_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LATEResult(Estimates):
    """Each instrument's own estimate of a local average treatment effect (LATE), and its weight.

    ``TSLSResult.lates`` returns it. It has the estimates, covariances, intervals, tests and summary
    of ``Estimates``, with a row for each instrument, and you can pass it to ``compare``. Each row
    is exactly identified, so its conventional standard error equals MR unless the fit assumed
    homoskedasticity. For diagnostics and residuals, use the 2SLS fit.

    Attributes:
        tsls_weights: Each row's weight in 2SLS, as a Series. The weights sum to one, and the
            weighted sum of ``params`` is the 2SLS estimate.
        tsls_weight_std_errors: The standard errors of those weights.
        first_stage_f: The first-stage F of each row's own IV fit, as in ``IVResult``. A warning
            names the rows in which it is below 10, because those are too weak to read.
    """

    tsls_weights: pd.Series
    tsls_weight_std_errors: pd.Series
    first_stage_f: pd.Series
    _printed_f: pd.Series  #: It has Stata's factor, if the standard errors do.
    _tsls: pd.Series  #: The `estimate` and `std_error` of 2SLS, under the regressor's name.
    _tsls_is_weak: bool = False

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each row's 95% interval and its weight, beside the 2SLS estimate.

        Rows that are too weak to read are grey, and an arrow marks an interval that runs past the
        edge. The interval of 2SLS is left out if its instruments are weak.

        Args:
            ax: The matplotlib axes to draw the intervals on. The weights take their right part. By
                default, the method makes a new figure, whose height suits the number of rows.

        Returns:
            The axes of the intervals.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.lates().plot().get_xlabel()
            'Estimated coefficient of educ'
        """
        from mr2sls.results.display.plot import plot_lates

        return plot_lates(self._table(0.95), self._tsls, not self._tsls_is_weak, ax)

    def _table(self, level: float) -> pd.DataFrame:
        return (
            super()
            ._table(level)
            .assign(
                tsls_weight=self.tsls_weights,
                tsls_weight_std_error=self.tsls_weight_std_errors,
                first_stage_f=self._printed_f,
            )
        )

    def _facts(self) -> dict[str, str]:
        estimate, error = map(significant, self._tsls)
        return {f"2SLS, {self._tsls.name}": f"{estimate} (MR s.e. {error})"} | super()._facts()

    def _column_facts(self) -> dict[Fact, str]:
        weights = {("Weight in 2SLS", str(j)): f"{w:z.3f}" for j, w in self.tsls_weights.items()}
        return super()._column_facts() | weights | first_stage_facts(self._printed_f)

    def _after_fit(self) -> NoReturn:
        raise InputError(
            "A table of LATEs has no diagnostics, stages or residuals of its own. Ask the result "
            "of tsls() for this."
        )
