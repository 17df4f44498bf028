"""Compute products of sets of dummies as two-way tables of sums.

In each set, every row has exactly one entry. The product of two sets is then a cross-tabulation,
which takes a fifth of the time of a general sparse product.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from replication.iv.design.group_ids import nesting

#: A table is summed in a dense array if that has at most this many entries for each row.
_DENSE_ENTRIES = 4


class _Set(NamedTuple):
    """One set of dummies among the columns of a sparse matrix."""

    codes: np.ndarray  #: The column of each row's entry.
    values: np.ndarray  #: Each row's entry.
    columns: range


#: These are values, with their rows and their columns in a matrix. Repeats are to be added.
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def products(dummies: Any, set_sizes: tuple[int, ...], by: np.ndarray | None = None) -> Any:
    """Return Σ byᵢ dᵢ dᵢ′ over the rows dᵢ of `dummies`, as a sparse matrix."""
    count, sets = dummies.shape[1], _sets(dummies, set_sizes)
    squares = dummies.data**2 if by is None else dummies.data**2 * np.repeat(by, len(sets))
    steps = np.arange(count + 1, dtype=np.int32)
    diagonal = sparse.csr_array(
        (np.bincount(dummies.indices, squares, count), steps[:-1], steps), shape=(count, count)
    )
    if len(sets) == 1:
        return diagonal
    tables = [
        _tabulate(a, b, a.values * b.values if by is None else a.values * b.values * by)
        for a, b in combinations(sets, 2)
    ]
    upper = _as_matrix(tables, (count, count))
    return upper + diagonal + upper.T


def sums_by(dummies: Any, set_sizes: tuple[int, ...], groups: np.ndarray, count: int) -> Any:
    """Return the sum of the rows of `dummies` in each of `count` groups."""
    by_group = _Set(groups, np.empty(0), range(count))
    tables = [_tabulate(by_group, each, each.values) for each in _sets(dummies, set_sizes)]
    return _as_matrix(tables, (count, dummies.shape[1]))


def _sets(dummies: Any, sizes: tuple[int, ...]) -> list[_Set]:
    step, ends = len(sizes), np.cumsum(sizes).tolist()
    return [
        _Set(dummies.indices[j::step], dummies.data[j::step], range(end - size, end))
        for j, (size, end) in enumerate(zip(sizes, ends, strict=True))
    ]


def _tabulate(down: _Set, across: _Set, values: np.ndarray) -> _Entries:
    """Sum the values in each cell of a two-way table, in the way that is quickest for its shape."""
    height, width = len(down.columns), len(across.columns)
    rows = np.subtract(down.codes, down.columns.start, dtype=np.intp)
    if height * width <= _DENSE_ENTRIES * len(values):
        sums = np.bincount(rows * width + (across.codes - across.columns.start), values)
        filled = np.flatnonzero(sums != 0)
        rows, columns = np.divmod(filled, width)
        return sums[filled], rows + down.columns.start, columns + across.columns.start
    if (
        nested := nesting(rows, across.codes, height)
    ).holds:  # as when an effect is also the cluster
        sums = np.bincount(rows, values)
        filled = np.flatnonzero(sums != 0)
        return sums[filled], filled + down.columns.start, nested.outer_group[filled]
    return values, down.codes, across.codes


def _as_matrix(tables: list[_Entries], shape: tuple[int, int]) -> Any:
    values, *places = zip(*tables, strict=True)
    rows, columns = (np.concatenate(each, dtype=np.int32) for each in places)
    return sparse.csr_array((np.concatenate(values), (rows, columns)), shape=shape)
