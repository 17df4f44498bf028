"""Ω = Σ m m′, over rows or over the sums of clusters or periods, which may span partitions.

An estimator says what m is for a row. How rows depend on each other is written here alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from replication.iv.design.blocks import Block, CrossProducts, add_up
from replication.iv.design.build import Design
from replication.iv.engine.decompose import QRDecomposition

#: Numbers held at once when cluster sums are expanded into the design's columns.
_EXPANDED_NUMBERS = 2**20
#: Up to this many moments are cheaper to form in each row than to find from the basis's sums.
_FEW_MOMENTS = 12


@dataclass(frozen=True)
class Score:
    columns: np.ndarray  #: coordinates in Q of the columns that `rows` needs
    rows: Callable[[Block, np.ndarray], Block]  #: from a block and those columns' values in it
    basis_coefs: np.ndarray  #: of m, on the block that `rows` gives


def moment_score(qr: QRDecomposition, which: slice, residual: np.ndarray) -> Score:
    """Some columns of Q, times the column that has these coordinates."""
    return Score(residual[:, None], _scaled, qr.q[:, which])


def covariances(qr: QRDecomposition, scores: Sequence[Score]) -> list[np.ndarray]:
    """Each score's Ω, from one pass."""
    scores = list(map(_narrowed, scores))
    totals = zip(_totals(qr, scores), scores, strict=True)
    return [_omega(total, score.basis_coefs, qr.design) for total, score in totals]


def group_sums(qr: QRDecomposition, scores: Sequence[Score]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The keys of the clusters or periods, and each score's sum in each of them, from one pass."""
    scores = list(map(_narrowed, scores))
    totals = _totals(qr, scores)
    tables = [t.sums.times(score.basis_coefs).T for t, score in zip(totals, scores, strict=True)]
    return totals[0].sums.clusters, tables


def kernel_sums(design: Design, keys: np.ndarray, table: np.ndarray) -> np.ndarray:
    """To each row of a table from `by_group`, add those it may correlate with: Ω = table′ this."""
    if bandwidth := design.model.bandwidth:
        return _bartlett(table, design.periods[keys], bandwidth)
    if len(design.n_clusters) == 1:
        return table
    ways = np.unravel_index(keys, list(design.n_clusters.values()))
    return sum(pd.DataFrame(table).groupby(way).transform("sum").to_numpy() for way in ways) - table


def _narrowed(score: Score) -> Score:
    """The same score, with m itself as its block if that is much narrower than the basis."""
    basis, count = score.basis_coefs.shape
    if not 0 < count <= min(_FEW_MOMENTS, basis / 2):
        return score
    rows = partial(_combined, score.rows, np.ascontiguousarray(score.basis_coefs))
    return Score(score.columns, rows, np.eye(count))


def _combined(rows: Any, basis_coefs: np.ndarray, block: Block, values: np.ndarray) -> Block:
    if rows is _scaled:  # fewer columns are left to scale afterwards
        return _scaled(Block(block.times(basis_coefs)), values)
    return Block(rows(block, values).times(basis_coefs))


def _totals(qr: QRDecomposition, scores: Sequence[Score]) -> tuple[Any, ...]:
    columns = qr.q @ np.hstack([score.columns for score in scores])
    cuts = np.cumsum([score.columns.shape[1] for score in scores])[:-1]
    return qr.total(partial(_sums, columns, cuts, [s.rows for s in scores]), "variances")


def _scaled(block: Block, values: np.ndarray) -> Block:
    return block.scaled(values[0])


def _sums(columns: np.ndarray, cuts: np.ndarray, rows: list[Any], block: Block) -> tuple[Any, ...]:
    values = np.split(block.times(columns), cuts)
    return tuple(
        _accumulate(each(block, own), block) for each, own in zip(rows, values, strict=True)
    )


@dataclass(frozen=True)
class ClusterSums:
    """One row for each cluster met so far; with two cluster variables, for each pair."""

    sums: Block

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        a, b = self.sums, other.sums
        assert a.clusters is not None and b.clusters is not None
        both = Block(
            np.hstack([a.dense, b.dense]),
            None if a.sparse is None else sparse.vstack([a.sparse, b.sparse], format="csr"),
        )
        return ClusterSums(both.sums_by(np.concatenate([a.clusters, b.clusters])))


def _accumulate(moments: Block, rows: Block) -> CrossProducts | ClusterSums:
    """A block's share of Ω, in a form that adds up over blocks."""
    if rows.clusters is not None:
        return ClusterSums(moments.sums_by(rows.clusters))
    if rows.frequency is not None:  # the row's score is that of f observations: f (m/f)(m/f)′
        moments = moments.scaled(rows.frequency**-0.5)
    return moments.cross_products()


def _omega(
    total: CrossProducts | ClusterSums, basis_coefs: np.ndarray, design: Design
) -> np.ndarray:
    if isinstance(total, CrossProducts):
        return total.of(basis_coefs)
    sums, clusters = total.sums, list(design.n_clusters.values())
    assert sums.clusters is not None
    if design.model.time:
        table = sums.times(basis_coefs).T
        omega = table.T @ kernel_sums(design, sums.clusters, table)
        return (omega + omega.T) / 2
    if len(clusters) == 1:
        return _outer(sums, basis_coefs)
    # Cameron, Gelbach and Miller's two-way rule: one way, plus the other, less their overlap.
    ways = (sums.sums_by(keys) for keys in np.unravel_index(sums.clusters, clusters))
    return add_up(_outer(way, basis_coefs) for way in ways) - _outer(sums, basis_coefs)


def _bartlett(sums: np.ndarray, times: np.ndarray, bandwidth: int) -> np.ndarray:
    """Σₛ max(0, 1 − |s − t|/B) gₛ for each t, in a time that does not grow with B.

    That weight is the share of the windows of B periods holding s that also hold t. A sliding
    window's sum changes only when a period enters or leaves it.
    """
    changes = np.concatenate([times, times + bandwidth])
    order = np.argsort(changes, kind="stable")
    windows = np.cumsum(np.concatenate([sums, -sums])[order], axis=0)
    windows *= np.diff(changes[order], append=changes.max())[:, None] / bandwidth
    before = np.cumsum(windows, axis=0) - windows
    enters, leaves = np.split(np.argsort(order), 2)
    return before[leaves] - before[enters]


def _outer(sums: Block, basis_coefs: np.ndarray) -> np.ndarray:
    step = max(_EXPANDED_NUMBERS // basis_coefs.shape[1], 1)
    spans = (slice(start, start + step) for start in range(0, sums.dense.shape[1], step))
    pieces = (
        Block(sums.dense[:, span], None if sums.sparse is None else sums.sparse[span])
        for span in spans
    )
    return add_up(Block(piece.times(basis_coefs)).cross_products().dense for piece in pieces)
