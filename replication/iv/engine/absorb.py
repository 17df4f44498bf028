"""Regress columns on absorbed fixed effects, from cross-products alone.

Let F hold the effects' dummies, each scaled to length one. The dummies of the largest effect, F₁,
are orthonormal, so they are eliminated exactly. That leaves for the other dummies, F₂, the system

    (F₂′F₂ − F₂′F₁F₁′F₂) b₂ = F₂′a − F₂′F₁F₁′a.

Its matrix is the *Schur complement*. It is factorised if it is small, and otherwise the system is
solved by conjugate gradients. `sparse_span` eliminates in the same way but always factorises,
because leverages need the factor.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg

from replication.errors import InputError
from replication.iv.engine.sparse_span import PIVOT_TOLERANCE, inverse_norms, pivoted_cholesky
from replication.thread_pool import map_and_combine

_MOST_LEVELS_SOLVED_DIRECTLY = 3000
#: Conjugate gradients stop when the residual is below this share of the column's norm.
_RESIDUAL_TOLERANCE = 1e-12
_MOST_ITERATIONS = 100_000
#: The Schur complement is formed if it has at most this many times the entries of F₁′F₂.
_MOST_FILL = 4


class FixedEffects:
    """A least-squares solver for the dummies of one or more effects.

    `cross_products` is the sparse F′F before scaling, and `sizes` counts each effect's levels.
    """

    def __init__(self, cross_products: Any, sizes: list[int]) -> None:
        self._products = sparse.csr_array(cross_products)
        self._scale = inverse_norms(cross_products)
        present = self._scale > 0  # a bootstrap draw may lack a level
        effect_of = np.where(present, np.repeat(np.arange(len(sizes)), sizes), -1)
        largest = int(np.argmax(sizes))
        #: The positions of F₁, and of those of F₂ that are not collinear with the rest.
        self._largest = np.flatnonzero(effect_of == largest)
        self._others = np.flatnonzero(present & (effect_of != largest))
        self._cholesky: np.ndarray | None = None
        #: With two large effects, this is the connected component of each of `_others`.
        self._components: np.ndarray | None = None
        #: With three or more large effects, `rank` may count a few dummies too many.
        self.rank_is_exact = True
        if len(self._others) > _MOST_LEVELS_SOLVED_DIRECTLY:
            self._drop_one_level_per_component(effect_of, largest)
            self.rank_is_exact = len(sizes) == 2
        elif len(self._others):
            self._factorise()
        #: The number of linearly independent dummies.
        self.rank = len(self._largest) + len(self._others)
        #: This is F₁′F₂.
        self._link: Any = self._scaled(self._largest, self._others) if len(self._others) else None

    def coefficients(self, products: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Return the least-squares coefficients of columns A, from F′A and the columns' `norms`."""
        target = products * self._scale[:, None]
        solution = np.zeros_like(target)
        solution[self._largest] = target[self._largest]
        if len(self._others):
            reduced = target[self._others] - self._link.T @ target[self._largest]
            if self._cholesky is not None:
                solution[self._others] = linalg.cho_solve((self._cholesky, False), reduced)
            else:
                solution[self._others] = self._conjugate_gradients(reduced, norms)
            solution[self._largest] -= self._link @ solution[self._others]
        return solution * self._scale[:, None]

    def orthonormal(self) -> np.ndarray:
        """Return an orthonormal basis of the dummies' span, as dense coefficients on them."""
        independent = np.concatenate([self._largest, self._others])
        root = np.linalg.cholesky(self._scaled(independent, independent).toarray())
        coefs = np.zeros((len(self._scale), self.rank))
        coefs[independent] = np.linalg.inv(root).T
        return coefs * self._scale[:, None]

    def _submatrix(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """Return a copy of a part of F′F. A slice is much quicker than a list of positions."""
        if _is_range(rows) and _is_range(columns):
            return self._products[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return self._products[rows][:, columns]

    def _scaled(self, rows: np.ndarray, columns: np.ndarray) -> Any:
        """Return a part of F′F for the dummies scaled to length one."""
        part = self._submatrix(rows, columns)
        part.data = part.data * self._scale[columns][part.indices]
        part.data *= np.repeat(self._scale[rows], np.diff(part.indptr))
        return part

    def _factorise(self) -> None:
        """Factorise the Schur complement, and keep only the dummies that are not collinear."""
        link = self._scaled(self._others, self._largest)
        schur = (self._scaled(self._others, self._others) - link @ link.T).toarray()
        factor, order = pivoted_cholesky(schur, PIVOT_TOLERANCE)
        self._others, self._cholesky = self._others[order[: len(factor)]], factor[:, : len(factor)]

    def _drop_one_level_per_component(self, effect_of: np.ndarray, largest: int) -> None:
        """Drop the dummies that are known to be collinear without a factorisation.

        In each connected set of two effects' levels, such as workers and the firms that they move
        between, both effects' dummies have the same sum. So one of them is redundant.
        """
        effects = [largest, *np.unique(effect_of[self._others])]
        dropped: dict[int, np.ndarray] = {}
        for earlier, later in combinations(effects, 2):
            levels = np.flatnonzero(effect_of == later)
            component = _components(self._submatrix(np.flatnonzero(effect_of == earlier), levels))
            first_of_each = levels[np.unique(component, return_index=True)[1]]
            if len(first_of_each) > len(dropped.get(later, ())):
                dropped[later] = first_of_each
        kept = ~np.isin(self._others, np.concatenate(list(dropped.values())))
        self._others = self._others[kept]
        if len(effects) == 2:
            self._components = np.unique(component[kept], return_inverse=True)[1]

    def _conjugate_gradients(self, targets: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Solve the Schur complement's system for each column of `targets`, a thread for each."""
        schur = self._schur_complement()
        preconditioner = self._preconditioner(schur)

        def solve(j: int) -> np.ndarray:
            if not norms[j]:
                return np.zeros(len(targets))
            limit = _RESIDUAL_TOLERANCE * norms[j]
            solution, failed = cg(
                schur, targets[:, j], rtol=0, atol=limit, maxiter=_MOST_ITERATIONS, M=preconditioner
            )
            if failed:
                raise InputError(
                    "The absorbed effects are too thinly connected to be solved for accurately. "
                    "Absorb fewer effects, or coarser ones."
                )
            return solution

        return np.column_stack(map_and_combine(solve, range(len(norms)), list))

    def _schur_complement(self) -> Any:
        """Return it as a sparse matrix if few rows move between levels, or else as an operator."""
        others, link, back = self._scaled(self._others, self._others), self._link, self._link.T
        if np.sum(np.diff(link.indptr).astype(float) ** 2) <= _MOST_FILL * link.nnz:
            return others - back.tocsr() @ link
        return LinearOperator(others.shape, lambda v: others @ v - back @ (link @ v), dtype=float)

    def _preconditioner(self, schur: Any) -> LinearOperator:
        """Return an approximate inverse of the Schur complement.

        It divides by the diagonal. With two effects it also solves for a common shift of each whole
        component, which only the dropped level resists and which would otherwise converge slowly.
        """
        diagonal = 1 - np.bincount(self._link.indices, self._link.data**2, len(self._others))
        diagonal[diagonal <= PIVOT_TOLERANCE] = 1
        if (component := self._components) is None:
            return LinearOperator(schur.shape, lambda v: v / diagonal, dtype=float)
        shift = 1 / self._scale[self._others]
        curvature = np.bincount(component, shift * (schur @ shift))
        # With very uneven weights, it can be nothing but rounding.
        curvature[curvature <= PIVOT_TOLERANCE * np.bincount(component, shift**2)] = np.inf

        def apply(v: np.ndarray) -> np.ndarray:
            shifts = np.bincount(component, shift * v) / curvature
            return v / diagonal + shift * shifts[component]

        return LinearOperator(schur.shape, apply, dtype=float)


def dof_with_nesting(cross_products: Any, sizes: list[int], nested: list[bool]) -> int:
    """Return the effects' degrees of freedom when some are nested in clusters, as in reghdfe."""
    if all(nested):
        return 1
    counted = np.flatnonzero(np.repeat(np.logical_not(nested), sizes))
    their_sizes = [size for size, is_nested in zip(sizes, nested, strict=True) if not is_nested]
    return max(FixedEffects(cross_products[counted][:, counted], their_sizes).rank - 1, 1)


def _is_range(positions: np.ndarray) -> bool:
    return len(positions) > 0 and bool((np.diff(positions) == 1).all())


def _components(table: Any) -> np.ndarray:
    """Label the columns of a CSR table, with one label for those that a chain of rows connects."""
    count = table.shape[1]
    first_in_row = table.indices[np.repeat(table.indptr[:-1], np.diff(table.indptr))]
    labels = np.arange(count, dtype=np.int32)
    for step in (16, 1):  # a sample of the links leaves few of the others with anything to join
        a, b = labels.take(first_in_row[::step]), labels.take(table.indices[::step])
        a, b = a[a != b], b[a != b]
        links = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(count, count))
        labels = csgraph.connected_components(links, directed=False)[1][labels]
    return labels
