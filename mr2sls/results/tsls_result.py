"""The result of 2SLS, which also has its LATEs, a set for weak instruments and the jackknife."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.inference.confidence_sets import Intervals
from mr2sls.inference.lates.estimand_set import estimand_set
from mr2sls.inference.lates.sums import MOST_INSTRUMENTS
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.results import from_lates
from mr2sls.results.estimates import checked_level
from mr2sls.results.iv_result import IVResult
from mr2sls.results.jackknife_result import JackknifeResult, to_jackknife_result
from mr2sls.results.late_result import LATEResult
from mr2sls.results.remarks.issuing import issue, issue_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With up to so many instruments, pickling makes the pass for the LATEs without being asked.
_CHEAP_INSTRUMENTS = 50


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TSLSResult(IVResult):
    """The result of ``tsls``.

    It has everything that ``IVResult`` has. It can also show what 2SLS averages, give a confidence
    set for weak instruments, and compute jackknife standard errors.
    """

    _by_instrument: pd.DataFrame | None
    _categorical_instruments: tuple[str, ...] = ()

    def lates(self, alone: bool = False) -> LATEResult:
        """Estimate each instrument's local average treatment effect (LATE), and its weight in 2SLS.

        The model must have one endogenous regressor, and at most 200 instruments. The first call of
        this method or of ``weak_instrument_set`` reads the data once.

        Args:
            alone: Whether each estimate leaves out the other instruments. By default it has them as
                covariates. If the only instrument is categorical, the default puts its levels in
                the order of their first stage, and gives the step from each level to the next.

        Returns:
            A ``LATEResult``, with which you can test whether the LATEs are equal.

        Raises:
            InputError: If the model does not have exactly one endogenous regressor, or has too many
                instruments.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> lates = fit.lates()
            >>> lates.tsls_weights.round(2).to_dict()
            {'nearc2': 0.16, 'nearc4': 0.84}
            >>> print(round(lates.wald_test("nearc2 = nearc4").pval, 2))
            0.32
        """
        if not isinstance(alone, bool | np.bool_):
            raise InputError(f"alone is {alone!r}. Give True or False.")
        self._check_averages("lates()")
        found = self._averaged["lates"][bool(alone)]
        return issue_warnings(found, start=len(from_lates.of_the_data(self)))

    def weak_instrument_set(self, level: float = 0.95) -> Intervals:
        """Compute a confidence set for what 2SLS estimates, which allows for weak instruments.

        Unlike the Anderson-Rubin set, it also allows the instruments to identify different local
        average treatment effects (LATEs). Like MR, it never assumes homoskedasticity. The model
        must have one endogenous regressor, and at most 200 instruments.

        The method is this package's own, and has no proof. In 15 simulated designs, the 95% set
        covered the estimand in 94% to 99% of the samples. In further designs with few or uneven
        clusters it covered at least 92%, and in a short, persistent time series 88%.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            A list of ``(lower, upper)`` pairs, whose ends may be infinite. It is never empty.

        Raises:
            InputError: If the model does not have exactly one endogenous regressor, or has too many
                instruments.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> [(round(lower, 3), round(upper, 3)) for lower, upper in fit.weak_instrument_set()]
            [(0.208, 0.363)]
        """
        level = checked_level(level)
        self._check_averages("weak_instrument_set()")
        if np.isnan(self.std_errors.iloc[-1]):
            raise InputError(
                "There is no weak-instrument set, because the two-way clustered variance of "
                f"{self.params.index[-1]!r} is negative. Cluster one way."
            )
        return estimand_set(self._averaged["test"], level)

    def by_instrument(self) -> pd.DataFrame:
        """Show the estimate that each instrument gives alone, and its weight in 2SLS.

        The weights sum to one, and the weighted sum of the estimates is the 2SLS estimate.
        ``lates`` also gives standard errors. Use that for a categorical instrument, whose dummies
        mislead if each is taken alone.

        Returns:
            A data frame with a row for each instrument, and the columns ``estimate`` and
            ``weight``.

        Raises:
            InputError: If the model does not have exactly one endogenous regressor, or if it has
                too many dummy instruments to store a column for each.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.by_instrument().round(3).to_dict("index")["nearc4"]
            {'estimate': 0.259, 'weight': 0.844}
        """
        self._check_one_regressor("by_instrument()")
        if self._by_instrument is None:
            raise InputError(
                "by_instrument() needs a column for each instrument, and this model has too many "
                "instruments. Fit it on a subset that has fewer."
            )
        if self._categorical_instruments:
            issue([from_lates.dummies_alone(self._categorical_instruments)])
        return self._by_instrument.copy()

    def plot_by_instrument(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the estimates and weights that ``by_instrument`` returns.

        The plot also shows the 2SLS estimate and its confidence interval.

        Args:
            ax: The matplotlib axes to draw on. By default, the method makes a new figure.

        Returns:
            The matplotlib axes.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.plot_by_instrument().get_xlabel()
            'Weight in 2SLS'
        """
        from mr2sls.results.display.plot import plot_by_instrument

        table = self.by_instrument()
        name = self.first_stage_f.index[0]
        return plot_by_instrument(table, name, self.params[name], self.conf_int().loc[name], ax)

    def jackknife(self) -> JackknifeResult:
        """Compute jackknife standard errors, by leaving out each cluster or row in turn.

        Use them when the sample is small, or when a few clusters or rows have a large influence.
        Each time, both stages and any absorbed fixed effects are fitted again. With ``time``, the
        periods are divided into ten blocks, and each block is left out in turn. The data must be in
        memory.

        Returns:
            A ``JackknifeResult`` with the adjusted standard errors, their degrees of freedom, and
            the estimates without each cluster, block or row.

        Raises:
            InputError: If the data are streamed from Parquet or Dask, if the result was loaded from
                a pickle, or if the model is too large.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load(), "age")
            >>> result = fit.jackknife()
            >>> print(f"{result.std_errors['educ']:.3f} on {result.df['educ']:.1f} df")
            0.021 on 8.9 df
        """
        return issue_warnings(to_jackknife_result(self, self._after_fit().jackknife()))

    def _check_one_regressor(self, method: str) -> None:
        if (count := len(self.first_stage_f)) != 1:
            raise InputError(
                f"{method} needs one endogenous regressor, and this model has {count}. Fit a model "
                "with one."
            )

    def _check_averages(self, method: str) -> None:
        """Refuse a model that the pass for the LATEs cannot serve."""
        self._check_one_regressor(method)
        if (count := self.hansen_j.df + 1) > MOST_INSTRUMENTS:
            raise InputError(
                f"{method} takes at most {MOST_INSTRUMENTS} instruments, and this model has "
                f"{count:,}. With so many, use ujive() and its weak_instrument_set()."
            )
        if self._by_instrument is None:
            raise InputError(
                f"{method} needs a column for each instrument, and this model is too large to "
                "store those. Pass its large sets of dummies as absorb, or use ujive()."
            )

    @cached_property
    def _averaged(self) -> from_lates.Averaged:
        return from_lates.averaged(self, self._after_fit().system)

    def __getstate__(self) -> dict[str, Any]:
        if self._by_instrument is not None and len(self._by_instrument) <= _CHEAP_INSTRUMENTS:
            with suppress(Exception):  # the estimates must be saved even if the data are gone
                _ = self._averaged
        return super().__getstate__()

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        return super()._j_tests() | ({} if self.homoskedastic else {"One-step J": self.one_step_j})
