"""Apply the block-diagonal matrix C that turns fitted values into leave-out predictions.

Let P be the projection on Z, and P_W that on the covariates. For each cluster or row g,

    C_g = (P − P_W)_gg (I − P_gg)⁺.

A vector that P_gg leaves unchanged is a combination of columns that is zero outside g. It has no
leave-out prediction, so it joins the covariates. (P − P_W)_gg is then zero on it, and any
generalised inverse serves.

Below, `z` is P and `w` is P_W. The estimator needs Cu for one vector u, and C′r for several r.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mr2sls.engine.gram_schmidt import arbitrary_weights
from mr2sls.errors import InputError
from mr2sls.leave_out.diagonal_blocks import (
    NEARLY_ONE,
    Blocks,
    DiagonalBlocks,
    batches,
    in_one_cluster,
)
from mr2sls.leave_out.projection import Patterns, Projection
from mr2sls.progress import progress_bar, tracked


@dataclass(frozen=True)
class Corrections:
    """The products with C that a leave-out estimator needs."""

    covariates: Projection  #: The projection on the covariates and on all that has joined them.
    of_u: np.ndarray  #: It is Cu, with an entry for each row.
    of_r: np.ndarray  #: It is C′r, as variables × rows.


def by_row(
    patterns: Patterns, z: Projection, w: Projection, u: np.ndarray, r: np.ndarray
) -> Corrections:
    """Apply C when single rows are left out, so that it is a ratio of leverages."""
    leverage = patterns.leverages(z)
    c = (leverage - patterns.leverages(w)) / (1 - leverage)
    return Corrections(w, c * u, c * r)


def with_local_columns(patterns: Patterns, z: Projection, w: Projection) -> Projection:
    """Add to the covariates the sparse columns of Z that lie in one cluster, if they are new."""
    assert patterns.clusters is not None
    local = np.flatnonzero(in_one_cluster(z, patterns.clusters))
    dummies = z.sparse[:, local]
    trial = dummies @ (z.span.scale[local] * arbitrary_weights(len(local)))[:, None]
    spanned = np.linalg.norm(trial - w(trial)) <= NEARLY_ONE
    return w if spanned else w.extended(dummies, z.exclusive_sets[local])


def by_cluster(
    patterns: Patterns,
    z: Projection,
    w: Projection,
    u: np.ndarray,
    r: np.ndarray,
    progress: bool | None,
) -> Corrections:
    """Apply C when whole clusters are left out.

    `w` comes from `with_local_columns`, so only combinations of columns can still lie in one
    cluster. If any do, they join the covariates and the work is done again.
    """
    assert patterns.clusters is not None
    vectors = patterns.gathered(np.vstack([u, r]))
    of_z = DiagonalBlocks(z, patterns.clusters)
    corrected, new_covariates = _apply_corrections(patterns.clusters, of_z, w, vectors, progress)
    if new_covariates:
        columns = sparse.hstack(new_covariates, "csr")
        w = w.extended(columns, exclusive_sets=np.full(columns.shape[1], -1))
        corrected, new_covariates = _apply_corrections(
            patterns.clusters, of_z, w, vectors, progress
        )
    if new_covariates:
        raise InputError(
            "At the data's precision, mr2sls cannot tell which instruments vary in one cluster "
            "alone. Look for extreme values or weights."
        )
    values = patterns.spread(corrected)
    return Corrections(w, values[0], values[1:])


def _apply_corrections(
    clusters: np.ndarray,
    of_z: DiagonalBlocks,
    w: Projection,
    vectors: np.ndarray,
    progress: bool | None,
) -> tuple[np.ndarray, list[Any]]:
    """Return C times the first vector and C′ times the others, and any new covariates."""
    corrected, of_w = np.empty_like(vectors), DiagonalBlocks(w, clusters)
    new_covariates: list[Any] = []
    count = int(np.count_nonzero(np.bincount(clusters)))
    bar = progress_bar("leaving out", "clusters", count, progress)
    for members in tracked(batches(clusters), bar, len):
        p, p_w = of_z.of(members), of_w.of(members)
        u, r = vectors[members, :1], vectors[members, 1:]
        solved, null = p.solve(np.concatenate([u, p.times(r) - p_w.times(r)], axis=-1), p_w)
        solved[..., :1] = p.times(solved[..., :1]) - p_w.times(solved[..., :1])
        corrected[members] = solved
        if null.size:
            new_covariates += _not_yet_covariates(null, p_w, members, len(vectors))
    return corrected, new_covariates


def _not_yet_covariates(
    null: np.ndarray, p_w: Blocks, members: np.ndarray, n_patterns: int
) -> Iterator[Any]:
    """Yield, as sparse columns, the part of each null space that the covariates do not span."""
    outside = null.mT @ (null - p_w.times(null))
    for g in np.flatnonzero(np.trace(outside, axis1=1, axis2=2) > NEARLY_ONE):
        shares, directions = np.linalg.eigh(outside[g])
        new = sparse.coo_array(null[g] @ directions[:, shares > NEARLY_ONE])
        if new.nnz:
            places = members[g][new.row], new.col
            yield sparse.csc_array((new.data, places), (n_patterns, new.shape[1]))
