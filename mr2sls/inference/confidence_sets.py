"""Find confidence sets by inverting a test exactly. Such a set may be unbounded or empty."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypedDict

import numpy as np
from scipy import linalg, special

from mr2sls.errors import InputError
from mr2sls.inference.quadratic_forms import is_indefinite

#: A set of real numbers, as (lower, upper) pairs in rising order. An end may be infinite.
Intervals = list[tuple[float, float]]


class AndersonRubin(TypedDict):
    """The Anderson-Rubin test of any value β of the coefficient. Results pickle it.

    It is the Wald test that π, the instruments' coefficients in a regression of y − βd, is zero.
    Both π and its covariance Ω are polynomials in the distance δ = (β − origin) / unit.
    """

    origin: float  #: The 2SLS estimate.
    unit: float  #: It puts d on the scale of the residual, so that δ is of order one.
    columns: np.ndarray  #: π(δ) = columns[0] − δ columns[1]
    #: Ω(δ) = covariances[0] − δ covariances[1] + δ² covariances[2]. The middle one is the sum of
    #: the two cross-covariances.
    covariances: np.ndarray


class ScoreTest(TypedDict):
    """UJIVE's test of any value β of the coefficient. Results pickle it.

    Its estimating equation is scaled to equal −δ, where δ = β − origin. Each cluster's score is
    then s₀ − δ s₁, where s₀ is the score of the residual at the estimate, and s₁ that of d.
    """

    origin: float  #: The UJIVE estimate.
    covariance: np.ndarray  #: The 2 × 2 covariance of s₀ and s₁.


def score_set(test: ScoreTest, level: float) -> Intervals:
    """Return the coefficients that the test accepts: δ² ≤ the critical value × Var(s₀ − δ s₁).

    That is the inequality aδ² + 2bδ − c ≤ 0, which holds at δ = 0.
    """
    origin, scaled = test["origin"], special.chdtri(1, 1 - level) * test["covariance"]
    a, b, c = 1 - float(scaled[1, 1]), float(scaled[0, 1]), float(scaled[0, 0])
    discriminant = b**2 + a * c
    if discriminant <= 0:
        return [(origin, origin)] if a > 0 else [(-np.inf, np.inf)]
    # In this form of the two roots, no digits cancel.
    q = -b - math.copysign(math.sqrt(discriminant), b)
    roots = -c / q, q / a if a else math.copysign(np.inf, q)
    lower, upper = sorted(origin + root for root in roots)
    return [(lower, upper)] if a >= 0 else [(-np.inf, lower), (upper, np.inf)]


def anderson_rubin_set(test: AndersonRubin, level: float) -> Intervals:
    """Return the coefficients that the test accepts.

    The statistic π′Ω⁻¹π equals the critical value where that value times Ω, less ππ′, is singular.
    This matrix is quadratic in δ, so those points are eigenvalues.
    """
    (pi_0, pi_1), omega = test["columns"], test["covariances"]
    critical = special.chdtri(len(pi_0), 1 - level)
    cross = np.outer(pi_0, pi_1)
    pi_pi = np.array([np.outer(pi_0, pi_0), cross + cross.T, np.outer(pi_1, pi_1)])

    def covariance(delta: float) -> np.ndarray:
        return omega[0] - delta * omega[1] + delta**2 * omega[2]

    def excess(delta: float) -> float:
        pi = pi_0 - delta * pi_1
        return float(pi @ np.linalg.solve(covariance(delta), pi) - critical)

    for delta in _points_between(_singular_at(omega)):
        if is_indefinite(covariance(delta)):
            raise InputError(
                "There is no Anderson-Rubin set: for some coefficients its two-way clustered "
                "covariance is not positive definite. Cluster one way."
            )
    accepted = _where_negative(excess, _singular_at(critical * omega - pi_pi))
    origin, unit = test["origin"], test["unit"]
    return [(origin + unit * lower, origin + unit * upper) for lower, upper in accepted]


def _where_negative(function: Callable[[float], float], candidates: np.ndarray) -> Intervals:
    """Return where a continuous function is at most zero, given points near all its roots."""
    from scipy.optimize import brentq

    points = _points_between(candidates)
    inside = [function(point) <= 0 for point in points]
    ends = [-np.inf] if inside[0] else []
    for (left, right), (was_inside, is_inside) in zip(
        pairwise(points), pairwise(inside), strict=True
    ):
        if was_inside != is_inside:
            ends.append(brentq(function, left, right, xtol=1e-15, maxiter=500))
    if inside[-1]:
        ends.append(np.inf)
    return list(zip(ends[::2], ends[1::2], strict=True))


def _singular_at(matrices: np.ndarray) -> np.ndarray:
    """Return the nearly real δ at which M₀ − δ M₁ + δ² M₂ is singular, by its companion form."""
    constant, linear, square = matrices / np.abs(matrices).max()
    zero, one = np.zeros_like(constant), np.eye(len(constant))
    with np.errstate(all="ignore"):
        roots = linalg.eigvals(
            np.block([[zero, one], [-constant, linear]]), np.block([[one, zero], [zero, square]])
        )
    roots = roots[np.isfinite(roots)]
    return roots.real[np.abs(roots.imag) <= 1e-3 * np.abs(roots)]


def _points_between(candidates: np.ndarray) -> list[float]:
    """Return one point in each stretch into which the candidates cut the line."""
    cuts = np.unique(np.append(candidates, 0))
    beyond = 2 * np.abs(cuts).max() + 1
    return [-beyond, *((cuts[1:] + cuts[:-1]) / 2).tolist(), beyond]
