"""Multiply a large sparse matrix on several threads, each of which takes some of its rows."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from mr2sls.design.adding import add_up
from mr2sls.thread_pool import map_and_combine

_ENTRIES_FOR_A_THREAD, _MOST_PARTS = 600_000, 8


class RowParts:
    """A CSR array, divided into parts by rows. The parts do not depend on the number of threads."""

    def __init__(self, matrix: Any) -> None:
        count = min(matrix.nnz // _ENTRIES_FOR_A_THREAD + 1, _MOST_PARTS)
        spans = pairwise(matrix.shape[0] * k // count for k in range(count + 1))
        self._parts = [(slice(first, stop), _rows(matrix, first, stop)) for first, stop in spans]

    def add_product(self, columns: np.ndarray, to: np.ndarray) -> None:
        """Add the matrix times `columns` to an array, in place."""

        def add(part: tuple[slice, Any]) -> None:
            to[part[0]] += part[1] @ columns

        map_and_combine(add, [part for part in self._parts if part[1].nnz], list)

    def transposed_times(self, columns: np.ndarray) -> np.ndarray:
        """Return the matrix's transpose times `columns`."""
        return map_and_combine(lambda part: part[1].T @ columns[part[0]], self._parts, add_up)

    def total(self, function: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Return the sum of `function` over the parts."""
        return map_and_combine(lambda part: function(part[1]), self._parts, add_up)


def _rows(matrix: Any, first: int, stop: int) -> Any:
    """Return some rows of a CSR array as a view. Slicing, or the constructor, would copy them."""
    pointers = matrix.indptr[first : stop + 1]
    entries = slice(pointers[0], pointers[-1])
    part = sparse.csr_array((stop - first, matrix.shape[1]))
    part.data, part.indices = matrix.data[entries], matrix.indices[entries]
    part.indptr = pointers - pointers[0]
    return part
