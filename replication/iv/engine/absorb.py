"""Regress columns on absorbed fixed effects, from cross-products alone.

The effect with the most levels has a diagonal cross-product, so it is eliminated exactly. What
remains for the others is solved directly if it is small, and by conjugate gradients if not.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg

from replication.errors import InputError
from replication.thread_pool import map_and_combine

_MOST_LEVELS_SOLVED_DIRECTLY = 3000
_PIVOT_TOLERANCE = 1e-10  # of a matrix whose diagonal is at most 1
_RESIDUAL_TOLERANCE = 1e-12  # of the column's norm
_MOST_ITERATIONS = 100_000
_MOST_FILL = 4


class FixedEffects:
    def __init__(self, cross_products: Any, sizes: list[int]) -> None:
        """`cross_products` is the sparse F′F; `sizes` counts each effect's levels, in order."""
        totals = cross_products.diagonal()
        present = totals > 0  # a bootstrap draw may lack a level
        self._scale = present / np.sqrt(np.where(present, totals, 1))
        self._products = sparse.csr_array(cross_products)
        effect = np.where(present, np.repeat(np.arange(len(sizes)), sizes), -1)
        largest = int(np.argmax(sizes))
        self._main = np.flatnonzero(effect == largest)
        self._rest = np.flatnonzero(present & (effect != largest))
        self._cholesky = None
        self._components: np.ndarray | None = None  #: with two large effects, of `_rest`
        #: The number of linearly independent dummies.
        self.rank = len(self._main)
        #: With three or more large effects, `rank` may count a few dummies too many.
        self.rank_is_exact = True
        if len(self._rest) > _MOST_LEVELS_SOLVED_DIRECTLY:
            self._pin_one_level_per_component(effect, largest)
            self.rank_is_exact = len(sizes) == 2
        elif len(self._rest):
            self._factorise()
        self.rank += len(self._rest)
        self._link: Any = self._unit(self._main, self._rest) if len(self._rest) else None

    def _unit(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """A part of F′F, for dummies scaled to length one."""
        part = self._part(rows, columns)
        part.data = part.data * self._scale[columns][part.indices]
        part.data *= np.repeat(self._scale[rows], np.diff(part.indptr))
        return part

    def _part(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        if (
            len(rows)
            and len(columns)
            and all((np.diff(each) == 1).all() for each in (rows, columns))
        ):
            return self._products[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]  # quicker
        return self._products[rows][:, columns]

    def _factorise(self) -> None:
        link = self._unit(self._rest, self._main)
        schur = (self._unit(self._rest, self._rest) - link @ link.T).toarray()
        factor, pivots, rank, _ = linalg.lapack.dpstrf(schur, tol=_PIVOT_TOLERANCE)
        if schur.diagonal().max() <= _PIVOT_TOLERANCE:  # LAPACK never tests the first pivot
            rank = 0
        self._rest, self._cholesky = self._rest[pivots[:rank] - 1], factor[:rank, :rank]

    def _pin_one_level_per_component(self, effect: np.ndarray, largest: int) -> None:
        """Within a connected set of two effects' levels, one dummy is the sum of the others."""
        order = [largest, *np.unique(effect[self._rest])]
        pinned: dict[int, np.ndarray] = {}
        for earlier, later in combinations(order, 2):
            own = np.flatnonzero(effect == later)
            component = _components(self._part(np.flatnonzero(effect == earlier), own))
            firsts = own[np.unique(component, return_index=True)[1]]
            if len(firsts) > len(pinned.get(later, ())):
                pinned[later] = firsts
        free = ~np.isin(self._rest, np.concatenate(list(pinned.values())))
        self._rest = self._rest[free]
        if len(order) == 2:
            self._components = np.unique(component[free], return_inverse=True)[1]

    def coefficients(self, products: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Least-squares coefficients for columns A with F′A = `products` and these `norms`."""
        target = products * self._scale[:, None]
        solution = np.zeros_like(target)
        solution[self._main] = target[self._main]
        if len(self._rest):
            reduced = target[self._rest] - self._link.T @ target[self._main]
            if self._cholesky is not None:
                solution[self._rest] = linalg.cho_solve((self._cholesky, False), reduced)
            else:
                solution[self._rest] = self._iterate(reduced, norms)
            solution[self._main] -= self._link @ solution[self._rest]
        return solution * self._scale[:, None]

    def orthonormal(self) -> np.ndarray:
        """Loadings, on the dummies, of an orthonormal basis of their span. It is dense."""
        independent = np.concatenate([self._main, self._rest])
        root = np.linalg.cholesky(self._unit(independent, independent).toarray())
        basis_coefs = np.zeros((len(self._scale), self.rank))
        basis_coefs[independent] = np.linalg.inv(root).T
        return basis_coefs * self._scale[:, None]

    def _iterate(self, reduced: np.ndarray, norms: np.ndarray) -> np.ndarray:
        own, link, back = self._unit(self._rest, self._rest), self._link, self._link.T
        # Where few rows move between levels, the matrix is smaller than its two factors.
        if np.sum(np.diff(link.indptr).astype(float) ** 2) <= _MOST_FILL * link.nnz:
            schur = own - back.tocsr() @ link
        else:
            schur = LinearOperator(own.shape, lambda v: own @ v - back @ (link @ v), dtype=float)
        inverse = self._preconditioner(schur)

        def solve(j: int) -> np.ndarray:
            if not norms[j]:
                return np.zeros(len(reduced))
            limit = _RESIDUAL_TOLERANCE * norms[j]
            solution, failed = cg(
                schur, reduced[:, j], rtol=0, atol=limit, maxiter=_MOST_ITERATIONS, M=inverse
            )
            if failed:
                raise InputError(
                    "The absorbed effects are too thinly connected to be solved for accurately. "
                    "Absorb fewer effects, or coarser ones."
                )
            return solution

        return np.column_stack(map_and_combine(solve, range(len(norms)), list))

    def _preconditioner(self, schur: Any) -> LinearOperator:
        """The preconditioner. It allows for each level's share of rows that move, and for the
        shift of a whole component, which only its one pinned level resists."""
        diagonal = 1 - np.bincount(self._link.indices, self._link.data**2, len(self._rest))
        diagonal[diagonal <= _PIVOT_TOLERANCE] = 1
        if (component := self._components) is None:
            return LinearOperator(schur.shape, lambda v: v / diagonal, dtype=float)
        shift = 1 / self._scale[self._rest]
        resistance = np.bincount(component, shift * (schur @ shift))
        # Very uneven weights can leave it nothing but rounding.
        resistance[resistance <= _PIVOT_TOLERANCE * np.bincount(component, shift**2)] = np.inf

        def apply(v: np.ndarray) -> np.ndarray:
            shifts = np.bincount(component, shift * v) / resistance
            return v / diagonal + shift * shifts[component]

        return LinearOperator(schur.shape, apply, dtype=float)


def _components(table: Any) -> np.ndarray:
    """Labels for the columns of a CSR table, which are equal if a chain of rows joins them."""
    count, lengths = table.shape[1], np.diff(table.indptr)
    first = table.indices[np.repeat(table.indptr[:-1], lengths)]
    labels = np.arange(count, dtype=np.int32)
    for step in (16, 1):  # a sample of the links leaves few of the others with anything to join
        a, b = labels.take(first[::step]), labels.take(table.indices[::step])
        a, b = a[a != b], b[a != b]
        links = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(count, count))
        labels = csgraph.connected_components(links, directed=False)[1][labels]
    return labels


def dof_with_nesting(cross_products: Any, sizes: list[int], nested: list[bool]) -> int:
    """The effects' degrees of freedom when some are `nested` in clusters, as in reghdfe."""
    if all(nested):
        return 1
    free = np.flatnonzero(np.repeat(np.logical_not(nested), sizes))
    others = [size for size, inside in zip(sizes, nested, strict=True) if not inside]
    return max(FixedEffects(cross_products[free][:, free], others).rank - 1, 1)
