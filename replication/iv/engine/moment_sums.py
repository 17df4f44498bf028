"""Add up an estimator's moments into Ω = Σ m m′, the "meat" of a sandwich variance.

An estimator says what the vector m is for a row, and its score is a linear function of m. This
module knows how rows depend on each other: they are independent, or clustered in one or two ways,
or correlated over time. Every estimator uses it but UJIVE, whose scores are already arrays in
memory.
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

#: So many numbers are held at once when cluster sums are expanded into the design's columns.
_EXPANDED_NUMBERS = 2**20
#: Up to this many moments are cheaper to form in each row than to find from the basis's sums.
_FEW_MOMENTS = 12


@dataclass(frozen=True)
class Moments:
    """A recipe for each row's moments m, in three steps.

    1. The `columns`, such as residuals, are evaluated on a block, as an array of columns × rows.
    2. `build` takes the block and that array, and returns a new block. For the moments zᵢeᵢ, it
       multiplies each row of the basis by its residual.
    3. That block times `basis_coefs` is m. This product is usually taken after summing over the
       rows, which keeps dummies sparse.
    """

    columns: np.ndarray  #: Each column holds coordinates in Q.
    build: Callable[[Block, np.ndarray], Block]  #: Dask must be able to pickle it.
    basis_coefs: np.ndarray


def q_times_residual(qr: QRDecomposition, which: slice, residual: np.ndarray) -> Moments:
    """Return the moments mᵢ = qᵢ eᵢ, for some columns of Q and a residual's coordinates."""
    return Moments(residual[:, None], _times_residual, qr.q[:, which])


def meats(qr: QRDecomposition, recipes: Sequence[Moments]) -> list[np.ndarray]:
    """Return Ω for each recipe, from one pass."""
    recipes = list(map(_formed_by_row_if_few, recipes))
    totals = zip(_totals(qr, recipes), recipes, strict=True)
    return [_omega(total, recipe.basis_coefs, qr.design) for total, recipe in totals]


