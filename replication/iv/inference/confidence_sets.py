"""Find confidence sets by inverting a test exactly. Such a set may be unbounded or empty."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypedDict

import numpy as np
from scipy import linalg, special

from replication.errors import InputError

#: A set of real numbers, as (lower, upper) pairs in rising order. An end may be infinite.
Intervals = list[tuple[float, float]]


class AndersonRubin(TypedDict):
    """The Anderson-Rubin test for any coefficient b = origin + unit × t. Results pickle it.

    It is the Wald test of π(t) = 0, where π(t) is the instruments' coefficients for y − bd.
    """

    origin: float
    unit: float
    columns: np.ndarray  #: π(t) = columns[0] − t columns[1]
    covariances: np.ndarray  #: Ω(t) = covariances[0] − t covariances[1] + t² covariances[2]


class ScoreTest(TypedDict):
    """UJIVE's test for any coefficient b = origin + t. Results pickle it.

    Its moment is scaled to equal −t, and each cluster's score is a − tc.
    """

    origin: float
    covariance: np.ndarray  #: of a and c


def score_set(test: ScoreTest, level: float) -> Intervals:
    """Return where t² is at most the critical value times its variance, which is quadratic in t."""
    (constant, linear), (_, square) = (special.chdtri(1, 1 - level) * test["covariance"]).tolist()
    origin, leading = test["origin"], 1 - square
    # The set is where leading t² + 2 linear t − constant ≤ 0, which holds at t = 0.
    discriminant = linear**2 + leading * constant
    if discriminant <= 0:
        return [(origin, origin)] if leading > 0 else [(-np.inf, np.inf)]
    far = -linear - math.copysign(math.sqrt(discriminant), linear)  # so that nothing cancels
    roots = -constant / far, far / leading if leading else math.copysign(np.inf, far)
    lower, upper = sorted(origin + root for root in roots)
    return [(lower, upper)] if leading >= 0 else [(-np.inf, lower), (upper, np.inf)]


def anderson_rubin_set(test: AndersonRubin, level: float) -> Intervals:
    """Return the coefficients that the test accepts.

    The statistic π′Ω⁻¹π equals the critical value c where cΩ − ππ′ is singular. That matrix is
    quadratic in t, so those points are eigenvalues.
    """
    (a, b), omega = test["columns"], test["covariances"]
    critical = special.chdtri(len(a), 1 - level)
    products = np.array([np.outer(a, a), np.outer(a, b) + np.outer(b, a), np.outer(b, b)])

    def covariance(t: float) -> np.ndarray:
        return omega[0] - t * omega[1] + t**2 * omega[2]

    def excess(t: float) -> float:
        return float((a - t * b) @ np.linalg.solve(covariance(t), a - t * b) - critical)

    for t in _points_between(_singular_at(omega)):
        eigenvalues = np.linalg.eigvalsh(covariance(t))
        if eigenvalues[0] < -1e-8 * abs(eigenvalues[-1]):
            raise InputError(
                "There is no Anderson-Rubin set: for some coefficients its two-way clustered "
                "covariance is not positive definite. Cluster one way."
            )
    accepted = _where_negative(excess, _singular_at(critical * omega - products))
    origin, unit = test["origin"], test["unit"]
    return [(origin + unit * lower, origin + unit * upper) for lower, upper in accepted]


def _where_negative(function: Callable[[float], float], candidates: np.ndarray) -> Intervals:
    """Return where a continuous function is at most zero, given points near all its roots."""
    from scipy.optimize import brentq

    points = _points_between(candidates)
    inside = [function(t) <= 0 for t in points]
    changes = zip(pairwise(points), pairwise(inside), strict=True)
    ends = [brentq(function, *span, xtol=1e-15, maxiter=500) for span, (a, b) in changes if a != b]
    ends = [-np.inf] * inside[0] + ends + [np.inf] * inside[-1]
    return list(zip(ends[::2], ends[1::2], strict=True))


def _singular_at(matrices: np.ndarray) -> np.ndarray:
    """Return the nearly real t at which M₀ − t M₁ + t² M₂ is singular, by its companion form."""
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
