"""Split 2SLS into each instrument's estimate and its weight, with their covariances.

Take an instrument net of the covariates, or net of the other instruments too, and scale it to
length one. Call those two columns aⱼ and bⱼ. With zⱼ for either, the instrument's estimate is

    βⱼ = zⱼ′y / zⱼ′d,        with the score  zᵢⱼ (rᵢ − (βⱼ − β) sᵢ) / zⱼ′d,

where β is 2SLS, and (r, s) is (e, d) of `sums` for aⱼ, and (v, u) for bⱼ. Both have the weight

    wⱼ = (aⱼ′d)(bⱼ′d) / (aⱼ′bⱼ d̂′d̂),        with the score  tᵢⱼ − wⱼ Σₗ tᵢₗ,

where tᵢⱼ = (bᵢⱼ uᵢ aⱼ′d + aᵢⱼ dᵢ bⱼ′d) / (aⱼ′bⱼ d̂′d̂).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mr2sls.engine.identification import System
from mr2sls.inference.dof_corrections import absorbed_factor, variance_factor
from mr2sls.inference.lates.sums import Sums

#: An instrument has no first stage if it has less than this share of that of all the instruments.
_NO_FIRST_STAGE = 1e-9
#: A variance below this share of the homoskedastic one is rounding.
_ZERO_VARIANCE = 1e-10


@dataclass(frozen=True)
class Instruments:
    """Columns that span the excluded instruments, and what they give without a pass."""

    system: System
    names: list[str]
    coordinates: np.ndarray  #: It has a column for each, in the excluded instruments' part of Q.

    @classmethod
    def of(cls, system: System) -> "Instruments":
        """Return the model's own columns."""
        coordinates = system.qr.r[system.excluded, system.instruments]
        return cls(system, system.names(system.instruments), coordinates)

    @cached_property
    def alone(self) -> np.ndarray:
        """The columns aⱼ."""
        return self.coordinates / np.linalg.norm(self.coordinates, axis=0)

    @cached_property
    def beside(self) -> np.ndarray:
        """The columns bⱼ."""
        dual = np.linalg.inv(self.alone).T
        return dual / np.linalg.norm(dual, axis=0)

    @property
    def d(self) -> np.ndarray:
        """The coordinates of the first stage's fitted values, d̂."""
        return self.system.x[self.system.excluded, -1]

    @property
    def weights(self) -> np.ndarray:
        return np.linalg.solve(self.alone, self.d) * (self.d @ self.alone) / (self.d @ self.d)

    def estimates(self, z: np.ndarray) -> np.ndarray:
        """Return the estimate of each column of `alone` or of `beside`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.system.y[self.system.excluded, 0] @ z) / (self.d @ z)


class Components(NamedTuple):
    """An entry for each instrument. The variances have the fit's own small-sample factor."""

    estimates: np.ndarray  #: It is NaN for an instrument with no first stage.
    robust: np.ndarray
    conventional: np.ndarray  #: It differs from `robust` only with `homoskedastic`.
    weights: np.ndarray
    weight_variances: np.ndarray
    first_stage_f: np.ndarray  #: It is the paper's F, which has no small-sample factor.
    effective_clusters: np.ndarray


def components(instruments: Instruments, sums: Sums, alone: bool) -> Components:
    """Return each instrument's estimate with the others as covariates, or without them."""
    system, fitted = instruments.system, instruments.d
    z = instruments.alone if alone else instruments.beside
    slopes = fitted @ z
    is_defined = np.abs(slopes) > _NO_FIRST_STAGE * np.linalg.norm(fitted)
    divisors = np.where(is_defined, slopes, np.nan)
    gaps = sums.columns[system.excluded, 1] @ z / divisors

    # Each instrument's residual is a combination of the four columns u, e, d and v.
    mix, (r, s) = np.zeros((4, len(z))), (1, 2) if alone else (3, 0)
    mix[r], mix[s] = 1 / divisors, -gaps / divisors
    robust = _covariance((mix[:, None] * z).reshape(-1, len(z)), sums)
    products = sums.columns.T @ sums.columns / system.design.nobs
    is_homoskedastic = system.design.model.homoskedastic
    conventional = (mix.T @ products @ mix) * (z.T @ z) if is_homoskedastic else robust

    usual = products[s, s] - alone * slopes**2 / system.design.nobs
    of_u = sums.omega[: len(z), : len(z)]
    variances = sums.first_stages_alone if alone else np.einsum("ij,ij->j", z, of_u @ z)
    factor = variance_factor(system)
    return Components(
        np.where(is_defined, instruments.estimates(z), np.nan),
        factor * robust,
        factor * conventional,
        instruments.weights,
        factor * _weight_variances(instruments, sums),
        _first_stage_f(slopes * is_defined, usual if is_homoskedastic else variances, usual)
        / absorbed_factor(system),
        sums.effective_clusters[int(alone)],
    )


def _covariance(scores: np.ndarray, sums: Sums) -> np.ndarray:
    """Return the covariance of scores that are given as columns of coefficients on the moments."""
    covariance = scores.T @ sums.omega @ scores
    if sums.is_semidefinite:  # a negative variance can then only be a rounded zero
        np.fill_diagonal(covariance, covariance.diagonal().clip(min=0))
    return (covariance + covariance.T) / 2


def _weight_variances(instruments: Instruments, sums: Sums) -> np.ndarray:
    a, b, d = instruments.alone, instruments.beside, instruments.d
    t = np.vstack([b * (d @ a), 0 * a, a * (d @ b), 0 * a]) / (np.sum(a * b, axis=0) * (d @ d))
    scores = t - np.outer(t.sum(axis=1), instruments.weights)
    return _covariance(scores, sums).diagonal() * (len(a) > 1)


def _first_stage_f(slopes: np.ndarray, variances: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return each slope's squared t, or NaN where its variance is negative or only rounding."""
    has_variance = (variances > _ZERO_VARIANCE * usual) & (usual > _ZERO_VARIANCE**2 * slopes**2)
    return np.where(slopes == 0, 0, slopes**2 / np.where(has_variance, variances, np.nan))
