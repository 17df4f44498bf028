"""Products of sparse columns that come in *set_sizes*, with one entry a row in each family.

The product of two set_sizes is a two-way table of sums. Tabulating it takes a fifth of the time
of a general sparse product.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

#: A table is summed in a dense array if that has at most this many entries for each row.
_DENSE_ENTRIES = 4


class _Family(NamedTuple):
    codes: np.ndarray  #: each row's column
    values: np.ndarray
    span: range  #: the columns that belong to it


#: Values, with their rows and their columns. Repeats are to be added.
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def products(cells: Any, sizes: tuple[int, ...], by: np.ndarray | None = None) -> Any:
    """Σ byᵢ cᵢ cᵢ′ over the rows of `cells`, whose set_sizes have these `sizes`."""
    count, set_sizes = cells.shape[1], _families(cells, sizes)
    squares = cells.data**2 if by is None else cells.data**2 * np.repeat(by, len(sizes))
    diagonal = np.bincount(cells.indices, squares, count)
    steps = np.arange(count + 1, dtype=np.int32)
    own = sparse.csr_array((diagonal, steps[:-1], steps), shape=(count, count))
    if len(set_sizes) == 1:
        return own
    tables = [
        _table(a, b, a.values * b.values if by is None else a.values * b.values * by)
        for a, b in combinations(set_sizes, 2)
    ]
    upper = _matrix(tables, (count, count))
    return upper + own + upper.T


def sums_by(cells: Any, sizes: tuple[int, ...], groups: np.ndarray, count: int) -> Any:
    """The sum of the rows of `cells` in each of `count` groups."""
    rows = _Family(groups, np.empty(0), range(count))
    tables = [_table(rows, family, family.values) for family in _families(cells, sizes)]
    return _matrix(tables, (count, cells.shape[1]))


def _families(cells: Any, sizes: tuple[int, ...]) -> list[_Family]:
    step, ends = len(sizes), np.cumsum(sizes).tolist()
    return [
        _Family(cells.indices[j::step], cells.data[j::step], range(end - size, end))
        for j, (size, end) in enumerate(zip(sizes, ends, strict=True))
    ]


def _table(down: _Family, across: _Family, values: np.ndarray) -> _Entries:
    height, width = len(down.span), len(across.span)
    rows = np.subtract(down.codes, down.span.start, dtype=np.intp)
    if height * width <= _DENSE_ENTRIES * len(values):
        sums = np.bincount(rows * width + (across.codes - across.span.start), values)
        filled = np.flatnonzero(sums != 0)
        rows, columns = np.divmod(filled, width)
        return sums[filled], rows + down.span.start, columns + across.span.start
    partner = np.zeros(height, dtype=across.codes.dtype)
    partner[rows] = across.codes
    if (partner[rows] == across.codes).all():  # as when an effect is also the cluster
        sums = np.bincount(rows, values)
        filled = np.flatnonzero(sums != 0)
        return sums[filled], filled + down.span.start, partner[filled]
    return values, down.codes, across.codes


def _matrix(tables: list[_Entries], shape: tuple[int, int]) -> Any:
    values, *places = zip(*tables, strict=True)
    rows, columns = (np.concatenate(each, dtype=np.int32) for each in places)
    return sparse.csr_array((np.concatenate(values), (rows, columns)), shape=shape)
