"""The results that also have the tests of their instruments: those of 2SLS, LIML and GMM."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.results.estimates import Estimates
from replication.iv.results.issuing import issue_warnings
from replication.iv.results.jackknife_result import JackknifeResult, to_jackknife_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IVResult(Estimates):
    """`Estimates` with the tests of the instruments. If a test is NaN, `notes` says why.

    Attributes:
        one_step_j: The paper's J test, which is taken at this estimator's residuals.
        hansen_j: Hansen's J test. With `homoskedastic`, both tests are Sargan's.
        first_stage_f: The robust first-stage F as the paper defines it, by endogenous regressor.
            Where Stata's factor applies to the standard errors, tables print F with it too.
        cragg_donald: The Cragg-Donald statistic, which is NaN for OLS.
    """

    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    cragg_donald: float
    _f_factor: float = 1.0  #: It turns the paper's F into Stata's, if Stata's factor applies.

    @property
    def _printed_f(self) -> pd.Series:
        return self.first_stage_f / self._f_factor

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        """Return the tests of over-identification that the summary prints, by name."""
        return {"Sargan" if self.homoskedastic else "Hansen's J": self.hansen_j}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        for name, value in self._printed_f.items():
            facts[f"First-stage F, {name}"] = "unavailable" if np.isnan(value) else f"{value:,.2f}"
        if len(self.first_stage_f):
            facts["Cragg-Donald"] = f"{self.cragg_donald:,.2f}"
        for name, test in self._j_tests().items():
            if test.df:
                shown = f"{test.stat:.3f} on {test.df} df, p = {test.pval:.4f}"
                facts[name] = "unavailable" if test.reason else shown
        return facts

    def _column_facts(self) -> dict[str, str]:
        facts = super()._column_facts()
        facts |= {k: v for k, v in self._facts().items() if k.startswith("First-stage F")}
        if self.hansen_j.df:
            name, test = next(iter(self._j_tests().items()))
            facts[f"{name}, p-value"] = "unavailable" if test.reason else f"{test.pval:.3f}"
        return facts

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"first_stage_f": "First-stage F", "hansen_j_p": "Hansen's J (p)"}

    def __maketables_stat__(self, key: str) -> Any:
        stats = {"first_stage_f": self._printed_f.min(), "hansen_j_p": self.hansen_j.pval}
        if key in stats:
            return None if np.isnan(stats[key]) else float(stats[key])
        return super().__maketables_stat__(key)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TSLSResult(IVResult):
    """The result of 2SLS, whose estimate is a weighted sum of its instruments' own estimates."""

    _by_instrument: pd.DataFrame | None

    def by_instrument(self) -> pd.DataFrame:
        """Decompose the 2SLS estimate of one endogenous regressor by instrument.

        Returns:
            A frame with each instrument's `estimate` when it is used alone, and its `weight` in
            2SLS. The weights sum to one, and the weighted estimates to the 2SLS estimate.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.by_instrument().round(3).to_dict("index")["nearc4"]
            {'estimate': 0.259, 'weight': 0.844}
        """
        if self._by_instrument is None and len(self.first_stage_f) == 1:
            raise InputError(
                "by_instrument() needs a column for each instrument, and this model has too many. "
                "Fit it on a subset."
            )
        if self._by_instrument is None:
            raise InputError(
                f"by_instrument() needs one endogenous regressor, and this model has "
                f"{len(self.first_stage_f)}. Fit a model with one."
            )
        return self._by_instrument.copy()

    def plot_by_instrument(self, ax: "Axes | None" = None) -> "Axes":
        """Plot `by_instrument` against the 2SLS estimate and its confidence interval.

        Args:
            ax: The matplotlib axes to draw on. By default, a new figure is made.

        Returns:
            The axes.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.plot_by_instrument().get_xlabel()
            'Weight in 2SLS'
        """
        from replication.iv.results.plot import plot_by_instrument

        table = self.by_instrument()
        name = self.first_stage_f.index[0]
        return plot_by_instrument(table, name, self.params[name], self.conf_int().loc[name], ax)

    def jackknife(self) -> JackknifeResult:
        """Delete each cluster or row in turn, for intervals that cover in small or uneven samples.

        Both stages and any absorbed effects are refitted each time, in closed form. With `time`,
        ten blocks of periods are deleted. The data must be in memory.

        Returns:
            The adjusted standard errors with their degrees of freedom, and each deletion's
            estimates.

        Raises:
            InputError: If the data are streamed, or the model is too large.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load(), "age")
            >>> result = fit.jackknife()
            >>> print(f"{result.std_errors['educ']:.3f} on {result.df['educ']:.1f} df")
            0.021 on 8.9 df
        """
        return issue_warnings(to_jackknife_result(self, self._after_fit().jackknife()))

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        return super()._j_tests() | ({} if self.homoskedastic else {"One-step J": self.one_step_j})
