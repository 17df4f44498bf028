"""Regress columns on absorbed fixed effects, from cross-products alone.

Let F hold the effects' dummies, each scaled to length one. The dummies of the largest effect, F₁,
are orthonormal, so they are eliminated exactly. That leaves for the other dummies, F₂, the system

    (F₂′F₂ − L′L) b₂ = F₂′a − L′F₁′a,        L = F₁′F₂.

Its matrix is the *Schur complement*, which `schur` holds and solves. `sparse_span` eliminates in
the same way but always factorises, because leverages need the factor.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mr2sls.design.blocks.cross_tabs import DummyProducts
from mr2sls.engine.effects.iteration import IterativeSolver
from mr2sls.engine.effects.schur import DirectSolver, LargeSystem, SchurComplement
from mr2sls.engine.sparse_span import inverse_norms

_MOST_LEVELS_SOLVED_DIRECTLY = 3000
#: In a table with more entries than this, the search for connected sets starts with a few rows.
_MANY_LINKS = 100_000


class FixedEffects:
    """A least-squares solver for the dummies of one or more effects."""

    def __init__(self, products: DummyProducts, progress: bool | None = False) -> None:
        self._products, sizes = products, products.sizes
        largest, *others = sorted(range(len(sizes)), key=lambda effect: -sizes[effect])
        #: For each effect, its dummies' inverse norms. A 0 leaves a dummy out.
        scales = list(map(inverse_norms, products.squares))  # a bootstrap draw may lack a level
        is_direct = sum(np.count_nonzero(scales[j]) for j in others) <= _MOST_LEVELS_SOLVED_DIRECTLY
        components = {} if is_direct else _drop_redundant_levels(products, largest, others, scales)
        self._scale, starts = np.concatenate(scales), np.cumsum([0, *sizes])
        self._largest = slice(starts[largest], starts[largest + 1])
        self._solver: DirectSolver | IterativeSolver | None = None
        #: The number of linearly independent dummies.
        self.rank = int(np.count_nonzero(scales[largest]))
        #: With three or more large effects, `rank` may count a few dummies too many.
        self.rank_is_exact = bool(is_direct) or len(others) == 1
        if others:
            self._schur = schur = SchurComplement(products, scales, largest, others)
            self._others = np.concatenate(
                [np.arange(starts[j], starts[j + 1]) for j in schur.order]
            )
            if is_direct:
                self._solver = DirectSolver(schur)
                self._independent = self._others[self._solver.independent]
            else:
                self._solver = IterativeSolver(LargeSystem(schur, components), progress)
                self._independent = self._others[self._scale[self._others] > 0]
            self.rank += len(self._independent)

    def coefficients(
        self, products: np.ndarray, norms: np.ndarray, most_steps: int | None = None
    ) -> np.ndarray:
        """Return the least-squares coefficients of columns A, from F′A and the columns' `norms`."""
        solution = products * self._scale[:, None]
        if solver := self._solver:
            targets = solution[self._others] - self._schur.back(solution[self._largest])
            solution[self._others] = of_others = solver.solve(targets, norms, most_steps)
            solution[self._largest] -= self._schur.forth(of_others)
        solution *= self._scale[:, None]
        return solution

    def orthonormal(self) -> np.ndarray:
        """Return an orthonormal basis of the dummies' span, as dense coefficients on them."""
        independent = np.arange(len(self._scale))[self._largest][self._scale[self._largest] > 0]
        if self._solver:
            independent = np.concatenate([independent, self._independent])
        scale = self._scale[independent]
        gram = self._products.matrix[independent][:, independent].toarray() * np.outer(scale, scale)
        coefs = np.zeros((len(self._scale), self.rank))
        coefs[independent] = np.linalg.inv(np.linalg.cholesky(gram)).T * scale[:, None]
        return coefs


def dof_with_nesting(products: DummyProducts, nested: list[bool]) -> int:
    """Return the degrees of freedom if only some effects are nested in clusters, as in reghdfe."""
    return max(FixedEffects(products.of_sets(np.flatnonzero(np.logical_not(nested)))).rank - 1, 1)


def _drop_redundant_levels(
    products: DummyProducts, largest: int, others: list[int], scales: list[np.ndarray]
) -> dict[int, np.ndarray]:
    """Zero the `scales` of the dummies that are known to be collinear without a factorisation.

    In each connected set of two effects' levels, such as workers and the firms that they move
    between, both effects' dummies have the same sum. So one of them is redundant. Return for each
    of the `others` its levels' connected sets, with the effect that gives the most of them.
    """
    components: dict[int, np.ndarray] = {}
    for earlier, later in combinations([largest, *sorted(others)], 2):
        found = _components(sparse.csr_array(products.table(earlier, later)))
        if later not in components or found.max() > components[later].max():
            components[later] = found
    for effect, component in components.items():
        scales[effect][np.unique(component, return_index=True)[1]] = 0
    return components


def _components(table: Any) -> np.ndarray:
    """Label the columns of a CSR table, with one label for those that a chain of rows connects."""
    labels = np.arange(count := table.shape[1], dtype=np.int32)
    # The first rows leave the rest with little or nothing to join.
    for fraction in (64, 16, 4, 1) if table.nnz > _MANY_LINKS else (1,):
        pointers = table.indptr[: table.shape[0] // fraction + 1]
        columns = labels.take(table.indices[: pointers[-1]])
        first_in_row = columns.take(np.repeat(pointers[:-1], np.diff(pointers)))
        joins = columns != first_in_row
        ends = first_in_row[joins], columns[joins]
        links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
        count, joined = csgraph.connected_components(links, directed=False)
        labels = joined[labels]
        if count == 1:
            break
    return labels
