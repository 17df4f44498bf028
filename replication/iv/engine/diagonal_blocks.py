"""A projection's diagonal blocks P_gg, one for each cluster: products with them, and solutions.

P = AA′ + FF′ + QQ′, where A is the largest layer of the sparse columns X, F = XE is from the
others, and Q is the dense ones. A column of A that lies in one cluster is a known eigenvector of
P_gg, which solutions leave aside. Columns come as arrays of clusters × size × variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from replication.iv.engine.projection import Projection
from replication.iv.engine.sparse_span import MAX_CONNECTED, SparseSpan, pivoted_cholesky

#: A leverage or eigenvalue within this of 1 is taken to be 1.
NEARLY_ONE = 1e-6
#: Clusters up to this size are taken many at a time, and up to the second solved so too.
_SMALL, _TINY = 64, 10
_BATCH_ROWS = 2048
#: A sparse matrix with fewer places than this is quicker to use as a dense one.
_DENSE_BELOW = 2**15
#: A table of EE′ repays its cost if it has at most this many entries for each row of the data, ...
_TABLE_PER_ROW = 100
#: ... and for small clusters, if a row has at most this many entries to look up.
_MOST_LOOKED_UP = 6


def batches(clusters: np.ndarray) -> Iterator[np.ndarray]:
    """Clusters of one size at a time, as the positions of their rows: clusters × size."""
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        firsts, step = starts[sizes == size], _BATCH_ROWS // size if size <= _SMALL else 1
        for first in range(0, len(firsts), step):
            yield order[firsts[first : first + step, None] + np.arange(size)]


def is_local(projection: Projection, clusters: np.ndarray) -> np.ndarray:
    """Which sparse columns have all their entries in one cluster."""
    entries = projection.sparse.tocoo()
    own, home = clusters[entries.row], np.full(entries.shape[1], -1)
    home[entries.col] = own
    home[entries.col[home[entries.col] != own]] = -1
    return home >= 0


@dataclass(frozen=True)
class _Whole:
    """Blocks that are formed, in two parts."""

    cells: np.ndarray  #: AA′
    others: np.ndarray
    shared: np.ndarray  #: for each row, whether its column of A reaches another cluster

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self.cells @ columns + self.others @ columns

    def solve(self, columns: np.ndarray, known: "Blocks") -> tuple[np.ndarray, np.ndarray]:
        """(I − P_gg)⁻ times `columns`, and unit vectors that P_gg leaves unchanged, or zeros.

        Those may be left out if the `known` blocks leave them all unchanged too.
        """
        matrices = np.eye(columns.shape[1]) - self.others
        matrices -= self.cells * self.shared
        return _solve(matrices, columns)


@dataclass(frozen=True)
class _Factored:
    """One block with more rows than rank. F is not formed, as it is rows × instruments."""

    x: Any
    e: np.ndarray
    q: np.ndarray
    unit: np.ndarray  #: A is X times these
    shared: np.ndarray  #: the columns of A that reach another cluster

    def times(self, columns: np.ndarray) -> np.ndarray:
        sums = self.x.T @ columns[0]
        cells = self.x @ (self.unit[:, None] ** 2 * sums + self.e @ (self.e.T @ sums))
        return cells + self.q @ (self.q.T @ columns)

    def solve(self, columns: np.ndarray, known: "Blocks") -> tuple[np.ndarray, np.ndarray]:
        """With P_gg = ΦΦ′, the inverse is I + Φ(I − Φ′Φ)⁻Φ′. A′A is diagonal, so A goes first."""
        x, q, e, scale = self.x, self.q, self.e, self.unit[self.shared, None]
        if e.size > _DENSE_BELOW and np.count_nonzero(e) < e.size / 10:  # it is block diagonal
            e = sparse.csr_array(e)
        gram, with_q, sums = x.T @ x, x.T @ q, x.T @ columns[0]
        left = np.sqrt(1 - scale**2 * gram.diagonal()[self.shared, None])
        with_e, scale = gram @ e, scale / left
        # Over the root of I − A′A: A′F, A′Q and A′ times the columns.
        a_f, a_q, a_c = (own[self.shared] * scale for own in (with_e, with_q, sums))
        own, mixed = e.T @ with_e + a_f.T @ a_f, e.T @ with_q + a_f.T @ a_q
        own = own.toarray() if sparse.issparse(own) else own
        inner = np.block([[own, mixed], [mixed.T, q.T @ q + a_q.T @ a_q]])
        target = np.vstack([e.T @ sums + a_f.T @ a_c, q.T @ columns[0] + a_q.T @ a_c])

        def expanded(coefficients: np.ndarray, start: np.ndarray | float) -> np.ndarray:
            on_f, on_q = np.split(coefficients[0], [e.shape[1]])
            on_x = e @ on_f
            on_x[self.shared] += scale * (start + a_f @ on_f + a_q @ on_q)
            return x @ on_x + q @ on_q

        solved, null = _solve((np.eye(len(inner)) - inner)[None], target[None])
        mix = expanded(null @ (2 + np.cos(np.arange(null.shape[2])))[:, None], 0)[None]
        if np.sum((mix - known.times(mix)) ** 2) < NEARLY_ONE**2:
            return columns + expanded(solved, a_c), mix[..., :0]
        return columns + expanded(solved, a_c), np.linalg.qr(expanded(null, 0)).Q[None]


Blocks = _Whole | _Factored


class DiagonalBlocks:
    def __init__(self, projection: Projection, clusters: np.ndarray) -> None:
        self._projection, self._span = projection, projection.span
        self._unit = self._span.scale * self._span.is_main
        # A row in no column of A looks up the last entry.
        self._shared = np.append(self._span.is_main & ~is_local(projection, clusters), False)

    def of(self, members: np.ndarray) -> Blocks:
        """The blocks of one of the `batches`."""
        rows, (count, size) = self._projection.sparse, members.shape
        starts = rows.indptr[members.ravel()]
        lengths = rows.indptr[members.ravel() + 1] - starts
        row, ends = np.repeat(np.arange(members.size), lengths), np.cumsum(lengths)
        slot = np.arange(len(row)) - (ends - lengths)[row]
        column, value = rows.indices[starts[row] + slot], rows.data[starts[row] + slot]
        touched, place = np.unique(column, return_inverse=True)
        x: Any
        if members.size * len(touched) < _DENSE_BELOW:
            x = np.zeros((members.size, len(touched)))
            x[row, place] = value
        else:
            x = sparse.csr_array((value, place, np.r_[0, ends]), (members.size, len(touched)))
        q, shared = self._projection.dense[members], np.flatnonzero(self._shared[touched])
        if size > max(_SMALL, self._span.width(touched) + len(shared)):
            return _Factored(x, self._span.root(touched), q[0], self._unit[touched], shared)

        others, most = q @ q.mT, lengths.max()
        if count == 1 and self._table:
            others += x @ (x @ self._table.entries(touched[:, None], touched)).T
        elif most <= _MOST_LOOKED_UP and self._table:
            columns, values = np.zeros((most, members.size), int), np.zeros((most, members.size))
            columns[slot, row], values[slot, row] = column, value
            slots = list(
                zip(*(a.reshape(-1, count, size, 1) for a in (columns, values)), strict=True)
            )
            for i, left in slots:
                others += sum(self._table.entries(i, j.mT) * right.mT for j, right in slots) * left
        else:
            f = (x @ self._span.root(touched)).reshape(count, size, -1)
            others += f @ f.mT
        cell, main = np.full(members.size, -1), self._span.is_main[column]
        cell[row[main]] = column[main]
        mark, a = (own.reshape(count, size, 1) for own in (cell, x @ self._unit[touched]))
        cells = a * a.mT
        cells *= mark == mark.mT
        return _Whole(cells, others, self._shared[mark])

    @cached_property
    def _table(self) -> "_Table | None":
        groups, rows = self._span.groups, self._projection.sparse.shape[0]
        entries = np.sum(np.bincount(groups[groups >= 0]) ** 2)
        pays = 0 < entries <= min(MAX_CONNECTED**2, _TABLE_PER_ROW * rows)
        return _Table(self._span) if pays else None


class _Table:
    """EE′, which is block diagonal. Looking an entry up beats a product of two long rows of E."""

    def __init__(self, span: SparseSpan) -> None:
        self._groups = groups = span.groups
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups + 1)
        self._flat, start = np.empty(np.sum(sizes[1:] ** 2)), 0
        self._row, self._column = np.zeros((2, len(groups)), dtype=np.intp)
        for columns in filter(len, np.split(order, np.cumsum(sizes))[1:]):
            root, size = span.root(columns), len(columns)
            np.matmul(root, root.T, out=self._flat[start : start + size**2].reshape(size, size))
            self._column[columns] = np.arange(size)
            self._row[columns] = start + size * np.arange(size)
            start += size**2

    def entries(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        found = self._flat.take(self._row[i] + self._column[j], mode="clip")
        found *= self._groups[i] == np.where(self._groups[j] < 0, -2, self._groups[j])
        return found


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
