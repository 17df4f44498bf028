"""Compute products of sets of dummies as two-way tables of sums.

In each set, every row has exactly one entry. The product of two sets is then a cross-tabulation,
which takes a fifth of the time of a general sparse product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mr2sls.design.blocks.row_parts import RowParts
from mr2sls.design.group_ids import outer_groups

#: A table is summed in a dense array if that has at most this many entries for each row.
_DENSE_ENTRIES = 0.5
#: A table with so few columns, such as people by years, is usually well filled, and may have more.
_NARROW_TABLE, _DENSE_ENTRIES_IF_NARROW = 32, 4


@dataclass(frozen=True)
class DummyProducts:
    """The cross-products of some sets of dummies. Adding two gives those of both their rows."""

    squares: tuple[np.ndarray, ...]  #: For each set, its dummies' sums of squares.
    #: For each pair of sets, with the larger one first, their product as a dense array, or as a CSR
    #: array that may repeat a cell. Columns that are not in sets count as one set, whose pair with
    #: itself is the upper triangle.
    tables: dict[tuple[int, int], Any]

    def __add__(self, other: "DummyProducts") -> "DummyProducts":
        squares = tuple(a + b for a, b in zip(self.squares, other.squares, strict=True))
        tables = {pair: _added(table, other.tables[pair]) for pair, table in self.tables.items()}
        return DummyProducts(squares, tables)

    @property
    def sizes(self) -> list[int]:
        return [len(squares) for squares in self.squares]

    def of_sets(self, chosen: Sequence[int] | np.ndarray) -> "DummyProducts":
        """Return the products of just these sets."""
        place = {old: new for new, old in enumerate(chosen)}
        tables = {
            (place[a], place[b]): t for (a, b), t in self.tables.items() if {a, b} <= {*place}
        }
        return DummyProducts(tuple(self.squares[old] for old in chosen), tables)

    def table(self, down: int, across: int) -> Any:
        """Return the product of two different sets, as a dense or sparse array."""
        return (
            self.tables[down, across]
            if (down, across) in self.tables
            else self.tables[across, down].T
        )

    def times(self, coefs: np.ndarray) -> np.ndarray:
        """Return the whole matrix times `coefs`."""
        product = np.concatenate(self.squares)[:, None] * coefs
        ends = np.cumsum(self.sizes)[:-1]
        given, found = np.split(coefs, ends), np.split(product, ends)
        for (down, across), table in self.tables.items():
            found[down] += table @ given[across]
            found[across] += table.T @ given[down]
        return product

    def of(self, coefs: np.ndarray) -> np.ndarray:
        """Return coefs′ · the whole matrix · coefs."""
        given = np.split(coefs, np.cumsum(self.sizes)[:-1])
        half = np.zeros((coefs.shape[1],) * 2)
        for (down, across), table in self.tables.items():
            if sparse.issparse(table):
                half += RowParts(table).transposed_times(given[down]).T @ given[across]
            else:
                half += given[down].T @ table @ given[across]
        return (coefs.T * np.concatenate(self.squares)) @ coefs + half + half.T

    @cached_property
    def matrix(self) -> Any:
        """The whole symmetric matrix, as a CSR array."""
        starts = np.cumsum([0, *self.sizes])
        everything = np.arange(starts[-1])
        entries = [(np.concatenate(self.squares), everything, everything)]
        for (down, across), table in self.tables.items():
            cells = sparse.coo_array(table)
            rows, columns = cells.row + starts[down], cells.col + starts[across]
            entries += [(cells.data, rows, columns), (cells.data, columns, rows)]
        values, *places = zip(*entries, strict=True)
        indices = tuple(np.concatenate(each, dtype=np.int32) for each in places)
        return sparse.csr_array((np.concatenate(values), indices), shape=(starts[-1],) * 2)


class _Set(NamedTuple):
    """One set of dummies among the columns of a sparse matrix."""

    codes: np.ndarray  #: The position in the set of each row's entry.
    values: np.ndarray  #: Each row's entry.
    size: int


def products(
    dummies: Any, set_sizes: tuple[int, ...], by: np.ndarray | None, squares: np.ndarray | None
) -> DummyProducts:
    """Return Σ byᵢ dᵢ dᵢ′ over the rows dᵢ of `dummies`. `squares` is its diagonal, if known."""
    if not set_sizes:
        whole = (dummies if by is None else dummies * by[:, None]).T.tocsr() @ dummies
        return DummyProducts((whole.diagonal(),), {(0, 0): sparse.triu(whole, 1, "csr")})
    if len(set_sizes) == 1 and squares is not None:
        return DummyProducts((squares,), {})
    sets = _sets(dummies, set_sizes)
    weighted = [each.values if by is None else each.values * by for each in sets]
    if squares is None:
        pairs = zip(sets, weighted, strict=True)
        squares = np.concatenate([np.bincount(s.codes, s.values * w, s.size) for s, w in pairs])
    larger_first = combinations(sorted(range(len(sets)), key=lambda j: -set_sizes[j]), 2)
    tables = {
        (a, b): _tabulate(sets[a], sets[b], weighted[a] * sets[b].values) for a, b in larger_first
    }
    return DummyProducts(tuple(np.split(squares, np.cumsum(set_sizes)[:-1])), tables)


def sums_by(dummies: Any, set_sizes: tuple[int, ...], groups: np.ndarray, count: int) -> Any:
    """Return the sum of the rows of `dummies` in each of `count` groups, as a CSR array."""
    by_group = _Set(groups, np.empty(0), count)
    tables = [_tabulate(by_group, each, each.values) for each in _sets(dummies, set_sizes)]
    return sparse.hstack(list(map(_as_csr, tables)), "csr")


def _as_csr(table: Any) -> Any:
    """Return a table as a CSR array. A dense one keeps its zeros, which are slow to find."""
    if sparse.issparse(table):
        return table
    height, width = table.shape
    columns = np.tile(np.arange(width, dtype=np.int32), height)
    pointers = np.arange(0, table.size + 1, width, dtype=np.int32)
    return sparse.csr_array((table.ravel(), columns, pointers), table.shape)


def _added(a: Any, b: Any) -> Any:
    """Add two tables. If the data are sorted, the entries of b just follow those of a."""
    if sparse.issparse(a) and sparse.issparse(b) and a.nnz + b.nnz < 2**31:
        last_row_of_a = a.indptr.searchsorted(a.nnz) - 1
        if b.indptr[max(last_row_of_a, 0)] == 0:
            entries = np.concatenate([a.data, b.data]), np.concatenate([a.indices, b.indices])
            return sparse.csr_array((*entries, a.indptr + b.indptr), a.shape)
    return a + b


def _sets(dummies: Any, sizes: tuple[int, ...]) -> list[_Set]:
    step, starts = len(sizes), np.cumsum([0, *sizes]).tolist()
    return [
        _Set(dummies.indices[j::step] - starts[j], dummies.data[j::step], size)
        for j, size in enumerate(sizes)
    ]


def _tabulate(down: _Set, across: _Set, values: np.ndarray) -> Any:
    """Sum the values in each cell of a two-way table, in the way that is quickest for its shape."""
    shape = down.size, across.size
    most = _DENSE_ENTRIES_IF_NARROW if across.size <= _NARROW_TABLE else _DENSE_ENTRIES
    if down.size * across.size <= most * len(values):
        cells = down.codes * across.size + across.codes
        return np.bincount(cells, values, down.size * across.size).reshape(shape)
    if (home := outer_groups(across.codes, down.codes, across.size)) is not None:
        # Each column has one entry, as when an effect is also the cluster.
        columns = np.flatnonzero(home >= 0).astype(np.int32)
        sums = np.bincount(across.codes, values)[columns]
        return sparse.csr_array((sums, (home[columns], columns)), shape=shape)
    return sparse.csr_array((values, (down.codes, across.codes)), shape=shape)
