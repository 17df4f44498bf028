"""The result of the percentile-t bootstrap."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.results.estimates import Estimates, checked_level


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult:
    """The result of ``bootstrap``, with percentile-t tests and confidence intervals.

    Each draw gives a t statistic for each coefficient. It is the draw's estimate minus the estimate
    on the whole sample, divided by the draw's multiple-LATEs-robust (MR) standard error. A LATE is
    a local average treatment effect.

    Attributes:
        fit: The 2SLS fit on the whole sample, as an ``Estimates`` object.
        draws: A data frame of the t statistics. It has a column for each coefficient and a row for
            each draw that succeeded.
        failed: The number of draws in which a coefficient or its variance was undefined.
    """

    fit: Estimates
    draws: pd.DataFrame
    failed: int

    @property
    def pvalues(self) -> pd.Series:
        """The symmetric p-value of each coefficient, for the hypothesis that it is zero."""
        return self._share(self.draws.abs() >= self.fit.tstats.abs())

    @property
    def equal_tailed_pvalues(self) -> pd.Series:
        """The equal-tailed p-value of each coefficient, for the hypothesis that it is zero.

        It is twice the smaller of the two one-sided p-values.
        """
        t = self.fit.tstats
        smaller = np.minimum(self._share(self.draws >= t), self._share(self.draws <= t))
        return np.minimum(2 * smaller, 1.0)

    def conf_int(
        self, level: float = 0.95, kind: Literal["symmetric", "equal-tailed"] = "symmetric"
    ) -> pd.DataFrame:
        """Compute a percentile-t confidence interval for each coefficient.

        Args:
            level: The confidence level, between 0 and 1.
            kind: ``"symmetric"`` takes one critical value from the absolute t statistics of the
                draws. ``"equal-tailed"`` takes a separate critical value from each tail.

        Returns:
            A data frame with a row for each coefficient, and the columns ``lower`` and ``upper``.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import bootstrap
            >>> formula = "lwage ~ exper + black + [educ ~ nearc2 + nearc4]"
            >>> result = bootstrap(formula, card.load(), replications=99)
            >>> result.conf_int().loc["educ"].round(2).to_dict()
            {'lower': 0.18, 'upper': 0.37}
        """
        alpha = 1 - checked_level(level)
        if kind == "symmetric":
            above = below = self._critical(self.draws.abs(), alpha)
        elif kind == "equal-tailed":
            above, below = (self._critical(t, alpha / 2) for t in (self.draws, -self.draws))
        else:
            raise InputError(f"kind is {kind!r}. Pass 'symmetric' or 'equal-tailed'.")
        params, errors = self.fit.params, self.fit.std_errors
        return pd.DataFrame({"lower": params - above * errors, "upper": params + below * errors})

    def _share(self, extreme: pd.DataFrame) -> pd.Series:
        """Return the share of extreme draws, counting the sample itself as one of them."""
        return ((1 + extreme.sum()) / (1 + len(extreme))).rename("p_value")

    @staticmethod
    def _critical(draws: pd.DataFrame, tail: float) -> np.ndarray:
        """Return the order statistic at which the interval and the p-value agree."""
        beyond = math.floor((len(draws) + 1) * tail + 1e-9)
        if not beyond:
            raise InputError(
                f"{len(draws)} draws are too few for a tail probability of {tail:.3g}. Run "
                "bootstrap() with more replications."
            )
        return np.sort(draws.to_numpy(), axis=0)[-beyond]

    def __repr__(self) -> str:
        table = pd.concat([self.fit.params, self.fit.std_errors, self.pvalues], axis=1)
        title = (
            f"Percentile-t bootstrap: {len(self.draws):,} draws, and {self.failed:,} that failed"
        )
        return f"{title}\n{table.rename_axis(None).to_string()}"
