"""Multiply by, and solve with, the diagonal blocks P_gg of a projection, one for each cluster g.

The projection is P = AA′ + FF′ + QQ′. Here A is the largest exclusive set of the sparse columns X,
F = XE is an orthonormal basis of what the other sparse columns add, and Q is the dense columns.

A column of A is *shared* if it has rows in several clusters. One that lies in a single cluster is
an eigenvector of P_gg with eigenvalue 1, so solving with I − P_gg leaves it aside.

Clusters of equal size are handled together, so vectors come as clusters × size × variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from mr2sls.design.group_ids import nesting
from mr2sls.engine.gram_schmidt import arbitrary_weights
from mr2sls.engine.sparse_span import MAX_CONNECTED, SparseSpan, pivoted_cholesky
from mr2sls.leave_out.projection import Projection

#: A leverage or an eigenvalue within this of 1 is taken to be 1.
NEARLY_ONE = 1e-6
#: Clusters of up to so many rows go many to a batch.
_SMALL = 64
#: The systems of clusters with up to so many rows are solved all at once, by eigenvalues.
_TINY = 10
_BATCH_ROWS = 2048
#: A sparse matrix with fewer places than this is quicker to use as a dense one.
_DENSE_BELOW = 2**15
#: A table of EE′ repays its cost if it has at most this many entries for each row of the data.
_TABLE_PER_ROW = 100
#: For small clusters it also needs rows with at most this many entries, as each pair is looked up.
_MOST_LOOKED_UP = 6


def batches(clusters: np.ndarray) -> Iterator[np.ndarray]:
    """Yield batches of clusters of one size, as their rows' positions: clusters × size."""
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        firsts, step = starts[sizes == size], _BATCH_ROWS // size if size <= _SMALL else 1
        for first in range(0, len(firsts), step):
            yield order[firsts[first : first + step, None] + np.arange(size)]


def in_one_cluster(projection: Projection, clusters: np.ndarray) -> np.ndarray:
    """Mark the sparse columns that have all their entries in one cluster."""
    entries = projection.sparse.tocoo()
    cluster_of_column, strays = nesting(entries.col, clusters[entries.row], entries.shape[1])
    cluster_of_column[entries.col[strays]] = -1
    return cluster_of_column >= 0


@dataclass(frozen=True)
class _DenseBlocks:
    """Blocks that are held as square matrices, in two parts."""

    of_a: np.ndarray  #: The blocks of AA′.
    of_rest: np.ndarray  #: The blocks of FF′ + QQ′.
    shared: np.ndarray  #: For each row, whether its column of A is shared.

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return P_gg times the columns."""
        return self.of_a @ columns + self.of_rest @ columns

    def solve(self, columns: np.ndarray, covariates: "Blocks") -> tuple[np.ndarray, np.ndarray]:
        """Return (I − P_gg)⁻ times the columns, and a basis of each null space, or zeros."""
        matrices = np.eye(columns.shape[1]) - self.of_rest
        matrices -= self.of_a * self.shared
        return _solve_semidefinite(matrices, columns)


@dataclass(frozen=True)
class _LowRankBlock:
    """One block with more rows than rank, held as its factors. F would be too large to form."""

    x: Any  #: The cluster's rows of X, in the columns that they touch.
    e: np.ndarray  #: Those columns' rows of E.
    q: np.ndarray
    a_scale: np.ndarray  #: A is X times these, which are zero outside the largest set.
    shared: np.ndarray  #: The positions of the shared columns of A.

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return P_gg times the columns."""
        sums = self.x.T @ columns[0]
        of_sparse = self.x @ (self.a_scale[:, None] ** 2 * sums + self.e @ (self.e.T @ sums))
        return of_sparse + self.q @ (self.q.T @ columns)

    def solve(self, columns: np.ndarray, covariates: "Blocks") -> tuple[np.ndarray, np.ndarray]:
        """Return (I − P_gg)⁻ times the columns, and a basis of the null space.

        The basis is left empty if the `covariates` span it already. With Φ = (A, F, Q), Woodbury's
        formula gives the inverse as I + Φ(I − Φ′Φ)⁻Φ′. A′A is diagonal, so A is eliminated first.
        """
        x, q, e, scale = self.x, self.q, self.e, self.a_scale[self.shared, None]
        if e.size > _DENSE_BELOW and np.count_nonzero(e) < e.size / 10:  # it is block diagonal
            e = sparse.csr_array(e)
        x_x, x_q, x_c = x.T @ x, x.T @ q, x.T @ columns[0]
        x_f = x_x @ e
        # These are A′F, A′Q and A′ times the columns, each divided by the root of I − A′A.
        scale = scale / np.sqrt(1 - scale**2 * x_x.diagonal()[self.shared, None])
        a_f, a_q, a_c = (product[self.shared] * scale for product in (x_f, x_q, x_c))
        # What is left is a system in the coefficients of F and Q.
        f_f, f_q = e.T @ x_f + a_f.T @ a_f, e.T @ x_q + a_f.T @ a_q
        f_f = f_f.toarray() if sparse.issparse(f_f) else f_f
        inner = np.block([[f_f, f_q], [f_q.T, q.T @ q + a_q.T @ a_q]])
        target = np.vstack([e.T @ x_c + a_f.T @ a_c, q.T @ columns[0] + a_q.T @ a_c])
        solved, null = _solve_semidefinite((np.eye(len(inner)) - inner)[None], target[None])

        def as_rows(coefficients: np.ndarray, a_target: np.ndarray | float) -> np.ndarray:
            """Return Φ times the coefficients, after solving for those of A."""
            on_f, on_q = np.split(coefficients[0], [e.shape[1]])
            on_x = e @ on_f
            on_x[self.shared] += scale * (a_target + a_f @ on_f + a_q @ on_q)
            return x @ on_x + q @ on_q

        solution = columns + as_rows(solved, a_c)
        trial = as_rows(null @ (2 + arbitrary_weights(null.shape[2]))[:, None], 0)[None]
        if np.sum((trial - covariates.times(trial)) ** 2) < NEARLY_ONE**2:
            return solution, trial[..., :0]
        return solution, np.linalg.qr(as_rows(null, 0)).Q[None]


