"""The results that also have the tests of their instruments: those of 2SLS, LIML and GMM."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.results.estimates import Estimates, Fact
from mr2sls.results.issuing import issue_warnings
from mr2sls.results.jackknife_result import JackknifeResult, to_jackknife_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IVResult(Estimates):
    """A result that also has tests of the instruments.

    ``liml`` and ``efficient_gmm`` return this class. It has everything that ``Estimates`` has. If a
    test is NaN, ``notes`` says why.

    In the maketables package, ``model_stats`` may also list ``"first_stage_f"`` and
    ``"hansen_j_p"``. The first is the smallest first-stage F, and the second is the p-value of
    Hansen's J. In ``coef_fmt``, ``conv`` gives the conventional standard error.

    Attributes:
        one_step_j: The J test of the over-identifying restrictions in Lee (2018), as a
            ``ChiSquaredTest``. It uses the residuals of this estimator.
        hansen_j: Hansen's J test of the over-identifying restrictions, as a ``ChiSquaredTest``.
            With ``homoskedastic=True``, both J tests are Sargan's test.
        first_stage_f: The robust first-stage F as Lee (2018) defines it, in a Series with one value
            for each endogenous regressor. A value is NaN if it is unavailable. If the standard
            errors include Stata's small-sample factor, printed tables apply it to F too.
        cragg_donald: The Cragg-Donald statistic for weak instruments. It is NaN for OLS.
    """

    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    cragg_donald: float
    _f_factor: float = 1.0  #: It turns the paper's F into Stata's, if Stata's factor applies.

    @property
    def _printed_f(self) -> pd.Series:
        return self.first_stage_f / self._f_factor

    def _first_stage_facts(self) -> dict[tuple[str, str], str]:
        return {
            ("First-stage F", name): "unavailable" if np.isnan(value) else f"{value:,.2f}"
            for name, value in self._printed_f.items()
        }

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        """Return the tests of over-identification that the summary prints, by name."""
        return {"Sargan" if self.homoskedastic else "Hansen's J": self.hansen_j}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        facts |= {", ".join(fact): value for fact, value in self._first_stage_facts().items()}
        if len(self.first_stage_f):
            facts["Cragg-Donald"] = f"{self.cragg_donald:,.2f}"
        for name, test in self._j_tests().items():
            if test.df:
                shown = f"{test.stat:.3f} on {test.df} df, p = {test.pval:.4f}"
                facts[name] = "unavailable" if test.reason else shown
        return facts

    def _column_facts(self) -> dict[Fact, str]:
        facts = super()._column_facts() | self._first_stage_facts()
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
    """The result of ``tsls``.

    It has everything that ``IVResult`` has. It can also show the estimate that each instrument
    gives alone, and compute jackknife standard errors.
    """

    _by_instrument: pd.DataFrame | None

    def by_instrument(self) -> pd.DataFrame:
        """Show the estimate that each instrument gives alone, and its weight in 2SLS.

        The weights sum to one, and the weighted sum of the estimates is the 2SLS estimate.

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
        if self._by_instrument is None and len(self.first_stage_f) == 1:
            raise InputError(
                "by_instrument() needs a column for each instrument, and this model has too many "
                "instruments. Fit it on a subset that has fewer."
            )
        if self._by_instrument is None:
            raise InputError(
                f"by_instrument() needs one endogenous regressor, and this model has "
                f"{len(self.first_stage_f)}. Fit a model with one."
            )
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

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        return super()._j_tests() | ({} if self.homoskedastic else {"One-step J": self.one_step_j})
