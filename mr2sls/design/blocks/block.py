"""A block of rows of the design, and the few sums over rows from which every statistic is built.

A block does not hold the design's columns A themselves, but a *basis* B for them. Its first columns
are sparse dummies, and the others are dense. Each column of the design is a linear combination of
those, so A = B · `basis_coefs`. In this way 300 dummies cost one stored number a row, whatever
their contrasts.

A block without sparse columns may have leading axes, which run over separate fits.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mr2sls.design.blocks import cross_tabs

#: With more dense columns than this, a transposed copy costs less than a product for each column.
_MOST_SUMMED_SINGLY = 12


@dataclass(frozen=True)
class Block:
    """Some rows of the basis B. Each row is already multiplied by the root of its weight."""

    dense: np.ndarray  #: Its shape is columns × rows, and its first column is the constant.
    sparse: Any = None  #: It is a CSR array of rows × columns.
    clusters: np.ndarray | None = None  #: The code of each row's cluster, or of its period.
    frequency: np.ndarray | None = None
    #: If the sparse columns are sets of dummies with one entry a row in each, the sets' sizes.
    set_sizes: tuple[int, ...] = ()
    are_plain: bool = False  #: Whether each of those entries equals its row's constant.

    def times(self, basis_coefs: np.ndarray) -> np.ndarray:
        """Return B · `basis_coefs`, transposed so that it is columns × rows."""
        if self.sparse is None:
            return basis_coefs.mT @ self.dense
        n_sparse = self.sparse.shape[1]
        product = basis_coefs[n_sparse:].T @ self.dense
        product += (self.sparse @ basis_coefs[:n_sparse]).T
        return product

    def times_both(self, basis_coefs: np.ndarray, then: np.ndarray) -> np.ndarray:
        """Return `times(basis_coefs @ then)` in two steps, for a block with sparse columns."""
        n_sparse = self.sparse.shape[1]
        narrow = self.sparse @ basis_coefs[:n_sparse]
        narrow += self.dense.T @ basis_coefs[n_sparse:]
        return then.T @ narrow.T

    def weighted_sum_of_products(self, basis_coefs: np.ndarray, by: np.ndarray) -> np.ndarray:
        """Return Σⱼ `times(basis_coefs[j]) * by[j]`, without forming each term.

        It is one product, with a copy of the block for each j side by side, scaled by `by[j]`.
        """
        copies, n_basis, width = basis_coefs.shape
        n_sparse = n_basis - len(self.dense)
        dense = (by[:, None] * self.dense).reshape(-1, by.shape[1])
        product = dense.T @ basis_coefs[:, n_sparse:].reshape(-1, width)
        if self.sparse is not None:
            data = np.repeat(by, self._entries_per_row, axis=1) * self.sparse.data
            indices = self.sparse.indices + n_sparse * np.arange(copies, dtype=np.int32)[:, None]
            side_by_side = sparse.csr_array(
                (data.T.ravel(), indices.T.ravel(), copies * self.sparse.indptr),
                shape=(self.sparse.shape[0], copies * n_sparse),
            )
            product += side_by_side @ basis_coefs[:, :n_sparse].reshape(-1, width)
        return product.T

    def dot(self, column: np.ndarray) -> np.ndarray:
        """Return B′ · `column`."""
        dense = self.dense @ column
        return dense if self.sparse is None else np.concatenate([column @ self.sparse, dense])

    def rows(self, span: slice) -> "Block":
        """Return the block of these rows."""
        parts = {name: getattr(self, name) for name in ("sparse", "clusters", "frequency")}
        chosen = {name: part[span] for name, part in parts.items() if part is not None}
        return replace(self, dense=self.dense[:, span], **chosen)

    def extended(self, columns: np.ndarray) -> "Block":
        """Return the block with further dense columns."""
        return replace(self, dense=np.concatenate([self.dense, columns], axis=-2))

    def scaled(self, by: np.ndarray, append: np.ndarray | None = None) -> "Block":
        """Multiply each row by its entry of `by`, and then `append` any further dense columns."""
        width = self.dense.shape[-2]
        extra = 0 if append is None else append.shape[-2]
        dense = np.empty((*by.shape[:-1], width + extra, by.shape[-1]))
        np.multiply(self.dense, by[..., None, :], out=dense[..., :width, :])
        if append is not None:
            dense[..., width:, :] = append
        dummies = self.sparse
        if dummies is not None:
            data = dummies.data * np.repeat(by, self._entries_per_row)
            dummies = sparse.csr_array((data, dummies.indices, dummies.indptr), shape=dummies.shape)
        return Block(dense, dummies, set_sizes=self.set_sizes, are_plain=self.are_plain)

    def weighted_products(self, by: np.ndarray) -> "CrossProducts":
        """Return Σ byᵢ bᵢ bᵢ′, where `by` may have either sign."""
        scaled = self.dense * by
        return self._with_sparse_parts(scaled @ self.dense.T, scaled, by)

    def cross_products(self) -> "CrossProducts":
        """Return B′B."""
        # For so small a product, `@` would hold the interpreter's lock, and np.dot does not.
        dense = (np.dot if self.dense.ndim == 2 else np.matmul)(self.dense, self.dense.mT)
        return self._with_sparse_parts(dense, self.dense, None)

    def _with_sparse_parts(
        self, dense: np.ndarray, scaled: np.ndarray, by: np.ndarray | None
    ) -> "CrossProducts":
        """Complete the cross-products, given the dense columns times `by`."""
        if self.sparse is None:
            return CrossProducts(dense)
        mixed = _sums_of_columns(self.sparse.T, scaled).T
        squares = mixed[:, 0].copy() if self.are_plain else None
        return CrossProducts(
            dense, mixed, cross_tabs.products(self.sparse, self.set_sizes, by, squares)
        )

    def sums_by(self, groups: "Groups") -> "Block":
        """Sum the rows of each group. In the result, `clusters` holds each sum's key."""
        codes, members, keys = groups
        if self.set_sizes:
            dummies = cross_tabs.sums_by(self.sparse, self.set_sizes, codes, len(keys))
        else:
            dummies = None if self.sparse is None else members @ self.sparse
        return Block(_sums_of_columns(members, self.dense), dummies, keys)

    @property
    def _entries_per_row(self) -> Any:
        return len(self.set_sizes) or np.diff(self.sparse.indptr)


