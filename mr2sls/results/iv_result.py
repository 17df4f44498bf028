"""The result with tests of its instruments. LIML and GMM return it, and 2SLS extends it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.results.estimates import Estimates, Fact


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

    def _j_tests(self) -> dict[str, ChiSquaredTest]:
        """Return the tests of over-identification that the summary prints, by name."""
        return {"Sargan" if self.homoskedastic else "Hansen's J": self.hansen_j}

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        facts |= {
            ", ".join(fact): value for fact, value in first_stage_facts(self._printed_f).items()
        }
        if len(self.first_stage_f):
            facts["Cragg-Donald"] = f"{self.cragg_donald:,.2f}"
        for name, test in self._j_tests().items():
            if test.df:
                facts[name] = "unavailable" if test.reason else str(test)
        return facts

    def _strength_facts(self) -> dict[Fact, str]:
        return {**first_stage_facts(self._printed_f), **super()._strength_facts()}

    def _column_facts(self) -> dict[Fact, str]:
        facts = super()._column_facts()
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


def first_stage_facts(f: pd.Series) -> dict[Fact, str]:
    """Return a table's row for each of these first-stage F statistics."""
    return {
        ("First-stage F", name): "unavailable" if np.isnan(value) else f"{value:,.2f}"
        for name, value in f.items()
    }
