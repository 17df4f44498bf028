"""The block-diagonal matrix C that turns fitted values into leave-out predictions.

With P the projection on Z and P_W that on the covariates, C_g = (P − P_W)_gg (I − P_gg)⁺ for each
cluster or row g. What P_gg leaves unchanged is a combination of columns that lives in g alone. It
has no leave-out prediction, so it joins the covariates. Then (P − P_W)_gg is zero on it, and any
generalised inverse serves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from replication.errors import InputError
from replication.iv.engine.projection import Patterns, Projection
from replication.iv.engine.span import pivoted_cholesky

#: A leverage or eigenvalue within this of 1 is taken to be 1.
NEARLY_ONE = 1e-6
#: Clusters up to this size are taken many at a time, and up to the second solved so too.
_SMALL, _TINY = 64, 10
_BATCH_ROWS = 2048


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
    local = np.flatnonzero(_is_local(patterns, z))
    cells = z.sparse[:, local]
    mix = cells @ (z.span.scale[local] * np.cos(np.arange(len(local))))[:, None]
    spanned = np.linalg.norm(mix - w(mix)) <= NEARLY_ONE
    return w if spanned else w.extended(cells, z.layers[local])


def by_cluster(
    patterns: Patterns, z: Projection, w: Projection, u: np.ndarray, r: np.ndarray
) -> Corrections:
    """`w` is from `with_local_columns`, so only combinations of columns remain to be found."""
    assert patterns.clusters is not None
    given = patterns.gathered(np.vstack([u, r]))
    corrected, found = _corrected(patterns, z, w, given)
    if found:
        w = w.extended(sparse.hstack(found, "csr"), np.full(sum(v.shape[1] for v in found), -1))
        corrected, found = _corrected(patterns, z, w, given)
    if found:
        raise InputError(
            "The data's precision cannot tell which instruments vary in one cluster alone. Look "
            "for extreme values or weights."
        )
    values = patterns.spread(corrected)
    return Corrections(w, values[0], values[1:])


def _corrected(
    patterns: Patterns, z: Projection, w: Projection, given: np.ndarray
) -> tuple[np.ndarray, list[Any]]:
    """C times the first column and C′ times the others, and what must yet join the covariates."""
    assert patterns.clusters is not None
    corrected, found = np.empty_like(given), []
    z_local, w_local = _is_local(patterns, z), _is_local(patterns, w)
    for members in _batches(patterns.clusters):
        p, p_w = _Blocks(z, members, z_local), _Blocks(w, members, w_local)
        u, r = given[members, :1], given[members, 1:]
        solved, fixed = p.solve(np.concatenate([u, p.times(r) - p_w.times(r)], axis=-1))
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


def _batches(clusters: np.ndarray) -> Iterator[np.ndarray]:
    """Clusters of one size at a time, as the positions of their patterns: clusters × size."""
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        firsts, step = starts[sizes == size], _BATCH_ROWS // size if size <= _SMALL else 1
        for first in range(0, len(firsts), step):
            yield order[firsts[first : first + step, None] + np.arange(size)]


def _is_local(patterns: Patterns, projection: Projection) -> np.ndarray:
    """Which sparse columns have all their entries in one cluster."""
    assert patterns.clusters is not None
    entries = projection.sparse.tocoo()
    clusters, home = patterns.clusters[entries.row], np.full(entries.shape[1], -1)
    home[entries.col] = clusters
    home[entries.col[home[entries.col] != clusters]] = -1
    return home >= 0


class _Blocks:
    """A projection's diagonal blocks for a batch of clusters, as AA′ + FF′ + QQ′.

    A is the largest layer, F = XE is from the other sparse columns, and Q is the dense ones. A
    column of A that lies in one cluster is a known eigenvector, which `solve` leaves aside. In a
    large cluster F is not formed, as it would have an entry for each row and instrument.
    """

    def __init__(self, projection: Projection, members: np.ndarray, local: np.ndarray) -> None:
        span, rows, shape = projection.span, projection.sparse[members.ravel()], members.shape
        columns, places = np.unique(rows.indices, return_inverse=True)
        self._x = sparse.csr_array((rows.data, places, rows.indptr), (members.size, len(columns)))
        self._e, self._q = span.root(columns), projection.dense[members]
        self._unit = span.scale[columns] * span.is_main[columns]
        self._shared = self._unit * ~local[columns]
        self._whole = None
        if shape[1] <= max(_SMALL, self._e.shape[1] + np.count_nonzero(self._shared)):
            f = (self._x @ self._e).reshape(*shape, -1)
            a, shared = ((self._x @ v).reshape(*shape, 1) for v in (self._unit, self._shared))
            row, main = np.repeat(np.arange(members.size), np.diff(rows.indptr)), self._unit > 0
            cell = np.full(members.size, -1)
            cell[row[main[places]]] = places[main[places]]
            cell = cell.reshape(*shape, 1)
            same, others = cell == cell.mT, f @ f.mT + self._q @ self._q.mT
            self._whole = others + same * a * a.mT, others + same * shared * shared.mT

    def times(self, columns: np.ndarray) -> np.ndarray:
        """`columns` are clusters × size × variables."""
        if self._whole is not None:
            return self._whole[0] @ columns
        sums = self._x.T @ columns[0]
        cells = self._x @ (self._unit[:, None] ** 2 * sums + self._e @ (self._e.T @ sums))
        return cells + self._q @ (self._q.mT @ columns)

    def solve(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(I − P_gg)⁻ times `columns`, and unit vectors that P_gg leaves unchanged, or zeros."""
        if self._whole is not None:
            return _solve(np.eye(columns.shape[1]) - self._whole[1], columns)
        # With P_gg = ΦΦ′, the inverse is I + Φ(I − Φ′Φ)⁻Φ′.
        x, q, shared = self._x, self._q[0], np.flatnonzero(self._shared)
        e = np.hstack([np.zeros((x.shape[1], len(shared))), self._e])
        e[shared, np.arange(len(shared))] = self._shared[shared]
        mixed = e.T @ (x.T @ q)
        gram = np.block([[e.T @ ((x.T @ x) @ e), mixed], [mixed.T, q.T @ q]])
        target = np.vstack([e.T @ (x.T @ columns[0]), q.T @ columns[0]])
        solved, fixed = (
            x @ (e @ own[0, : e.shape[1]]) + q @ own[0, e.shape[1] :]
            for own in _solve((np.eye(len(gram)) - gram)[None], target[None])
        )
        return columns + solved, fixed[None]


