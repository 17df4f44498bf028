"""Add up an estimator's moments into Ω = Σ m m′, the "meat" of a sandwich variance.

An estimator says what the vector m is for a row, and its score is a linear function of m. This
module makes the pass, and `dependence` knows which rows are correlated with each other. Every
estimator uses it but UJIVE, whose scores are already arrays in memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mr2sls.design.adding import add_up
from mr2sls.design.blocks.block import Block
from mr2sls.engine.decompose import QRDecomposition
from mr2sls.engine.dependence import Dependence, MomentSums

#: Up to this many columns of z are cheaper to form in each row than to find from the basis's sums.
_FEW_MOMENTS = 12


@dataclass(frozen=True)
class Moments:
    """A recipe for each row's moments m, in three steps.

    1. The `columns`, such as residuals, are evaluated on a block, as an array of columns × rows.
    2. `build` takes the block and that array, and returns a new block. For the moments zᵢeᵢ, it
       multiplies each row of the basis by its residual.
    3. That block times `basis_coefs` is m. This product is taken after summing over the rows, which
       keeps dummies sparse.
    """

    columns: np.ndarray  #: Each column holds coordinates in Q.
    build: Callable[[Block, np.ndarray], Block]  #: Dask must be able to pickle it.
    basis_coefs: np.ndarray | None = None  #: With None, the new block is m itself.
    #: The coordinates of z, if `build` works as well on a block of z as on one of the basis.
    z: np.ndarray | None = None
    only_diagonal: bool = False  #: Whether Ω's diagonal is all that will be asked for.

    def after(self, count: int) -> "Moments":
        """Return the same recipe for a Q that has `count` further columns in front."""
        padding = [(count, 0), (0, 0)]
        z = None if self.z is None else np.pad(self.z, padding)
        return replace(self, columns=np.pad(self.columns, padding), z=z)


def of_z(
    qr: QRDecomposition,
    z: slice | np.ndarray,
    columns: np.ndarray,
    build: Callable[[Block, np.ndarray], Block],
    n_appended: int = 0,
) -> Moments:
    """Return a recipe whose `build` scales the rows of z, and then appends further moments.

    `z` is a slice of Q's columns, or the coordinates of other columns.
    """
    coordinates = np.eye(len(columns))[:, z] if isinstance(z, slice) else z
    if coordinates.shape[1] <= min(_FEW_MOMENTS, len(qr.q) / 2):
        return Moments(columns, build, z=coordinates)
    height, width = len(qr.q), coordinates.shape[1]
    basis_coefs = np.zeros((height + n_appended, width + n_appended))
    basis_coefs[:height, :width] = qr.q[:, z] if isinstance(z, slice) else qr.q @ z
    basis_coefs[height:, width:] = np.eye(n_appended)
    return Moments(columns, build, basis_coefs)


def q_times_residual(qr: QRDecomposition, which: slice, residual: np.ndarray) -> Moments:
    """Return the moments mᵢ = qᵢ eᵢ, for some columns of Q and a residual's coordinates."""
    return of_z(qr, which, residual[:, None], times_residual)


def times_residual(block: Block, values: np.ndarray) -> Block:
    """Build the moments zᵢeᵢ, where e is the recipe's only column."""
    return block.scaled(values[0])


def meats(qr: QRDecomposition, recipes: Sequence[Moments]) -> list[np.ndarray]:
    """Return Ω for each recipe, from one pass."""
    return [sums.omega() for sums in sum_moments(qr, recipes)]


def sum_moments(
    qr: QRDecomposition,
    recipes: Sequence[Moments],
    by_cell: bool = False,
    most_rows: int | None = None,
) -> list[MomentSums]:
    """Make the pass. `by_cell` keeps the sums of each pair of two-way clusters, however many.

    Blocks are sized for the basis. Recipes that make far more columns pass `most_rows`.
    """
    dependence = Dependence.of(qr.design, by_cell)
    coordinates = np.hstack([a for r in recipes for a in (r.columns, r.z) if a is not None])
    # Dummies are slow to multiply. If Q has the fewer columns, they give just those.
    through_q = qr.design.layout.basis.n_sparse and coordinates.shape[1] > len(coordinates)
    coefs, then = (qr.q, coordinates) if through_q else (qr.q @ coordinates, None)
    light = [replace(recipe, basis_coefs=None) for recipe in recipes]  # for Dask to send
    if all(recipe.basis_coefs is None for recipe in recipes) and not qr.verify:
        qr = replace(qr, design=qr.design.for_sums_without_dummies())
    on_block = partial(_block_totals, coefs, then, light, dependence)
    if most_rows:
        on_block = partial(_in_pieces, most_rows, on_block)
    totals = qr.total(on_block, "variances")
    return [
        MomentSums(qr.design, by_group, by_row, recipe.basis_coefs)
        for (by_group, by_row), recipe in zip(totals, recipes, strict=True)
    ]


def _in_pieces(most_rows: int, function: Callable[[Block], Any], block: Block) -> Any:
    starts = range(0, block.dense.shape[1], most_rows)
    return add_up(function(block.rows(slice(start, start + most_rows))) for start in starts)


def _block_totals(
    basis_coefs: np.ndarray,
    then: np.ndarray | None,
    recipes: list[Moments],
    dependence: Dependence,
    block: Block,
) -> tuple[Any, ...]:
    values = block.times(basis_coefs) if then is None else block.times_both(basis_coefs, then)
    add_up_rows, totals = dependence.summer(block), []
    for recipe in recipes:
        columns, values = np.split(values, [recipe.columns.shape[1]])
        rows = block
        if recipe.z is not None:
            z, values = np.split(values, [recipe.z.shape[1]])
            rows = Block(z)
        totals.append(add_up_rows(recipe.build(rows, columns), recipe.only_diagonal))
    return tuple(totals)
