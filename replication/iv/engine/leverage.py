"""Measure how many clusters each coefficient really rests on, in the pass that sums the scores.

Let a be a regressor's fitted value net of the other regressors' fitted values, with length one. A
cluster's share of the coefficient's leverage, s, is its sum of a². The coefficient then has 1/Σs²
*effective clusters*, which is the number of clusters if their shares are equal.

Σs² is just Ω for the moment a². So without clusters the measure counts rows, and with `time` it is
about the number of periods over the bandwidth. With two-way clusters it is the smaller of two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replication.iv.design.blocks import Block
from replication.iv.engine.dependence import MomentSums
from replication.iv.engine.identification import System
from replication.iv.engine.moment_sums import Moments

#: All the covariates are measured if their number times that of the observations is at most this.
#: Beyond it, that could double the time of a fit, so only a few are.
_MOST_VALUES, _FEW_COVARIATES = 2_000_000, 8
#: A column is constant within clusters if their means leave less than this share of its square.
_CONSTANT = 1e-9
#: Such columns are dummies for the clusters if their number reaches this share of the clusters.
_MOST_CLUSTERS = 0.75


class Leverage(NamedTuple):
    """What the pass shows of each coefficient."""

    effective_clusters: np.ndarray  #: It is NaN for a coefficient that was not measured.
    #: It marks the covariates that make up a set of dummies for the clusters or periods.
    is_cluster_dummy: np.ndarray


def recipes(system: System) -> list[Moments]:
    """Return the moments whose sums `measure` needs."""
    n_groups = system.design.n_groups.values()
    span, root = np.linalg.qr(system.x[: system.n_moments])
    a = np.zeros_like(system.x)
    a[: system.n_moments] = span @ np.linalg.inv(root / np.linalg.norm(root, axis=0)).T
    a = a[:, _measured(system)]
    found = [Moments(a / np.linalg.norm(a, axis=0), _squares, only_diagonal=True)]
    if len(system.covariates) >= _MOST_CLUSTERS * min(n_groups, default=np.inf):
        found.append(Moments(a[:, :0], _weighted, _constant_and_covariates(system)))
    return found


def measure(system: System, sums: Sequence[MomentSums]) -> Leverage:
    """Finish the measures, from the sums of the `recipes`."""
    of_squares, *of_covariates = sums
    effective, is_dummy = (
        np.full(len(system.regressors), np.nan),
        np.zeros(len(system.regressors), bool),
    )
    effective[_measured(system)] = 1 / of_squares.largest_variances()
    for each in of_covariates:
        is_dummy[: len(system.covariates)] = _are_cluster_dummies(system, each)
    return Leverage(effective, is_dummy)


def _measured(system: System) -> np.ndarray:
    """Return the positions among the regressors of those to measure.

    In a large sample, a covariate can hardly rest on a few rows, but it can on a few clusters. So
    with clusters the first few are measured, where a set of dummies is represented by its last.
    """
    count, design = len(system.covariates), system.design
    chosen = np.arange(count)
    if design.nobs * count > _MOST_VALUES:
        sets = design.layout.exclusive_sets[system.covariates]
        stands_for_a_term = (sets < 0) | (np.diff(sets, append=-1) != 0)
        chosen = chosen[stands_for_a_term][: _FEW_COVARIATES if design.model.groups else 0]
    return np.concatenate([chosen, count + np.arange(len(system.endogenous))])


def _are_cluster_dummies(system: System, sums: MomentSums) -> np.ndarray:
    """Mark the covariates that are constant within clusters, if they are nearly as many."""
    coefs = _constant_and_covariates(system)[: len(system.design.layout.basis_coefs), 1:]
    squares = np.einsum("ij,ij->j", coefs, system.qr.products.times(coefs))
    marked = np.zeros(len(squares), dtype=bool)
    for way, count in enumerate(system.design.n_groups.values()):
        table = sums.table(way)[1]
        weights, totals = np.hsplit(table[table[:, 0] > 0], [1])
        is_constant = np.sum(totals**2 / weights, axis=0) >= (1 - _CONSTANT) * squares
        marked |= is_constant & (is_constant.sum() >= _MOST_CLUSTERS * count)
    return marked


def _constant_and_covariates(system: System) -> np.ndarray:
    """Return those columns on the basis of Q, without any effects swept out of them."""
    layout = system.design.layout
    coefs = np.zeros((len(system.qr.q), 1 + len(system.covariates)))
    coefs[: len(layout.basis_coefs), 1:] = layout.basis_coefs[:, system.covariates]
    coefs[layout.basis.n_sparse, 0] = 1
    return coefs


def _squares(block: Block, values: np.ndarray) -> Block:
    return Block(np.square(values, out=values))


def _weighted(block: Block, values: np.ndarray) -> Block:
    return block.scaled(block.dense[0])
