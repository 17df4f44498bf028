"""A block of rows, and the few sums over rows from which every statistic is built.

A block holds *basis* columns: first sparse ones (indicators of cells), then dense ones. A column
of the design is a linear combination of them, given by a vector of *basis_coefs*. So 300 dummies
cost one stored number a row. Dense-only blocks may have leading axes, one fit to each entry.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from replication.iv.design import cross_tabs
from replication.iv.design.group_ids import factorize

T = TypeVar("T")

#: A Gram matrix of up to this many columns is found in tiles, of so many columns and rows.
_THIN, _TILE_COLUMNS, _TILE_ROWS = 64, 12, 512


@dataclass(frozen=True)
class Block:
    dense: np.ndarray  #: columns × rows
    sparse: Any = None  #: CSR, rows × columns
    clusters: np.ndarray | None = None  #: one integer key a row: of its cluster, or its period
    frequency: np.ndarray | None = None
    #: The sizes of the runs of sparse columns, if each row has one entry in each run.
    set_sizes: tuple[int, ...] = ()

    def times(self, basis_coefs: np.ndarray) -> np.ndarray:
        """The columns that `basis_coefs` (basis × columns) describe, as columns × rows."""
        if self.sparse is None:
            return basis_coefs.mT @ self.dense
        split = self.sparse.shape[1]
        product = basis_coefs[split:].T @ self.dense
        product += (self.sparse @ basis_coefs[:split]).T
        return product

    def weighted_sum_of_products(self, basis_coefs: np.ndarray, by: np.ndarray) -> np.ndarray:
        """Σⱼ `times(basis_coefs[j]) * by[j]`, without forming the terms."""
        count, basis, width = basis_coefs.shape
        split = basis - len(self.dense)
        dense = (by[:, None] * self.dense).reshape(-1, by.shape[1])
        product = dense.T @ basis_coefs[:, split:].reshape(-1, width)
        if (cells := self.sparse) is not None:  # each entry becomes one in each copy of the columns
            data = np.repeat(by, len(self.set_sizes) or np.diff(cells.indptr), axis=1) * cells.data
            indices = cells.indices + split * np.arange(count, dtype=np.int32)[:, None]
            copies = sparse.csr_array(
                (data.T.ravel(), indices.T.ravel(), count * cells.indptr),
                shape=(cells.shape[0], count * split),
            )
            product += copies @ basis_coefs[:, :split].reshape(-1, width)
        return product.T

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
            data = cells.data * np.repeat(by, len(self.set_sizes) or np.diff(cells.indptr))
            cells = sparse.csr_array((data, cells.indices, cells.indptr), shape=cells.shape)
        return Block(dense, cells, set_sizes=self.set_sizes)

    def weighted_products(self, by: np.ndarray) -> "CrossProducts":
        """Σ byᵢ bᵢ bᵢ′, where `by` may have either sign."""
        scaled = self.dense * by
        dense = scaled @ self.dense.T
        if self.sparse is None:
            return CrossProducts(dense)
        return CrossProducts(dense, self.sparse.T @ scaled.T, self._sparse_products(by))

    def cross_products(self) -> "CrossProducts":
        dense = _gram(self.dense)
        if self.sparse is None:
            return CrossProducts(dense)
        return CrossProducts(dense, self.sparse.T @ self.dense.T, self._sparse_products())

    def sums_by(self, keys: np.ndarray) -> "Block":
        """A row for each distinct key, which becomes its cluster."""
        codes, distinct = factorize(keys)
        rows = len(codes)
        membership = sparse.csc_array(
            (np.ones(rows), codes.astype(np.int32), np.arange(rows + 1, dtype=np.int32)),
            shape=(len(distinct), rows),
        )
        if self.set_sizes:
            cells = cross_tabs.sums_by(self.sparse, self.set_sizes, codes, len(distinct))
        else:
            cells = None if self.sparse is None else membership.tocsr() @ self.sparse
        return Block(np.array([membership @ column for column in self.dense]), cells, distinct)

    def _sparse_products(self, by: np.ndarray | None = None) -> Any:
        if self.set_sizes:
            return cross_tabs.products(self.sparse, self.set_sizes, by)
        return (self if by is None else self.scaled(by)).sparse.T.tocsr() @ self.sparse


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

    def times(self, basis_coefs: np.ndarray) -> np.ndarray:
        if self.sparse is None:
            return self.dense @ basis_coefs
        top, bottom = np.split(basis_coefs, [len(self.mixed)])
        if not top.any():
            return np.vstack([self.mixed @ bottom, self.dense @ bottom])
        return np.vstack(
            [self.sparse @ top + self.mixed @ bottom, self.mixed.T @ top + self.dense @ bottom]
        )

    def of(self, basis_coefs: np.ndarray) -> np.ndarray:
        """A′A for the columns A that `basis_coefs` describe."""
        return basis_coefs.T @ self.times(basis_coefs)


def _gram(columns: np.ndarray) -> np.ndarray:
    """A·A′. BLAS multiplies small matrices without first copying them into a layout of its own,
    and for a thin A that copy takes from a third to three quarters of the time."""
    count, rows = columns.shape[-2:]
    if columns.ndim > 2 or count > _THIN or rows < 4 * _TILE_ROWS:
        return columns @ columns.mT
    tiles = rows // _TILE_ROWS
    whole, rest = np.hsplit(columns, [tiles * _TILE_ROWS])
    stack = whole.reshape(count, tiles, _TILE_ROWS).swapaxes(0, 1)
    lower, step = rest @ rest.T, min(_TILE_COLUMNS, count // 2 + 1)
    for start in range(0, count, step):
        stop = start + step
        lower[start:stop, :stop] += (stack[:, start:stop] @ stack[:, :stop].mT).sum(axis=0)
    return np.tril(lower) + np.tril(lower, -1).T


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
