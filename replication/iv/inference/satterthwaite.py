"""The jackknife's scale a and degrees of freedom K, by Satterthwaite's two moments.

They are those of the jackknife of OLS on X̂ and the effects, if the errors were independent with one
variance. For one coefficient, let v_g be the weights on cluster g's errors, and let f_g hold their
products with an orthonormal basis of X̂ and the effects. With m_g = f_g′c,

    a² = Σ m_g / c′c        K = (Σ m_g)² / (Σ m_g² − Σ (f_g′f_g)² + ‖Σ f_g f_g′‖²).

A crossing effect has too many levels for dense arrays. Its part of f_g is held in a sparse matrix
of clusters × levels, A. With B for the dense part, the last term is ‖B′B‖² + 2‖A′B‖² + ‖A′A‖².
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from replication.iv.design.adding import add_up
from replication.iv.engine.deletion import WorkingModel
from replication.iv.engine.refitted_effects import Cells
from replication.iv.engine.sparse_span import dense_if_filled
from replication.iv.engine.stacked_matrices import times

_LINES_AT_ONCE = 1024


class Piece(NamedTuple):
    """What is kept of one stack of clusters."""

    model: WorkingModel
    counts: np.ndarray
    cells: Cells | None


def scale_and_df(
    pieces: Sequence[Piece], to_beta: np.ndarray, n_levels: int, j: int
) -> tuple[float, float]:
    """Return a and K for coefficient j, whose c is in `to_beta`. A has `n_levels` columns."""
    c = to_beta[:, j]
    sums = (_sums(piece, c, j, n_levels) for piece in pieces)
    m, m_squared_less_ff_squared, b_b, a_b, rows_of_a = add_up(sums)
    denominator = m_squared_less_ff_squared + np.sum(b_b**2)
    if n_levels:
        denominator += 2 * np.sum(a_b**2) + _squared_norm_of_gram(sparse.vstack(rows_of_a, "csr"))
    with np.errstate(invalid="ignore", divide="ignore"):  # as for a coefficient that is lost
        return np.sqrt(m / (c @ c)), m**2 / denominator


def _sums(piece: Piece, c: np.ndarray, j: int, n_levels: int) -> tuple[Any, ...]:
    """Return one stack's share of the sums, and its rows of A in a list."""
    model, counts, cells = piece
    roots = np.sqrt(counts)  # with these in f_g, a cluster counts as often as it is deleted
    b = times(model.error_weights[..., j : j + 1].mT * roots[:, None, None], model.regressors)[:, 0]
    m, ff, a_b, rows_of_a = b @ c, np.einsum("gi,gi->g", b, b), None, []
    if cells:
        t = b[cells.clusters] + roots[cells.clusters, None] * c
        entries = np.einsum("ci,ci->c", cells.sums[:, : len(c)], t)
        a = sparse.csr_array((entries, (cells.clusters, cells.levels)), (len(b), n_levels))
        ff += np.bincount(cells.clusters, entries**2)
        a_b, rows_of_a = a.T @ b, [a]
    # For so small a product, `@` would hold the interpreter's lock, and np.dot does not.
    return m @ roots, m @ m - ff @ (ff / counts), np.dot(b.T, b), a_b, rows_of_a


def _squared_norm_of_gram(a: Any) -> float:
    """Return ‖A′A‖², which equals ‖AA′‖², by whichever takes fewer multiplications."""
    per_row, per_column = np.diff(a.indptr).astype(float), np.bincount(a.indices).astype(float)
    if per_row.max() == 1:  # A′A is diagonal
        return float(np.sum(np.bincount(a.indices, a.data**2) ** 2))
    transposed = a.T.tocsr()
    if per_row @ per_row < per_column @ per_column:
        a, transposed = transposed, a
    a, transposed = dense_if_filled(a), dense_if_filled(transposed)
    starts = range(0, a.shape[0], _LINES_AT_ONCE)
    return sum(((a[start : start + _LINES_AT_ONCE] @ transposed) ** 2).sum() for start in starts)
