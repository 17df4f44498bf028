"""The jackknife's scale a and degrees of freedom K, by Satterthwaite's two moments.

They are those of the jackknife of OLS on X̂ and the effects, if the errors were independent with one
variance. For one coefficient, let v_g be the weights on cluster g's errors, and let f_g hold their
products with an orthonormal basis of X̂ and the effects. With m_g = f_g′c,

    a² = Σ m_g / c′c        K = (Σ m_g)² / (Σ m_g² − Σ (f_g′f_g)² + ‖Σ f_g f_g′‖²).

A crossing effect has too many levels for dense arrays. Its part of f_g is held in a sparse matrix
of clusters × levels, A. With B for the dense part, the last term is ‖B′B‖² + 2‖A′B‖² + ‖A′A‖².

These sums are the trace and the squared norm of a Gram matrix: that of the *forms*, which give each
deletion's change in the estimate as a weighted sum of the errors. The sums would lose their digits
for a cluster that was refitted, so its entries of that matrix come from its form itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mr2sls.design.adding import add_up
from mr2sls.engine.sparse_span import dense_if_filled
from mr2sls.leave_out.deletion import WorkingModel
from mr2sls.leave_out.refitted_effects import Cells, CrossingEffect
from mr2sls.leave_out.stacked_matrices import times

_LINES_AT_ONCE = 1024
#: (f_g′f_g)² is subtracted from a sum that holds it. If it is this many times what is left, K has
#: only eight digits.
_MOST_SUBTRACTED = 1e8


class Piece(NamedTuple):
    """What is kept of one stack of clusters."""

    clusters: Any  #: Their codes, as an array or a slice.
    model: WorkingModel
    counts: np.ndarray  #: How many deletions each stands for. It is 0 for one that was refitted.
    cells: Cells | None


class RefittedForms(NamedTuple):
    """The forms of the clusters that were refitted, and the rows that relate them to the others."""

    forms: np.ndarray  #: Its shape is coefficients × refitted clusters × rows.
    regressors: np.ndarray  #: The effects that are covariates and X̂, as columns × rows.
    parts: np.ndarray  #: The code of each row's cluster.
    root_weights: np.ndarray  #: Those of the rows, with their frequency.


def scale_and_df(
    pieces: Sequence[Piece],
    refitted: RefittedForms | None,
    crossing: CrossingEffect | None,
    to_beta: np.ndarray,
    j: int,
) -> tuple[float, float, np.ndarray]:
    """Return a and K for coefficient j, whose c is in `to_beta`, and the clusters that spoil K."""
    c, n_levels = to_beta[:, j], len(crossing.level_weights) if crossing else 0
    trace, squares, lengths = 0.0, 0.0, []
    if pieces:
        sums = (_sums(piece, c, j, n_levels) for piece in pieces)
        trace, squares, b_b, a_b, rows_of_a, lengths = add_up(sums)
        squares += np.sum(b_b**2)
        if n_levels:
            squares += 2 * np.sum(a_b**2) + _squared_norm_of_gram(sparse.vstack(rows_of_a, "csr"))
    if refitted:
        gram = refitted.forms[j] @ refitted.forms[j].T
        trace, squares = trace + np.trace(gram), squares + np.sum(gram**2)
        if pieces:
            squares += 2 * _squares_across(pieces, refitted, crossing, c, j)
    too_long = np.zeros(sum(map(len, lengths)), dtype=bool)
    for piece, ff in zip(pieces, lengths, strict=True):
        too_long[piece.clusters] = ff > np.sqrt(_MOST_SUBTRACTED * abs(squares))
    with np.errstate(invalid="ignore", divide="ignore"):  # as for a coefficient that is lost
        return np.sqrt(trace / (c @ c)), trace**2 / squares, np.flatnonzero(too_long)


def _squares_across(
    pieces: Sequence[Piece],
    refitted: RefittedForms,
    crossing: CrossingEffect | None,
    c: np.ndarray,
    j: int,
) -> float:
    """Return the sum of the squared products of a refitted cluster's form with another's.

    The product with that of cluster g is minus the product with v_g, which is zero outside g.
    """
    forms, regressors, parts, root_weights = refitted
    b, counts = np.empty((parts.max() + 1, len(c))), np.empty(parts.max() + 1)
    for piece in pieces:
        b[piece.clusters], counts[piece.clusters] = _dense_part(piece.model, j), piece.counts
    v = np.einsum("wi,iw->i", regressors, (b + c)[parts])
    counts_or_one = np.maximum(counts, 1)
    if crossing:
        of_one = root_weights / np.sqrt(counts_or_one[parts])
        for _ in range(2):
            crossing.correct(v[None], of_one, slice(None), parts)
    products = sparse.csr_array((v, (parts, np.arange(len(parts))))) @ forms[j].T
    return float(((counts > 0) / counts_or_one) @ np.einsum("gd,gd->g", products, products))


def _dense_part(model: WorkingModel, j: int) -> np.ndarray:
    """Return the rows of B for a stack's clusters."""
    return times(model.error_weights[..., j : j + 1].mT, model.regressors)[:, 0]


def _sums(piece: Piece, c: np.ndarray, j: int, n_levels: int) -> tuple[Any, ...]:
    """Return one stack's share of the sums, and in lists its rows of A and its f_g′f_g."""
    _, model, counts, cells = piece
    roots = np.sqrt(counts)  # with these in f_g, a cluster counts as often as it is deleted
    b = _dense_part(model, j) * roots[:, None]
    m, ff, a_b, rows_of_a = b @ c, np.einsum("gi,gi->g", b, b), None, []
    if cells:
        t = b[cells.clusters] + roots[cells.clusters, None] * c
        entries = np.einsum("ci,ci->c", cells.sums[:, : len(c)], t)
        a = sparse.csr_array((entries, (cells.clusters, cells.levels)), (len(b), n_levels))
        ff += np.bincount(cells.clusters, entries**2)
        a_b, rows_of_a = a.T @ b, [a]
    squares = m @ m - ff @ (ff / np.maximum(counts, 1))
    # For so small a product, `@` would hold the interpreter's lock, and np.dot does not.
    return m @ roots, squares, np.dot(b.T, b), a_b, rows_of_a, [ff]


def _squared_norm_of_gram(a: Any) -> float:
    """Return ‖A′A‖², which equals ‖AA′‖², by whichever takes fewer multiplications for each row.

    With L for the rows that are cheaper in the first, and H for the others, it is
    ‖L′L‖² + 2‖HL′‖² + ‖HH′‖². So one long row and one long column do not make it quadratic.
    """
    per_row = np.diff(a.indptr).astype(float)
    if per_row.max() == 1:  # A′A is diagonal
        return float(np.sum(np.bincount(a.indices, a.data**2) ** 2))
    row_of = np.repeat(np.arange(len(per_row)), np.diff(a.indptr))
    is_long = per_row**2 > np.bincount(row_of, np.bincount(a.indices)[a.indices], len(per_row))
    long, short = a[is_long], a[~is_long]
    pairs = (short.T, short), (long, short.T), (long, long.T)
    return float(np.dot([1, 2, 1], [_squared_norm_of_product(*pair) for pair in pairs]))


def _squared_norm_of_product(left: Any, right: Any) -> float:
    if not (left.nnz and right.nnz):
        return 0
    left, right = dense_if_filled(left.tocsr()), dense_if_filled(right.tocsr())
    starts = range(0, left.shape[0], _LINES_AT_ONCE)
    return sum(((left[start : start + _LINES_AT_ONCE] @ right) ** 2).sum() for start in starts)