Blocks = _DenseBlocks | _LowRankBlock


class _Entries(NamedTuple):
    """The entries of some rows of X."""

    n_rows: int
    row: np.ndarray
    slot: np.ndarray  #: It counts the entries within each row, from 0.
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, x: Any, rows: np.ndarray) -> "_Entries":
        """Gather them from the CSR arrays, as SciPy's indexing is slow for thousands of batches."""
        starts = x.indptr[rows]
        lengths = x.indptr[rows + 1] - starts
        row = np.repeat(np.arange(len(rows)), lengths)
        slot = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        return cls(len(rows), row, slot, x.indices[starts[row] + slot], x.data[starts[row] + slot])

    def in_touched_columns(self) -> tuple[Any, np.ndarray]:
        """Return the rows in just the columns that they touch, and those columns."""
        touched, place = np.unique(self.column, return_inverse=True)
        shape = (self.n_rows, len(touched))
        if self.n_rows * len(touched) >= _DENSE_BELOW:
            pointers = self.row.searchsorted(np.arange(self.n_rows + 1))
            return sparse.csr_array((self.value, place, pointers), shape), touched
        x = np.zeros(shape)
        x[self.row, place] = self.value
        return x, touched


class _ProductTable:
    """The matrix EE′, which is block diagonal, with a block for each group of columns.

    When judges cross courts, the rows of E are long. Looking their products up then halves the time
    of a fit.
    """

    def __init__(self, span: SparseSpan) -> None:
        self._group_of = span.group_of
        sizes = span.group_sizes()
        by_group = np.argsort(span.group_of, kind="stable")[np.sum(span.group_of < 0) :]
        #: The blocks lie end to end. Entry (i, j) is at `_row_start[i] + _offset[j]`.
        self._flat, start = np.empty(np.sum(sizes**2)), 0
        self._row_start, self._offset = np.zeros((2, len(span.group_of)), dtype=np.intp)
        for columns in filter(len, np.split(by_group, np.cumsum(sizes))):
            root, size = span.root(columns), len(columns)
            np.matmul(root, root.T, out=self._flat[start : start + size**2].reshape(size, size))
            self._offset[columns] = np.arange(size)
            self._row_start[columns] = start + size * np.arange(size)
            start += size**2

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the entries (i, j), which are zero unless both columns are in one group."""
        found = self._flat.take(self._row_start[i] + self._offset[j], mode="clip")
        found *= self._group_of[i] == np.where(self._group_of[j] < 0, -2, self._group_of[j])
        return found

    def blocks(self, entries: _Entries, size: int) -> np.ndarray:
        """Return the blocks of XEE′X′ for clusters of this size, as a sum over pairs of slots."""
        shape = (entries.slot.max(initial=0) + 1, entries.n_rows)
        columns, values = np.zeros(shape, int), np.zeros(shape)
        columns[entries.slot, entries.row] = entries.column
        values[entries.slot, entries.row] = entries.value
        by_cluster = (len(columns), -1, size, 1)
        slots = list(zip(columns.reshape(by_cluster), values.reshape(by_cluster), strict=True))
        total = np.zeros((entries.n_rows // size, size, size))
        for i, left in slots:
            total += sum(self.at(i, j.mT) * right.mT for j, right in slots) * left
        return total


class DiagonalBlocks:
    """The diagonal blocks of one projection, which are built for one batch at a time."""

    def __init__(self, projection: Projection, clusters: np.ndarray) -> None:
        self._projection, self._span = projection, projection.span
        self._a_scale = self._span.scale * self._span.in_largest
        is_shared = self._span.in_largest & ~in_one_cluster(projection, clusters)
        self._is_shared = np.append(is_shared, False)  # a row in no column of A looks up the last

    def of(self, members: np.ndarray) -> Blocks:
        """Return the blocks of one of the `batches`, in the form that is cheaper."""
        entries = _Entries.of(self._projection.sparse, members.ravel())
        x, touched = entries.in_touched_columns()
        q, a_scale = self._projection.dense[members], self._a_scale[touched]
        shared = np.flatnonzero(self._is_shared[touched])
        count, size = members.shape
        if size > max(_SMALL, self._span.root_width(touched) + len(shared)):
            return _LowRankBlock(x, self._span.root(touched), q[0], a_scale, shared)

        a = (x @ a_scale).reshape(count, size, 1)
        column_of_a = self._column_of_a(entries).reshape(count, size, 1)
        of_a, of_rest = a * a.mT, q @ q.mT
        of_a *= column_of_a == column_of_a.mT
        of_rest += self._blocks_of_f(entries, x, touched, size)
        return _DenseBlocks(of_a, of_rest, self._is_shared[column_of_a])

    def _blocks_of_f(self, entries: _Entries, x: Any, touched: np.ndarray, size: int) -> np.ndarray:
        """Return the blocks of FF′ = XEE′X′, from the table if that is quicker."""
        if size == entries.n_rows and self._table:  # the batch is one cluster
            return x @ (x @ self._table.at(touched[:, None], touched)).T
        if entries.slot.max(initial=0) < _MOST_LOOKED_UP and self._table:
            return self._table.blocks(entries, size)
        f = (x @ self._span.root(touched)).reshape(entries.n_rows // size, size, -1)
        return f @ f.mT

    @cached_property
    def _table(self) -> _ProductTable | None:
        n_rows, n_entries = self._projection.sparse.shape[0], np.sum(self._span.group_sizes() ** 2)
        pays = 0 < n_entries <= min(MAX_CONNECTED**2, _TABLE_PER_ROW * n_rows)
        return _ProductTable(self._span) if pays else None

    def _column_of_a(self, entries: _Entries) -> np.ndarray:
        """Return the column of A in which each row has its entry, or -1 if it has none."""
        in_a, found = self._span.in_largest[entries.column], np.full(entries.n_rows, -1)
        found[entries.row[in_a]] = entries.column[in_a]
        return found


def _solve_semidefinite(matrices: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve a stack of systems whose eigenvalues are from 0 to 1, and find their null spaces."""
    if matrices.shape[1] <= _TINY:
        values, vectors = np.linalg.eigh(matrices)
        zero = values <= NEARLY_ONE
        solved = vectors @ (vectors.mT @ columns / np.where(zero, np.inf, values)[..., None])
        return solved, (vectors * zero[:, None])[..., zero.any(axis=0)]
    solutions, nulls = zip(*map(_solve_by_cholesky, matrices, columns), strict=True)
    bases = np.zeros((*matrices.shape[:2], max(null.shape[1] for null in nulls)))
    for basis, null in zip(bases, nulls, strict=True):
        basis[:, : null.shape[1]] = null
    return np.array(solutions), bases


def _solve_by_cholesky(matrix: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one system's solution, and an orthonormal basis of its null space."""
    factor, order = pivoted_cholesky(matrix, NEARLY_ONE)
    rank = len(factor)
    square, pivots, free = factor[:, :rank], order[:rank], order[rank:]
    solution, null = np.zeros_like(columns), np.zeros((len(order), len(free)))
    if rank:
        solution[pivots] = linalg.lapack.dpotrs(square, columns[pivots])[0]
    if not len(free):
        return solution, null
    null[free] = np.eye(len(free))
    if rank:
        null[pivots] = -linalg.lapack.dtrtrs(square, factor[:, rank:])[0]
    return solution, np.linalg.qr(null).Q
