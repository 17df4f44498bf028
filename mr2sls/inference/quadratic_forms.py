"""The formulas of the test statistics: Wald, Hansen's J, the first-stage F and Cragg-Donald.

Inputs are coordinates in the orthonormal basis of `variance`. They are sums and not means, so no
factor of n appears. Leading axes, if any, run over separate fits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

#: In an orthonormal basis, a covariance with a smaller ratio of eigenvalues is singular.
_SINGULAR = 1e-10
#: A negative eigenvalue is more than rounding if it exceeds this share of the largest.
_NEGATIVE = 1e-8


@dataclass(frozen=True)
class ChiSquaredTest:
    """A test whose statistic has a χ² distribution under the null hypothesis.

    If the test is unavailable, ``stat`` and ``pval`` are NaN and ``reason`` says why.

    Attributes:
        stat: The test statistic, or NaN if the test is unavailable.
        df: The degrees of freedom.
        reason: The reason why the test is unavailable, or ``None`` if it is available.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import tsls
        >>> test = tsls("lwage ~ exper + [educ ~ nearc4]", card.load()).hansen_j
        >>> print(test.df, test.pval, test.reason)
        0 nan the model is exactly identified
    """

    stat: float
    df: int
    reason: str | None = None

    @property
    def pval(self) -> float:
        """The p-value, or NaN if the test is unavailable."""
        return float(chi_squared_pvalue(self.stat, self.df))

    def __str__(self) -> str:
        if self.reason:
            return f"unavailable, because {self.reason}"
        return f"{self.stat:.3f} on {self.df} df, p = {self.pval:.4f}"


def chi_squared_pvalue(statistic: np.ndarray | float, df: int) -> np.ndarray:
    return special.chdtrc(df, statistic)


def wald(estimate: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return g′S⁻¹g. With g = Z′e at the 2SLS estimate, it is the paper's J."""
    return np.sum(estimate * np.linalg.solve(covariance, estimate[..., None])[..., 0], axis=-1)


def first_stage_f(coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the robust Wald statistic of the excluded instruments, over their number."""
    return wald(coefficients, covariance) / coefficients.shape[-1]


def hansen_j(moments: np.ndarray, covariance: np.ndarray, span: np.ndarray) -> float:
    """Return the minimum of g′S⁻¹g over the coefficients, which move g within `span`."""
    free = np.linalg.qr(span, mode="complete").Q[:, span.shape[1] :]
    return float(wald(free.T @ moments, free.T @ covariance @ free))


def cragg_donald(
    fitted: np.ndarray, residuals: np.ndarray, instruments: int, degrees_of_freedom: int
) -> float:
    """Return the least eigenvalue of (Û′Û/df)⁻¹ D̂′D̂, over the number of excluded instruments.

    It is found from the inverse problem, because Û′Û may be singular and D̂′D̂ is not.
    """
    ratio = residuals @ np.linalg.inv(np.linalg.qr(fitted, mode="r"))
    largest = np.linalg.eigvalsh(ratio.T @ ratio)[-1]
    return float(degrees_of_freedom / instruments / largest) if largest > 0 else np.inf


def is_singular(covariance: np.ndarray, typical: float = 0) -> np.ndarray:
    """Return whether a covariance is singular, or not positive definite.

    `typical` is the size that its eigenvalues should have, in case all of them are rounding.
    """
    eigenvalues = np.linalg.eigvalsh(covariance)
    return eigenvalues[..., 0] <= _SINGULAR * np.maximum(np.abs(eigenvalues[..., -1]), typical)


def is_indefinite(covariance: np.ndarray) -> bool:
    """Return whether it has an eigenvalue that is negative by more than rounding."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    return bool(eigenvalues[0] < -_NEGATIVE * abs(eigenvalues[-1]))
