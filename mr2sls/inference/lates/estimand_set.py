"""A confidence set for the 2SLS estimand, which allows for weak instruments and differing LATEs.

Let Q be an orthonormal basis of the instruments, p = Q′d and m = Q′(y − bd). If b is the estimand,
the means of p and m have the inner product zero. The test compares p′m, less its bias, with a
Pearson type III law that has its variance and skewness under that hypothesis.

The method is this project's own, and has no proof. docs/methods.md has its steps and its coverage.
"""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
from scipy import special

from mr2sls.engine.identification import System
from mr2sls.inference.confidence_sets import Intervals, ScoreTest, score_set
from mr2sls.inference.dof_corrections import stata_factor
from mr2sls.inference.lates.sums import Sums

#: This share of each half's trace is added to a covariance's diagonal, as it may be singular.
_RIDGE = 1e-12
#: The scan has this many points on each of its two scales.
_POINTS = 96
#: Below this skewness, the two-sided p-value is the normal one to seven digits.
_LEAST_SKEWNESS = 1e-3
_TINY = 1e-150


class EstimandTest(TypedDict):
    """The test of any value b of the estimand, at δ = (b − origin) / unit. Results pickle it."""

    origin: float  #: The 2SLS estimate.
    unit: float  #: Its MR standard error.
    p: np.ndarray  #: Q′d times the unit.
    m: np.ndarray  #: Q′e, so that the m of δ is m − δp.
    #: The covariance of Q's rows times u, e and d, in 3 × 3 blocks of k × k.
    covariance: np.ndarray


def estimand_test(system: System, sums: Sums, estimate: float, error: float) -> EstimandTest:
    """Return the test, from the pass and from the estimate with its MR standard error."""
    count, unit = len(system.instruments), float(error) or 1.0
    blocks = sums.omega.reshape(4, count, 4, count).swapaxes(1, 2)[:3, :3]
    units = np.array([unit, 1, unit])
    scale = stata_factor(system, system.n_moments) * np.outer(units, units)[..., None, None]
    m, p = sums.columns[system.excluded, 1:3].T
    return EstimandTest(
        origin=float(estimate), unit=unit, p=unit * p, m=m, covariance=scale * blocks
    )


def estimand_set(test: EstimandTest, level: float) -> Intervals:
    """Return the values that the test accepts. The set is never empty."""
    p, blocks = test["p"], test["covariance"]
    if len(p) == 1:  # Anderson and Rubin's test, with the hypothesis imposed on its variance
        found = score_set(ScoreTest(origin=0, covariance=blocks[1:, 1:, 0, 0] / p**2), level)
    else:
        found = _accepted(lambda angle: pvalue(test, angle) - (1 - level), _scan(test))
    origin, unit = test["origin"], test["unit"]
    return [(origin + unit * lower, origin + unit * upper) for lower, upper in found]