def _solve(matrices: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For matrices with eigenvalues from 0 to 1: solutions, and bases of their null spaces."""
    if matrices.shape[1] <= _TINY:
        values, vectors = np.linalg.eigh(matrices)
        zero = values <= NEARLY_ONE
        solved = vectors @ (vectors.mT @ columns / np.where(zero, np.inf, values)[..., None])
        return solved, (vectors * zero[:, None])[..., zero.any(axis=0)]
    solved, nulls = np.zeros_like(columns), {}
    for g, matrix in enumerate(matrices):
        factor, order = pivoted_cholesky(matrix, NEARLY_ONE)
        rank, square = len(factor), factor[:, : len(factor)]
        if rank:
            solved[g, order[:rank]] = linalg.lapack.dpotrs(square, columns[g, order[:rank]])[0]
        if rank < len(order):
            null = np.zeros((len(order), len(order) - rank))
            null[order[rank:]] = np.eye(null.shape[1])
            if rank:
                null[order[:rank]] = -linalg.lapack.dtrtrs(square, factor[:, rank:])[0]
            nulls[g] = np.linalg.qr(null).Q
    bases = np.zeros((*matrices.shape[:2], max((n.shape[1] for n in nulls.values()), default=0)))
    for g, null in nulls.items():
        bases[g, :, : null.shape[1]] = null
    return solved, bases
