"""A block of rows, and the few sums over rows from which every statistic is built.

A block holds *basis* columns: first sparse ones (indicators of cells), then dense ones. A column
of the design is a linear combination of them, given by a vector of *loadings*. So 300 dummies
cost one stored number a row. Dense-only blocks may have leading axes, one fit to each entry.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")

_FEW_COLUMNS = 12


@dataclass(frozen=True)
class Block:
    dense: np.ndarray  #: columns × rows
    sparse: Any = None  #: CSR, rows × columns
    clusters: np.ndarray | None = None  #: one integer key a row: of its cluster, or its period
    frequency: np.ndarray | None = None

    def times(self, loadings: np.ndarray) -> np.ndarray:
        """The columns that `loadings` (basis × columns) describe, as columns × rows."""
        if self.sparse is None:
            return loadings.mT @ self.dense
        split = self.sparse.shape[1]
        product = loadings[split:].T @ self.dense
        product += (self.sparse @ loadings[:split]).T
        return product

    def dot(self, column: np.ndarray) -> np.ndarray:
        """Each basis column's inner product with `column`."""
        dense = self.dense @ column
        return dense if self.sparse is None else np.concatenate([column @ self.sparse, dense])

    def extended(self, columns: np.ndarray) -> "Block":
        return replace(self, dense=np.concatenate([self.dense, columns], axis=-2))

    def scaled(self, by: np.ndarray, append: np.ndarray | None = None) -> "Block":
        """Each row multiplied by its entry of `by`, and then further dense columns appended."""
        width = self.dense.shape[-2]
        extra = 0 if append is None else append.shape[-2]
        dense = np.empty((*by.shape[:-1], width + extra, by.shape[-1]))
        np.multiply(self.dense, by[..., None, :], out=dense[..., :width, :])
        if append is not None:
            dense[..., width:, :] = append
        cells = self.sparse
        if cells is not None:
            data = cells.data * np.repeat(by, np.diff(cells.indptr))
            cells = sparse.csr_array((data, cells.indices, cells.indptr), shape=cells.shape)
        return Block(dense, cells)

    def weighted_products(self, by: np.ndarray) -> "CrossProducts":
        """Σ byᵢ bᵢ bᵢ′, where `by` may have either sign."""
        scaled = self.scaled(by)
        dense = scaled.dense @ self.dense.T
        if self.sparse is None:
            return CrossProducts(dense)
        transposed = scaled.sparse.T
        return CrossProducts(dense, transposed @ self.dense.T, transposed.tocsr() @ self.sparse)

    def cross_products(self) -> "CrossProducts":
        dense = _gram(self.dense)
        if self.sparse is None:
            return CrossProducts(dense)
        cells, transposed = self.sparse, self.sparse.T
        if cells.nnz == cells.shape[0] and np.all(cells.indptr[1:] > cells.indptr[:-1]):
            # With one cell a row, no two cells meet.
            squares = np.bincount(cells.indices, cells.data**2, cells.shape[1])
            own = sparse.diags_array(squares, format="csr")
        else:
            own = transposed.tocsr() @ cells
        return CrossProducts(dense, transposed @ self.dense.T, own)


@dataclass(frozen=True)
class CrossProducts:
    """B′B for a block B, by its dense × dense, sparse × dense and sparse × sparse parts."""

    dense: np.ndarray
    mixed: Any = None
    sparse: Any = None

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        if self.sparse is None:
            return CrossProducts(self.dense + other.dense)
        return CrossProducts(
            self.dense + other.dense, self.mixed + other.mixed, self.sparse + other.sparse
        )

    def diagonal(self) -> np.ndarray:
        dense = self.dense.diagonal()
        return dense if self.sparse is None else np.concatenate([self.sparse.diagonal(), dense])

    def times(self, loadings: np.ndarray) -> np.ndarray:
        if self.sparse is None:
            return self.dense @ loadings
        top, bottom = np.split(loadings, [len(self.mixed)])
        return np.vstack(
            [self.sparse @ top + self.mixed @ bottom, self.mixed.T @ top + self.dense @ bottom]
        )

    def of(self, loadings: np.ndarray) -> np.ndarray:
        """A′A for the columns A that `loadings` describe."""
        return loadings.T @ self.times(loadings)


def _gram(columns: np.ndarray) -> np.ndarray:
    """NumPy sends A·A′ to BLAS's symmetric routine. For a few columns, two general products of
    half the rows each take half as long."""
    if not 1 < columns.shape[-2] <= _FEW_COLUMNS:
        return columns @ columns.mT
    half = columns.shape[-2] // 2
    halves = columns[..., :half, :], columns[..., half:, :]
    return np.concatenate([part @ columns.mT for part in halves], axis=-2)


def add_up(parts: Iterable[T]) -> T:
    """The sum of at least one part; tuples add entry by entry.

    Parts are added in pairs, like the carries of a binary counter. That keeps few of them in
    memory, keeps rounding small, and merges growing parts (cluster sums) in n log n time.
    """
    stack: list[Any] = []
    for count, part in enumerate(parts, start=1):
        stack.append(part)
        for _ in range((count & -count).bit_length() - 1):
            stack[-2:] = [_add(*stack[-2:])]
    while len(stack) > 1:
        stack[-2:] = [_add(*stack[-2:])]
    return stack[0]


def _add(left: Any, right: Any) -> Any:
    if left is None or right is None:  # a partition without rows
        return right if left is None else left
    if isinstance(left, tuple):
        return tuple(_add(a, b) for a, b in zip(left, right, strict=True))
    return left + right