def pvalue(test: EstimandTest, angle: float) -> float:
    """Return the p-value of δ = tan(angle). It is continuous through infinity.

    With Σ = LL′ the covariance of (p, m), and A = ½[0 I; I 0], let L′AL = V diag(λ) V′. Then
    p′m = Σλx², where x = V′L⁻¹(p, m) is about N(μ, I). The code works with λx and λμ, which need no
    inverse of L.
    """
    p, count, blocks = test["p"], len(test["p"]), test["covariance"]
    m = np.cos(angle) * test["m"] - np.sin(angle) * p
    mix = np.array([[1, 0, 0], [0, np.cos(angle), -np.sin(angle)]])
    blocks = np.tensordot(mix, np.tensordot(mix, blocks, (1, 1)), (1, 1))
    scales = np.sqrt(np.abs(np.einsum("aaii->ai", blocks)).sum(axis=1)) + _TINY**0.5
    blocks /= np.outer(scales, scales)[..., None, None]
    p, m = p / scales[0], m / scales[1]

    of_p, of_m = np.split(_root(blocks.swapaxes(1, 2).reshape(2 * count, -1)), 2)
    cross = of_p.T @ of_m
    eigenvalues, vectors = np.linalg.eigh((cross + cross.T) / 2)
    scaled = _under_hypothesis(eigenvalues, (m @ of_p + p @ of_m) @ vectors / 2, p @ m)
    variance = np.sum(2 * eigenvalues**2 + 4 * scaled**2)
    third = np.sum(eigenvalues * (8 * eigenvalues**2 + 24 * scaled**2))
    statistic = abs(p @ m - np.trace(blocks[0, 1])) / np.sqrt(variance)
    shape = 4 / max(abs(third) / variance**1.5, _LEAST_SKEWNESS) ** 2
    above, below = shape + statistic * np.sqrt(shape), max(shape - statistic * np.sqrt(shape), 0)
    return float(special.gammaincc(shape, above) + special.gammainc(shape, below))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return L. Two-way clusters can give negative eigenvalues, and those count as zero."""
    try:
        return np.linalg.cholesky(covariance + _RIDGE * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(eigenvalues.clip(min=0) + _RIDGE)


def _under_hypothesis(eigenvalues: np.ndarray, scaled: np.ndarray, product: float) -> np.ndarray:
    """Return λμ for the μ that is nearest to x and has Σλμ² = 0, given λx and Σλx².

    It is μ = x / (1 + tλ), and Σλμ² falls with t between the two poles that are nearest to zero.
    """
    from scipy.optimize import brentq

    # The root lies on the side of zero that has the product's sign. There 1 + tλ = 1 + s·ratios.
    pole = max(-eigenvalues[0] if product > 0 else eigenvalues[-1], _RIDGE / 2)
    ratios = np.copysign(1, product) * eigenvalues / pole

    def remainder(log_s: float) -> float:
        s = np.exp(log_s)
        spent = s / pole * np.sum(scaled**2 * (2 + s * ratios) / (1 + s * ratios) ** 2)
        return float(abs(product) - spent)

    least, most = np.log(_TINY), -_RIDGE
    if remainder(least) <= 0:
        return scaled
    log_s = most if remainder(most) >= 0 else brentq(remainder, least, most, xtol=1e-14)
    return np.asarray(scaled / (1 + np.exp(log_s) * ratios))


def _scan(test: EstimandTest) -> np.ndarray:
    """Return the angles to test, in rising order from −π/2 to π/2.

    Some are spread by the standard error around the estimate. Others are spread around the δ at
    which m has the least variance, because the covariance turns quickly there. One is the root of
    the statistic, where the p-value is 1.
    """
    p, traces = test["p"], np.einsum("abii->ab", test["covariance"])
    even = np.linspace(-np.pi / 2, np.pi / 2, _POINTS + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = traces[1, 2] / traces[2, 2]
        width = np.sqrt(abs(traces[1, 1] / traces[2, 2] - centre**2))
        root = (p @ test["m"] - traces[0, 1]) / (p @ p - traces[0, 2])
    others = np.arctan([root, *(centre + width * np.tan((even[1:] + even[:-1]) / 2))])
    return np.unique(np.r_[even, others[np.isfinite(others)]])


def _accepted(excess: Callable[[float], float], angles: np.ndarray) -> Intervals:
    """Return the tangents of the angles at which `excess` is at least zero.

    A piece or a gap may hide between two points, so each turn of the function is searched too.
    """
    from scipy.optimize import brentq, minimize_scalar

    values = np.array(list(map(excess, angles)))
    # The first and the last angle are both infinity, so the neighbours wrap around there.
    around, sizes = np.r_[angles[-2] - np.pi, angles], np.abs(np.r_[values[-2], values])
    found = dict(zip(angles, values, strict=True))
    for j in np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:])):
        sign, bounds = np.sign(values[j]), (around[j], around[j + 2])
        options = {"xatol": 1e-4 * (bounds[1] - bounds[0])}
        turn = minimize_scalar(lambda a, s=sign: s * excess(a), bounds=bounds, options=options)
        found[turn.x + np.pi * (turn.x < angles[0])] = sign * turn.fun
    angles = np.array(sorted(found))
    inside = np.array([found[angle] >= 0 for angle in angles])
    ends = [
        float(np.tan(brentq(excess, angles[j], angles[j + 1], xtol=1e-14)))
        for j in np.flatnonzero(inside[1:] != inside[:-1])
    ]
    ends = [-np.inf] * int(inside[0]) + ends + [np.inf] * int(inside[-1])
    return list(zip(ends[::2], ends[1::2], strict=True))
