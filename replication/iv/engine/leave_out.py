"""The block-diagonal matrix C that turns fitted values into leave-out predictions.

With P the projection on Z and P_W that on the covariates, C_g = (P − P_W)_gg (I − P_gg)⁺ for each
cluster or row g. What P_gg leaves unchanged is a combination of columns that lives in g alone. It
has no leave-out prediction, so it joins the covariates. Then (P − P_W)_gg is zero on it, and any
generalised inverse serves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from replication.errors import InputError
from replication.iv.engine.diagonal_blocks import NEARLY_ONE, DiagonalBlocks, batches, is_local
from replication.iv.engine.projection import Patterns, Projection


@dataclass(frozen=True)
class Corrections:
    covariates: Projection  #: with all that has joined them
    of_u: np.ndarray  #: Cu, for each row
    of_r: np.ndarray  #: C′r, as variables × rows


def by_row(
    patterns: Patterns, z: Projection, w: Projection, u: np.ndarray, r: np.ndarray
) -> Corrections:
    own = patterns.leverages(z)
    c = (own - patterns.leverages(w)) / (1 - own)
    return Corrections(w, c * u, c * r)


def with_local_columns(patterns: Patterns, z: Projection, w: Projection) -> Projection:
    """The covariates, and the sparse columns of Z that lie in one cluster, if those add to them."""
    assert patterns.clusters is not None
    local = np.flatnonzero(is_local(z, patterns.clusters))
    cells = z.sparse[:, local]
    mix = cells @ (z.span.scale[local] * np.cos(np.arange(len(local))))[:, None]
    spanned = np.linalg.norm(mix - w(mix)) <= NEARLY_ONE
    return w if spanned else w.extended(cells, z.exclusive_sets[local])


def by_cluster(
    patterns: Patterns, z: Projection, w: Projection, u: np.ndarray, r: np.ndarray
) -> Corrections:
    """`w` is from `with_local_columns`, so only combinations of columns remain to be found."""
    assert patterns.clusters is not None
    given = patterns.gathered(np.vstack([u, r]))
    of_z = DiagonalBlocks(z, patterns.clusters)
    corrected, found = _corrected(patterns.clusters, of_z, w, given)
    if found:
        w = w.extended(sparse.hstack(found, "csr"), np.full(sum(v.shape[1] for v in found), -1))
        corrected, found = _corrected(patterns.clusters, of_z, w, given)
    if found:
        raise InputError(
            "The data's precision cannot tell which instruments vary in one cluster alone. Look "
            "for extreme values or weights."
        )
    values = patterns.spread(corrected)
    return Corrections(w, values[0], values[1:])


def _corrected(
    clusters: np.ndarray, of_z: DiagonalBlocks, w: Projection, given: np.ndarray
) -> tuple[np.ndarray, list[Any]]:
    """C times the first column and C′ times the others, and what must yet join the covariates."""
    corrected, found, of_w = np.empty_like(given), [], DiagonalBlocks(w, clusters)
    for members in batches(clusters):
        p, p_w = of_z.of(members), of_w.of(members)
        u, r = given[members, :1], given[members, 1:]
        solved, fixed = p.solve(np.concatenate([u, p.times(r) - p_w.times(r)], axis=-1), p_w)
        solved[..., :1] = p.times(solved[..., :1]) - p_w.times(solved[..., :1])
        corrected[members] = solved
        if not fixed.size:
            continue
        outside = fixed.mT @ (fixed - p_w.times(fixed))
        for g in np.flatnonzero(np.trace(outside, axis1=1, axis2=2) > NEARLY_ONE):
            shares, directions = np.linalg.eigh(outside[g])
            new = sparse.coo_array(fixed[g] @ directions[:, shares > NEARLY_ONE])
            if new.nnz:
                places = members[g][new.row], new.col
                found.append(sparse.csc_array((new.data, places), (len(given), new.shape[1])))
    return corrected, found
