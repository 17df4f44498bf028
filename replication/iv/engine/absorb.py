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

_MOST_LEVELS_SOLVED_DIRECTLY = 3000
_PIVOT_TOLERANCE = 1e-10  # of a matrix whose diagonal is at most 1
_RESIDUAL_TOLERANCE = 1e-12  # of the column's norm
_MOST_ITERATIONS = 100_000


class FixedEffects:
    def __init__(self, cross_products: Any, sizes: list[int]) -> None:
        """`cross_products` is the sparse F′F; `sizes` counts each effect's levels, in order."""
        totals = cross_products.diagonal()
        present = totals > 0  # a bootstrap draw may lack a level
        self._scale = present / np.sqrt(np.where(present, totals, 1))
        unit = sparse.diags_array(self._scale)
        self._unit = sparse.csr_array(unit @ cross_products @ unit)
        effect = np.where(present, np.repeat(np.arange(len(sizes)), sizes), -1)
        largest = int(np.argmax(sizes))
        self._main = np.flatnonzero(effect == largest)
        self._rest = np.flatnonzero(present & (effect != largest))
        self._cholesky = None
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
        self._link = self._unit[self._rest][:, self._main]

    def _factorise(self) -> None:
        rest = self._unit[self._rest]
        link = rest[:, self._main]
        schur = (rest[:, self._rest] - link @ link.T).toarray()
        factor, pivots, rank, _ = linalg.lapack.dpstrf(schur, tol=_PIVOT_TOLERANCE)
        if schur.diagonal().max() <= _PIVOT_TOLERANCE:  # LAPACK never tests the first pivot
            rank = 0
        self._rest, self._cholesky = self._rest[pivots[:rank] - 1], factor[:rank, :rank]

    def _pin_one_level_per_component(self, effect: np.ndarray, largest: int) -> None:
        """Within a connected set of two effects' levels, one dummy is the sum of the others."""
        order = [largest, *(e for e in np.unique(effect) if e not in (largest, -1))]
        pinned: dict[int, np.ndarray] = {}
        for earlier, later in combinations(order, 2):
            own = np.flatnonzero(effect == later)
            both = np.concatenate([own, np.flatnonzero(effect == earlier)])
            _, component = csgraph.connected_components(self._unit[both][:, both], directed=False)
            firsts = own[np.unique(component[: len(own)], return_index=True)[1]]
            if len(firsts) > len(pinned.get(later, ())):
                pinned[later] = firsts
        self._rest = np.setdiff1d(self._rest, np.concatenate(list(pinned.values())))

    def coefficients(self, products: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Least-squares coefficients for columns A with F′A = `products` and these `norms`."""
        target = products * self._scale[:, None]
        solution = np.zeros_like(target)
        solution[self._main] = target[self._main]
        if len(self._rest):
            reduced = target[self._rest] - self._link @ target[self._main]
            if self._cholesky is not None:
                solution[self._rest] = linalg.cho_solve((self._cholesky, False), reduced)
            else:
                solution[self._rest] = self._iterate(reduced, norms)
            solution[self._main] -= self._link.T @ solution[self._rest]
        return solution * self._scale[:, None]

    def orthonormal(self) -> np.ndarray:
        """Loadings, on the dummies, of an orthonormal basis of their span. It is dense."""
        independent = np.concatenate([self._main, self._rest])
        root = np.linalg.cholesky(self._unit[independent][:, independent].toarray())
        loadings = np.zeros((len(self._scale), self.rank))
        loadings[independent] = np.linalg.inv(root).T
        return loadings * self._scale[:, None]

    def _iterate(self, reduced: np.ndarray, norms: np.ndarray) -> np.ndarray:
        own, link, back = self._unit[self._rest][:, self._rest], self._link, self._link.T.tocsr()
        schur = LinearOperator(own.shape, lambda v: own @ v - link @ (back @ v), dtype=float)
        solution = np.zeros_like(reduced)
        for j in np.flatnonzero(norms):
            solution[:, j], failed = cg(
                schur,
                reduced[:, j],
                rtol=0,
                atol=_RESIDUAL_TOLERANCE * norms[j],
                maxiter=_MOST_ITERATIONS,
            )
            if failed:
                raise InputError(
                    "The absorbed effects are too thinly connected to be solved for accurately. "
                    "Absorb fewer effects, or coarser ones."
                )
        return solution


def counted(cross_products: Any, sizes: list[int], nested: list[bool]) -> int:
    """The effects' degrees of freedom when some are `nested` in clusters, as in reghdfe."""
    if all(nested):
        return 1
    free = np.flatnonzero(np.repeat(np.logical_not(nested), sizes))
    others = [size for size, inside in zip(sizes, nested, strict=True) if not inside]
    return max(FixedEffects(cross_products[free][:, free], others).rank - 1, 1)
