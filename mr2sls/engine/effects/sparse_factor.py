"""Factorise a sparse positive semidefinite matrix, if its factor is known beforehand to be small.

The order is reverse Cuthill-McKee, in which a chain or a grid is a narrow band and a tree gains no
entries. The matrix may be singular, so a small ridge is added to its diagonal.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from mr2sls.engine.sparse_span import PIVOT_TOLERANCE

#: The diagonal is at most 1, and this is just above the rounding of its entries.
_RIDGE = 1e-13
#: For each entry of the system, a factor may have so many entries and take so many multiplications.
#: The second pair applies when many steps have been spent without one.
_QUICK_LIMITS, _THOROUGH_LIMITS = (16, 4000), (64, 40_000)

LinearMap = Callable[[np.ndarray], np.ndarray]


def factorised(matrix: Any, n_entries: int, thorough: bool) -> LinearMap | None:
    """Return the inverse of a CSR array plus the ridge, or None if its factor would be too large.

    The quick test bounds the factor by the band. The `thorough` one counts its entries.
    """
    # Levels that are linked to most others, as years are, would widen any band. They go last.
    is_hub = np.diff(matrix.indptr) > 10 * matrix.shape[0] ** 0.5
    rest = np.flatnonzero(~is_hub)
    if not len(rest):
        return None
    band = rest[csgraph.reverse_cuthill_mckee(matrix[rest][:, rest], symmetric_mode=True)]
    order = np.concatenate([band, np.flatnonzero(is_hub)])
    ridge = np.where(matrix.diagonal() > PIVOT_TOLERANCE, _RIDGE, 1)
    ordered = (matrix + sparse.diags_array(ridge)).tocsr()[order][:, order]
    most_entries, most_work = np.multiply(
        _THOROUGH_LIMITS if thorough else _QUICK_LIMITS, n_entries
    )
    if thorough:
        lengths = _column_lengths(ordered, most_entries)
    else:
        first_columns = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
        lengths = (np.arange(len(order)) - first_columns)[: len(band)] + float(is_hub.sum())
    if lengths.sum() > most_entries or lengths @ lengths > most_work:
        return None
    options = {"SymmetricMode": True, "DiagPivotThresh": 0, "PanelSize": 4}
    try:
        factor = splu(ordered.T, "NATURAL", options=options)
    except RuntimeError:  # a pivot is exactly zero
        return None
    place = np.argsort(order)
    return lambda columns: factor.solve(columns[order])[place]


def _column_lengths(matrix: Any, most: int) -> np.ndarray:
    """Count the entries in the factor's columns, and stop once they are more than `most` in all.

    A column passes its entries on to the column of the first of them.
    """
    upper = sparse.triu(matrix, 1, "csr")
    inherited: dict[int, set[int]] = {}
    lengths = np.zeros(matrix.shape[0])
    for column, own in enumerate(np.split(upper.indices, upper.indptr[1:-1])):
        entries = inherited.pop(column, set())
        entries.discard(column)
        entries.update(own.tolist())
        lengths[column] = len(entries)
        if (most := most - len(entries)) < 0:
            break
        if entries and (earlier := inherited.setdefault(min(entries), entries)) is not entries:
            earlier |= entries
    return lengths