class Groups(NamedTuple):
    """The groups of a block's rows, which several sums may share. Some may have no rows."""

    codes: np.ndarray  #: Each row's position among the `keys`.
    members: Any  #: It is a CSR array of groups × rows, with a 1 for each row.
    keys: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Groups":
        """Group the rows that share a key. Keys in a short range need no hashing."""
        least, rows = int(keys.min()), len(keys)
        if (count := int(keys.max()) - least + 1) <= rows:
            codes = np.subtract(keys, least, out=np.empty(rows, np.int32), casting="unsafe")
            distinct = np.arange(least, least + count)
        else:
            codes, distinct = pd.factorize(keys)
        codes, steps = codes.astype(np.int32, copy=False), np.arange(rows + 1, dtype=np.int32)
        ones, shape = np.ones(rows), (len(distinct), rows)
        if (codes[1:] >= codes[:-1]).all():
            starts = np.append(0, np.bincount(codes).cumsum()).astype(np.int32)
            return cls(codes, sparse.csr_array((ones, steps[:-1], starts), shape), distinct)
        return cls(codes, sparse.csc_array((ones, codes, steps), shape).tocsr(), distinct)


@dataclass(frozen=True)
class CrossProducts:
    """The matrix B′B, as its dense × dense, sparse × dense and sparse × sparse parts."""

    dense: np.ndarray
    mixed: Any = None
    sparse: Any = None  #: It is a `DummyProducts`.

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        if self.sparse is None:
            return CrossProducts(self.dense + other.dense)
        return CrossProducts(
            self.dense + other.dense, self.mixed + other.mixed, self.sparse + other.sparse
        )

    def diagonal(self) -> np.ndarray:
        dense = self.dense.diagonal()
        return dense if self.sparse is None else np.concatenate([*self.sparse.squares, dense])

    def times(self, basis_coefs: np.ndarray) -> np.ndarray:
        """Return B′A, for the columns A = B · `basis_coefs`."""
        if self.sparse is None:
            return self.dense @ basis_coefs
        top, bottom = np.split(basis_coefs, [len(self.mixed)])
        return np.vstack([self.of_dummies(basis_coefs), self.mixed.T @ top + self.dense @ bottom])

    def of_dummies(self, basis_coefs: np.ndarray) -> np.ndarray:
        """Return the rows of `times` that belong to the sparse columns."""
        top, bottom = np.split(basis_coefs, [len(self.mixed)])
        return self.mixed @ bottom + self.sparse.times(top) if top.any() else self.mixed @ bottom

    def of_constant(self) -> np.ndarray:
        """Return the basis's products with the constant."""
        return self.dense[0] if self.sparse is None else np.r_[self.mixed[:, 0], self.dense[0]]

    def of(self, basis_coefs: np.ndarray) -> np.ndarray:
        """Return A′A, for the columns A = B · `basis_coefs`."""
        if self.sparse is None:
            return basis_coefs.T @ self.times(basis_coefs)
        top, bottom = np.split(basis_coefs, [len(self.mixed)])
        across = (top.T @ self.mixed) @ bottom
        return self.sparse.of(top) + across + across.T + bottom.T @ (self.dense @ bottom)


def _sums_of_columns(members: Any, dense: np.ndarray) -> np.ndarray:
    """Return dense · members′, where `members` is a sparse array of groups × rows."""
    if len(dense) > _MOST_SUMMED_SINGLY:
        return (members @ dense.T).T
    table = np.empty((len(dense), members.shape[0]))
    for sums, column in zip(table, dense, strict=True):
        sums[:] = members @ column
    return table
