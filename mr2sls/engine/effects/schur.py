"""Hold and solve the Schur complement S = F₂′F₂ − L′L of the absorbed effects.

A small S is factorised as a dense matrix. A large one goes to `iteration`.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import linalg, sparse

from mr2sls.design.blocks.cross_tabs import DummyProducts
from mr2sls.design.blocks.row_parts import RowParts
from mr2sls.engine.effects.sparse_factor import LinearMap
from mr2sls.engine.sparse_span import PIVOT_TOLERANCE, pivoted_cholesky

#: An effect's part of L is held as a dense array if this share of it is filled, as by years.
_DENSE_LINK = 0.25
#: These count the multiplications that form L′L, for each entry of L. Below the first, the product
#: is quicker to apply than its two factors. Above the second, it is too costly even to factorise.
_CHEAP_PRODUCT, _DEAR_PRODUCT = 4, 64


class SchurComplement:
    """S, held as `explicit` less the product of `link` with itself.

    L has a block of columns for each effect. A block that is well filled, as that of years is, is
    cheap to multiply as a dense array, so `explicit` has all its products. The rest are in `link`.
    """

    def __init__(
        self, products: DummyProducts, scales: list[np.ndarray], largest: int, others: list[int]
    ) -> None:
        scaled = partial(_scaled, products, scales)
        links = {effect: scaled(largest, effect) for effect in others}
        thin = [effect for effect in others if sparse.issparse(links[effect])]
        filled = [effect for effect in others if effect not in thin]
        #: These are the effects in the order of S's rows, and their dummies' inverse norms.
        self.order, self.scales = thin + filled, [scales[effect] for effect in thin + filled]

        blocks = {}
        for a, b in combinations_with_replacement(self.order, 2):
            block = scaled(a, b) if b in thin else scaled(a, b) - links[a].T @ links[b]
            blocks[b, a], blocks[a, b] = sparse.csr_array(block.T), sparse.csr_array(block)
        grid = [[blocks[a, b] for b in self.order] for a in self.order]
        self.explicit = sparse.block_array(grid, format="csr")

        height, width = len(scales[largest]), self.explicit.shape[1]
        empty = sparse.csr_array((height, 0))
        link = _side_by_side([links[effect] for effect in thin] or [empty], sparse.hstack).tocsr()
        #: The sparse blocks of L, with empty columns in place of the dense ones.
        self.link = sparse.csr_array((link.data, link.indices, link.indptr), (height, width))
        self._parts = RowParts(self.link)
        self._dense_link = _side_by_side([links[e] for e in filled] or [empty.toarray()], np.hstack)
        self._dense_columns = slice(width - self._dense_link.shape[1], width)

    def forth(self, coefs: np.ndarray) -> np.ndarray:
        """Return L · coefs."""
        product = self._dense_link @ coefs[self._dense_columns]
        self._parts.add_product(coefs, to=product)
        return product

    def back(self, columns: np.ndarray) -> np.ndarray:
        """Return L′ · columns."""
        product = self._parts.transposed_times(columns)
        product[self._dense_columns] = self._dense_link.T @ columns
        return product

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return S · columns, without forming S."""
        return self.explicit @ columns - self._parts.total(lambda part: part.T @ (part @ columns))

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of S."""
        width = self.link.shape[1]
        squares = self._parts.total(lambda part: np.bincount(part.indices, part.data**2, width))
        return self.explicit.diagonal() - squares

    @cached_property
    def matrix(self) -> Any:
        """S itself, as a CSR array."""
        return self.explicit - self.link.T.tocsr() @ self.link

    @cached_property
    def product_cost(self) -> float:
        """The multiplications that it takes to form `matrix`, for each entry of the sparse L."""
        return float(np.sum(np.diff(self.link.indptr).astype(float) ** 2) / max(self.link.nnz, 1))


class DirectSolver:
    """The pivoted Cholesky factor of a small S, which also shows which dummies are collinear."""

    def __init__(self, schur: SchurComplement) -> None:
        factor, order = pivoted_cholesky(schur.matrix.toarray(), PIVOT_TOLERANCE)
        del schur.matrix
        self._factor = factor[:, : len(factor)]
        self.independent = order[: len(factor)]

    def solve(self, targets: np.ndarray, *_: object) -> np.ndarray:
        """Return a solution of S b = `targets`, with zeros for the collinear dummies."""
        solution = np.zeros_like(targets)
        if len(self._factor):
            chosen = targets[self.independent]
            solution[self.independent] = linalg.cho_solve((self._factor, False), chosen)
        return solution


class LargeSystem:
    """A large S, as `iteration` needs it. `components` has each effect's connected sets."""

    def __init__(self, schur: SchurComplement, components: dict[int, np.ndarray]) -> None:
        self.schur, self._components = schur, [components[effect] for effect in schur.order]
        self.n_entries = schur.link.nnz + schur.explicit.nnz
        self._is_formed = schur.product_cost <= _CHEAP_PRODUCT

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return S · columns, without forming S unless that is cheap or has been done."""
        if self._is_formed and self.schur.matrix.nnz <= _CHEAP_PRODUCT * self.n_entries:
            return self.schur.matrix @ columns
        return self.schur.times(columns)

    def formed(self) -> Any:
        self._is_formed = self.schur.product_cost <= _DEAR_PRODUCT
        return self.schur.matrix if self._is_formed else None

    def preconditioner(self) -> LinearMap:
        """Divide by S's diagonal, and solve for a common shift of each connected set of levels.

        Only the set's dropped level resists such a shift, so it would otherwise converge slowly.
        """
        diagonal, scale = self.schur.diagonal(), np.concatenate(self.schur.scales)
        diagonal[diagonal <= PIVOT_TOLERANCE] = 1
        shift = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
        count, levels = len(self._components), np.arange(len(scale))
        effect_of = np.repeat(np.arange(count), list(map(len, self._components)))
        component = np.concatenate(self._components) * count + effect_of
        resistance = self.times(shift[:, None] * np.eye(count)[effect_of])[levels, effect_of]
        curvature = np.bincount(component, shift * resistance)
        # With very uneven weights, it can be nothing but rounding.
        is_real = curvature > PIVOT_TOLERANCE * np.bincount(component, shift**2)
        lengths = np.sqrt(np.where(is_real, curvature, np.inf))
        shifts = sparse.csr_array((shift / lengths[component], (levels, component)))
        totals = shifts.T
        return lambda columns: columns / diagonal[:, None] + shifts @ (totals @ columns)


def _side_by_side(blocks: list[Any], hstack: Callable[[list[Any]], Any]) -> Any:
    return blocks[0] if len(blocks) == 1 else hstack(blocks)


def _scaled(products: DummyProducts, scales: list[np.ndarray], down: int, across: int) -> Any:
    """Return the product of two effects' scaled dummies, as a dense or a CSR array."""
    rows, columns = scales[down], scales[across]
    if down == across:
        return sparse.diags_array(1.0 * (rows > 0), format="csr")
    table = products.table(down, across)
    if sparse.issparse(table) and table.nnz < _DENSE_LINK * len(rows) * len(columns):
        table = table.tocsr()
        data = table.data * columns.take(table.indices)
        data *= np.repeat(rows, np.diff(table.indptr))
        return sparse.csr_array((data, table.indices, table.indptr), table.shape)
    dense = table.toarray() if sparse.issparse(table) else table.copy()
    dense *= columns
    dense *= rows[:, None]
    return dense