def group_sums(
    qr: QRDecomposition, recipes: Sequence[Moments]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the groups' codes, and for each recipe its sums as groups × moments.

    A group is a cluster or a period, or with two cluster variables a pair of clusters.
    """
    recipes = list(map(_formed_by_row_if_few, recipes))
    totals = _totals(qr, recipes)
    tables = [t.sums.times(recipe.basis_coefs).T for t, recipe in zip(totals, recipes, strict=True)]
    return totals[0].sums.clusters, tables


def kernel_sums(design: Design, codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return for each group the sum over the groups that it may be correlated with.

    Periods get Bartlett weights, and clusters a weight of one. Then Ω = table′ · result. `codes`
    and `table` are from `group_sums`.
    """
    if bandwidth := design.model.bandwidth:
        return _bartlett(table, design.periods[codes], bandwidth)
    if len(design.n_clusters) == 1:
        return table
    # A pair of clusters is correlated with those that share either one, and counts itself once.
    ways = np.unravel_index(codes, list(design.n_clusters.values()))
    return sum(pd.DataFrame(table).groupby(way).transform("sum").to_numpy() for way in ways) - table


@dataclass(frozen=True)
class _ClusterSums:
    """A row of sums for each cluster met so far, or with two cluster variables, for each pair."""

    sums: Block

    def __add__(self, other: "_ClusterSums") -> "_ClusterSums":
        a, b = self.sums, other.sums
        assert a.clusters is not None and b.clusters is not None
        both = Block(
            np.hstack([a.dense, b.dense]),
            None if a.sparse is None else sparse.vstack([a.sparse, b.sparse], format="csr"),
        )
        return _ClusterSums(both.sums_by(np.concatenate([a.clusters, b.clusters])))


def _formed_by_row_if_few(recipe: Moments) -> Moments:
    """Return the same recipe with m itself as its block, if m is much narrower than the basis."""
    n_basis, n_moments = recipe.basis_coefs.shape
    if not 0 < n_moments <= min(_FEW_MOMENTS, n_basis / 2):
        return recipe
    build = partial(_moments_by_row, recipe.build, np.ascontiguousarray(recipe.basis_coefs))
    return Moments(recipe.columns, build, np.eye(n_moments))


def _moments_by_row(build: Any, basis_coefs: np.ndarray, block: Block, values: np.ndarray) -> Block:
    if build is _times_residual:  # in this order, fewer columns are left to scale
        return _times_residual(Block(block.times(basis_coefs)), values)
    return Block(build(block, values).times(basis_coefs))


def _times_residual(block: Block, values: np.ndarray) -> Block:
    return block.scaled(values[0])


def _totals(qr: QRDecomposition, recipes: Sequence[Moments]) -> tuple[Any, ...]:
    """Make the pass, and return each recipe's cross-products or its sums by cluster."""
    columns = qr.q @ np.hstack([recipe.columns for recipe in recipes])
    cuts = np.cumsum([recipe.columns.shape[1] for recipe in recipes])[:-1]
    return qr.total(partial(_block_totals, columns, cuts, [s.build for s in recipes]), "variances")


def _block_totals(
    columns: np.ndarray, cuts: np.ndarray, builders: list[Any], block: Block
) -> tuple[Any, ...]:
    values_by_recipe = np.split(block.times(columns), cuts)
    pairs = zip(builders, values_by_recipe, strict=True)
    return tuple(_block_total(build(block, values), block) for build, values in pairs)


def _block_total(moments: Block, block: Block) -> CrossProducts | _ClusterSums:
    """Return a block's share of Ω, in a form that adds up over blocks."""
    if block.clusters is not None:
        return _ClusterSums(moments.sums_by(block.clusters))
    if block.frequency is not None:
        # The row stands for f observations with moments m/f each, which add f (m/f)(m/f)′ to Ω.
        moments = moments.scaled(block.frequency**-0.5)
    return moments.cross_products()


def _omega(total: CrossProducts | _ClusterSums, coefs: np.ndarray, design: Design) -> np.ndarray:
    """Return Ω from a recipe's total over all blocks."""
    if isinstance(total, CrossProducts):
        return total.of(coefs)
    sums, n_clusters = total.sums, list(design.n_clusters.values())
    assert sums.clusters is not None
    if design.model.time:
        table = sums.times(coefs).T
        omega = table.T @ kernel_sums(design, sums.clusters, table)
        return (omega + omega.T) / 2
    if len(n_clusters) == 1:
        return _outer_products(sums, coefs)
    # Cameron, Gelbach and Miller's two-way rule: one way, plus the other, less their overlap.
    ways = (sums.sums_by(codes) for codes in np.unravel_index(sums.clusters, n_clusters))
    return add_up(_outer_products(way, coefs) for way in ways) - _outer_products(sums, coefs)


def _bartlett(sums: np.ndarray, times: np.ndarray, bandwidth: int) -> np.ndarray:
    """Return Σₛ max(0, 1 − |s − t|/B) gₛ for each period t, in a time that does not grow with B.

    That weight is the share of the windows of B periods holding s that also hold t. A sliding
    window's sum changes only when a period enters or leaves it.
    """
    # A period enters the window at its own time, and leaves it B later.
    event_times = np.concatenate([times, times + bandwidth])
    order = np.argsort(event_times, kind="stable")
    window_sums = np.cumsum(np.concatenate([sums, -sums])[order], axis=0)
    # Each window sum lasts until the next event. Add up those from t's entry to its exit.
    window_sums *= np.diff(event_times[order], append=event_times.max())[:, None] / bandwidth
    total_before_event = np.cumsum(window_sums, axis=0) - window_sums
    rank_of_entry, rank_of_exit = np.split(np.argsort(order), 2)
    return total_before_event[rank_of_exit] - total_before_event[rank_of_entry]


def _outer_products(sums: Block, coefs: np.ndarray) -> np.ndarray:
    """Return Σ m m′ over the clusters' sums, a few clusters at a time."""
    step = max(_EXPANDED_NUMBERS // coefs.shape[1], 1)
    spans = (slice(start, start + step) for start in range(0, sums.dense.shape[1], step))
    pieces = (
        Block(sums.dense[:, span], None if sums.sparse is None else sums.sparse[span])
        for span in spans
    )
    return add_up(Block(piece.times(coefs)).cross_products().dense for piece in pieces)
