"""Tests of over-identification and measures of instrument strength.

Inputs are coordinates in the orthonormal basis of `variance`, and sums rather than means, so
no factor of n appears. Leading axes, if any, run over separate fits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

#: In an orthonormal basis, a covariance with a smaller ratio of eigenvalues is singular.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class ChiSquaredTest:
    """A test statistic. If it is unavailable, `stat` and `pval` are NaN and `reason` says why."""

    stat: float
    df: int
    reason: str | None = None

    @property
    def pval(self) -> float:
        return float(chi_squared_pvalue(self.stat, self.df))


def chi_squared_pvalue(statistic: np.ndarray | float, df: int) -> np.ndarray:
    return special.chdtrc(df, statistic)


def wald(estimate: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """g′S⁻¹g. With g = Z′e at the 2SLS estimate it is the paper's J."""
    return np.sum(estimate * np.linalg.solve(covariance, estimate[..., None])[..., 0], axis=-1)


def first_stage_f(coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The robust Wald statistic of the excluded instruments, over their number."""
    return wald(coefficients, covariance) / coefficients.shape[-1]


def effective_f(coefficients: np.ndarray, covariance: np.ndarray, typical: float) -> float:
    """Montiel Olea and Pflueger's. NaN if the covariance is mere rounding beside `typical`."""
    trace = np.trace(covariance)
    return float(coefficients @ coefficients / trace) if trace > _SINGULAR * typical else np.nan


def hansen_j(moments: np.ndarray, covariance: np.ndarray, span: np.ndarray) -> float:
    """The minimum of g′S⁻¹g over the coefficients, which move g within `span`."""
    free = np.linalg.qr(span, mode="complete").Q[:, span.shape[1] :]
    return float(wald(free.T @ moments, free.T @ covariance @ free))


def cragg_donald(
    fitted: np.ndarray, residuals: np.ndarray, instruments: int, degrees_of_freedom: int
) -> float:
    """The least eigenvalue of (Û′Û/df)⁻¹ D̂′D̂, over the number of excluded instruments.

    It is found from the inverse problem, because Û′Û may be singular and D̂′D̂ is not.
    """
    ratio = residuals @ np.linalg.inv(np.linalg.qr(fitted, mode="r"))
    largest = np.linalg.eigvalsh(ratio.T @ ratio)[-1]
    return float(degrees_of_freedom / instruments / largest) if largest > 0 else np.inf


def is_singular(covariance: np.ndarray, typical: float = 0) -> np.ndarray:
    """`typical` is the size that eigenvalues should have, for when all of them are rounding."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    return eigenvalues[..., 0] <= _SINGULAR * np.maximum(np.abs(eigenvalues[..., -1]), typical)
