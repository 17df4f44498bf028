"""Measure how many clusters each coefficient really rests on, in the pass that sums the scores.

Let a be a regressor's fitted value net of the other regressors' fitted values, with length one. A
cluster's share of the coefficient's leverage, s, is its sum of a². The coefficient then has 1/Σs²
*effective clusters*, which is the number of clusters if their shares are equal.

Σs² is just Ω for the moment a². So without clusters the measure counts rows, and with `time` it is
about the number of periods over the bandwidth. With two-way clusters it is the smaller of two.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mr2sls.design.blocks.block import Block
from mr2sls.engine.dependence import MomentSums
from mr2sls.engine.identification import System
from mr2sls.engine.moment_sums import Moments

#: All the covariates are measured if their number times that of the observations is at most this.
#: The first limit is for independent rows, where a large sample can hardly rest on one or two.
_MOST_VALUES, _MOST_CLUSTERED_VALUES = 2_000_000, 20_000_000
#: With clusters, their number times that of the clusters must also be at most this.
_MOST_SHARES = 4_000_000
#: So many columns are evaluated at once, and so many covariates are measured beyond those limits.
_COLUMNS_AT_ONCE = 16
#: A column is constant within clusters if their means leave less than this share of its square.
_CONSTANT = 1e-9
#: The covariates have a set of dummies for the clusters if they have one for this share of them.
_MOST_CLUSTERS = 0.75


class Leverage(NamedTuple):
    """What the pass shows of each coefficient."""

    effective_clusters: np.ndarray  #: It is NaN for a coefficient that was not measured.
    #: It marks the covariates that make up a set of dummies for the clusters or periods.
    is_cluster_dummy: np.ndarray


def influences(system: System) -> np.ndarray:
    """Return the columns X̂(X̂′X̂)⁻¹, whose products with the outcome are the 2SLS coefficients."""
    span, root = np.linalg.qr(system.x[: system.n_moments])
    a, norms = np.zeros_like(system.x), np.linalg.norm(root, axis=0)
    a[: system.n_moments] = span @ np.linalg.inv(root / norms).T / norms
    return a


def typical_recipe(span: np.ndarray) -> Moments:
    """Return the moments for `typical`: those of a few arbitrary columns in an orthonormal span."""
    mix = np.random.default_rng(0).normal(size=(span.shape[1], _COLUMNS_AT_ONCE))
    return Moments(span @ (mix / np.linalg.norm(mix, axis=0)), squares, only_diagonal=True)


def typical(sums: MomentSums) -> float:
    """Return the effective clusters of a typical column of the span."""
    return float(1 / sums.largest_variances().mean())


def recipes(system: System) -> list[Moments]:
    """Return the moments whose sums `measure` needs."""
    a = influences(system)[:, _measured(system)]
    a /= np.linalg.norm(a, axis=0)
    found = [Moments(a[:, :_COLUMNS_AT_ONCE], squares, only_diagonal=True)]
    for start in range(_COLUMNS_AT_ONCE, a.shape[1], _COLUMNS_AT_ONCE):
        build = partial(_squares_of, system.qr.q @ a[:, start : start + _COLUMNS_AT_ONCE])
        found.append(Moments(a[:, :0], build, only_diagonal=True))
    if _may_have_cluster_dummies(system):
        found.append(Moments(a[:, :0], _weighted, _constant_and_covariates(system)))
    return found


def measure(system: System, sums: Sequence[MomentSums]) -> Leverage:
    """Finish the measures, from the sums of the `recipes`."""
    count = len(system.regressors)
    effective, is_dummy = np.full(count, np.nan), np.zeros(count, dtype=bool)
    if _may_have_cluster_dummies(system):
        is_dummy[: len(system.covariates)] = _are_cluster_dummies(system, sums[-1])
        sums = sums[:-1]
    effective[_measured(system)] = 1 / np.concatenate([each.largest_variances() for each in sums])
    return Leverage(effective, is_dummy)


def _measured(system: System) -> np.ndarray:
    """Return the positions among the regressors of those to measure.

    Beyond the limits, a model with clusters has its first few covariates measured, where the last
    of a set of dummies stands for that set.
    """
    count, design = len(system.covariates), system.design
    chosen, n_groups = np.arange(count), max(design.n_groups.values(), default=0)
    if not n_groups and design.nobs * count > _MOST_VALUES:
        chosen = chosen[:0]
    elif design.nobs * count > _MOST_CLUSTERED_VALUES or n_groups * count > _MOST_SHARES:
        sets = design.layout.exclusive_sets[system.covariates]
        chosen = chosen[(sets < 0) | (np.diff(sets, append=-1) != 0)][:_COLUMNS_AT_ONCE]
    return np.concatenate([chosen, count + np.arange(len(system.endogenous))])


def _may_have_cluster_dummies(system: System) -> bool:
    fewest = min(system.design.n_groups.values(), default=np.inf)
    return len(system.covariates) >= _MOST_CLUSTERS * fewest


def _are_cluster_dummies(system: System, sums: MomentSums) -> np.ndarray:
    """Mark the covariates that are constant within clusters, if most clusters have a dummy."""
    coefs = _constant_and_covariates(system)[: len(system.design.layout.basis_coefs), 1:]
    sizes = np.einsum("ij,ij->j", coefs, system.qr.products.times(coefs))
    marked = np.zeros(len(sizes), dtype=bool)
    for way, count in enumerate(system.design.n_groups.values()):
        table = sums.table(way)[1]
        weights, totals = np.hsplit(table[table[:, 0] > 0], [1])
        between = totals**2 / weights
        is_constant = between.sum(axis=0) >= (1 - _CONSTANT) * sizes
        # A dummy marks one cluster, or two with contr.sum. The intercept marks them all alike.
        marks_few = np.sum(between > _CONSTANT * sizes, axis=0) <= 2
        is_dummy = is_constant & (marks_few | (np.ptp(totals / weights, axis=0) < _CONSTANT))
        if is_constant.sum() == count or is_dummy.sum() >= _MOST_CLUSTERS * count:
            marked |= is_constant
    return marked


def _constant_and_covariates(system: System) -> np.ndarray:
    """Return those columns on the basis of Q, without any effects swept out of them."""
    layout = system.design.layout
    coefs = np.zeros((len(system.qr.q), 1 + len(system.covariates)))
    coefs[: len(layout.basis_coefs), 1:] = layout.basis_coefs[:, system.covariates]
    coefs[layout.basis.n_sparse, 0] = 1
    return coefs


def squares(block: Block, values: np.ndarray) -> Block:
    """Build the moments a², where the a are the recipe's columns."""
    return Block(np.square(values, out=values))


def _squares_of(basis_coefs: np.ndarray, block: Block, values: np.ndarray) -> Block:
    return squares(block, block.times(basis_coefs))


def _weighted(block: Block, values: np.ndarray) -> Block:
    return block.scaled(block.dense[0])
