"""Regress columns on several absorbed effects whose weights are too uneven for cross-products.

If only light rows link two sets of heavy rows, the sums F′A and F′F lose that link in rounding. So
the dummies F are replaced by columns G = FT with the same span, which are *graded*: each is exactly
zero in all the cells that are heavier than its own first cell. A *cell* holds the rows that share
their level of every effect.

A sum over one column of G then has no term that swamps the others, and the scaled G′G is well
conditioned whatever the weights are. T comes from Gaussian elimination on the unweighted cells, the
heaviest first, and so the rank does not depend on the weights either.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import Design
from mr2sls.design.group_ids import group_ids, one_row_each
from mr2sls.engine.effects.iteration import IterativeSolver, NotSolvedError
from mr2sls.engine.effects.sparse_factor import LinearMap
from mr2sls.progress import progress_bar

#: A sum of the elimination is zero if it is below this share of its terms.
_CANCELLED = 1e-9
#: The elimination may touch so many entries, and so many more for each cell.
_MOST_WORK, _MOST_WORK_PER_CELL = 30_000_000, 100
#: Each round of solving is accurate for cells that are about 1e-20 times as light as the last.
_ROUNDS = 3


@dataclass(frozen=True)
class _Cells:
    """The cells of some rows. Adding two merges their repeats."""

    levels: np.ndarray  #: Its shape is cells × effects, and it numbers all the effects' levels.
    weights: np.ndarray

    @classmethod
    def of(cls, n_effects: int, block: Block) -> "_Cells":
        return cls._merged(_levels(n_effects, block), block.dense[0] ** 2)

    def __add__(self, other: "_Cells") -> "_Cells":
        return self._merged(np.r_[self.levels, other.levels], np.r_[self.weights, other.weights])

    @classmethod
    def _merged(cls, levels: np.ndarray, weights: np.ndarray) -> "_Cells":
        cell_of = group_ids(levels.T)
        return cls(levels[one_row_each(cell_of)], np.bincount(cell_of, weights))


@dataclass(frozen=True)
class _ScaledGram:
    """G′G with a diagonal of ones, as `iteration` needs it."""

    matrix: Any

    @property
    def n_entries(self) -> int:
        return self.matrix.nnz

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self.matrix @ columns

    def preconditioner(self) -> LinearMap:
        return np.copy

    def formed(self) -> Any:
        return self.matrix


class GradedEffects:
    """A least-squares solver for the dummies of several effects. Making it takes a pass."""

    rank_is_exact = True

    def __init__(self, design: Design) -> None:
        n_effects, progress = len(design.layout.effect_sizes), design.model.progress
        cells = design.total(partial(_Cells.of, n_effects), "fixed effects")
        heaviest_first = cells.levels[np.lexsort([*cells.levels.T, -cells.weights])]
        self._to_levels = _eliminate(heaviest_first, design.layout.n_effect_levels, progress)
        self._n_effects, self.rank = n_effects, self._to_levels.shape[1]
        graded = sparse.diags_array(cells.weights**0.5) @ _graded(cells.levels, self._to_levels)
        self._scale = graded.power(2).sum(axis=0)[:, None] ** -0.5
        graded = graded @ sparse.diags_array(self._scale[:, 0])
        self._gram = sparse.csr_array(graded.T @ graded)
        self._solver = IterativeSolver(_ScaledGram(self._gram), progress)

    def coefficients(self, total: Callable[[Any, str], Any], basis_coefs: np.ndarray) -> np.ndarray:
        """Regress these columns on the dummies. It takes a pass, which `total` makes."""
        of_block = partial(_products, self._n_effects, self._to_levels, basis_coefs)
        targets = total(of_block, "fitting") * self._scale
        solution = np.zeros_like(targets)
        for _ in range(_ROUNDS):
            residual = targets - self._gram @ solution
            solution += self._solver.solve(residual, np.linalg.norm(residual, axis=0))
        return self._to_levels @ (solution * self._scale)

    def orthonormal(self) -> np.ndarray:
        """Return an orthonormal basis of the dummies' span, as dense coefficients on them."""
        root = np.linalg.cholesky(self._gram.toarray())
        return self._to_levels @ (np.linalg.inv(root).T * self._scale)


def _products(n_effects: int, to_levels: Any, basis_coefs: np.ndarray, block: Block) -> np.ndarray:
    """Return one block's share of G′A."""
    graded = _graded(_levels(n_effects, block), to_levels)
    return graded.T @ (block.times(basis_coefs) * block.dense[0]).T


def _levels(n_effects: int, block: Block) -> np.ndarray:
    return block.sparse.indices.reshape(-1, len(block.set_sizes))[:, :n_effects]


def _graded(levels: np.ndarray, to_levels: Any) -> Any:
    """Return the unweighted rows of G for these levels, with exact zeros where terms cancel."""
    pointers = np.arange(0, levels.size + 1, levels.shape[1])
    shape = len(levels), to_levels.shape[0]
    dummies = sparse.csr_array((np.ones(levels.size), levels.ravel(), pointers), shape)
    graded = dummies @ to_levels
    return graded.multiply(abs(graded) > _CANCELLED * (dummies @ abs(to_levels)))


def _eliminate(cells: np.ndarray, n_levels: int, progress: bool | None) -> Any:
    """Return T, which has a column for each cell that is not a combination of those before it.

    The *free* vectors span the combinations of dummies that are zero in all the cells so far. A
    cell in which some are not zero takes one of those for T, and subtracts it from the others.
    """
    free = [{level: 1.0} for level in range(n_levels)]  # each vector's entries, by level
    by_level = [{vector: 1.0} for vector in range(n_levels)]  # the same entries, by vector
    taken, work_left = [], _MOST_WORK
    with progress_bar("fixed effects", "cells", len(cells), progress) as bar:
        for cell in map(np.ndarray.tolist, cells):
            values = _sums([by_level[level] for level in cell])
            work_left += _MOST_WORK_PER_CELL - sum(len(by_level[level]) for level in cell)
            bar.update()
            if not values:
                continue
            # A large value keeps the digits, and a short vector keeps the others short.
            least = max(map(abs, values.values())) / 2
            pivot = min((v for v in values if abs(values[v]) >= least), key=lambda v: len(free[v]))
            taken.append(free[pivot])
            if (work_left := work_left - len(free[pivot]) * len(values)) < 0:
                raise NotSolvedError("The levels of three or more fixed effects are too many.")
            unit = values.pop(pivot)
            for level, entry in free[pivot].items():
                entries = by_level[level]
                del entries[pivot]
                for vector, value in values.items():
                    change = entry * value / unit
                    if abs(left := entries.get(vector, 0) - change) > _CANCELLED * abs(change):
                        entries[vector] = free[vector][level] = left
                    else:
                        del entries[vector], free[vector][level]
    data = [entry for vector in taken for entry in vector.values()]
    levels = [level for vector in taken for level in vector]
    pointers = np.cumsum([0, *map(len, taken)])
    return sparse.csc_array((data, levels, pointers), (n_levels, len(taken))).tocsr()


def _sums(rows: list[dict[int, float]]) -> dict[int, float]:
    """Add sparse rows, and leave out the entries that cancel."""
    sums: dict[int, float] = defaultdict(float)
    for row in rows:
        for key, entry in row.items():
            sums[key] += entry
            if abs(sums[key]) <= _CANCELLED * abs(entry):
                del sums[key]
    return sums
