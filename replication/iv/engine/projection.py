"""Projections on the covariates and on all of Z, with their leverages, for data in memory.

Rows that agree in Z and in their cluster form a *pattern*, and are projected together. A pattern
enters a projection as one row, times the root of its rows' total weight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from replication.errors import InputError
from replication.iv.design.blocks import Block
from replication.iv.design.partition import Partition
from replication.iv.design.size_limits import MAX_BASIS_COEFS
from replication.iv.engine.identification import System
from replication.iv.engine.sparse_span import SparseSpan

#: A column of length one adds nothing if less than this is left of it.
_SPANNED = 1e-8
#: Cross-products are not trusted with a column of which the others leave a smaller share.
_LEAST_PIVOT = 1e-7
#: A variable is taken to be continuous if no value repeats in this many rows.
_GLIMPSE = 10_000


@dataclass(frozen=True)
class Projection:
    """On some sparse columns and an orthonormal basis of what is left. Each has a row a pattern."""

    sparse: Any
    exclusive_sets: np.ndarray
    span: SparseSpan
    dense: np.ndarray

    @classmethod
    def of(
        cls,
        cells: Any,
        exclusive_sets: np.ndarray,
        dense: np.ndarray,
        span: SparseSpan | None = None,
    ) -> "Projection":
        """The `dense` columns have length one."""
        swept = cls(
            cells, exclusive_sets, span or SparseSpan(cells.T @ cells, exclusive_sets), dense[:, :0]
        )
        if not dense.shape[1]:
            return swept
        for _ in range(2):  # the second time takes out the rounding of the first
            dense = dense - swept(dense)
        q, r, _ = linalg.qr(dense, overwrite_a=True, mode="economic", pivoting=True)
        return replace(swept, dense=q[:, : np.count_nonzero(np.abs(r.diagonal()) > _SPANNED)])

    @property
    def rank(self) -> int:
        return self.span.rank + self.dense.shape[1]

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        fitted = self.sparse @ self.span.coefficients(self.sparse.T @ columns)
        if self.dense.size:
            fitted += self.dense @ (self.dense.T @ columns)
        return fitted

    @cached_property
    def leverages(self) -> np.ndarray:
        return self.span.leverages(self.sparse) + np.einsum("ij,ij->i", self.dense, self.dense)

    def extended(self, cells: Any, exclusive_sets: np.ndarray) -> "Projection":
        """With further sparse columns, whose exclusive_sets are new ones."""
        exclusive_sets = np.where(
            exclusive_sets < 0, -1, exclusive_sets + self.exclusive_sets.max(initial=0) + 1
        )
        both = sparse.hstack([self.sparse, cells], "csr")
        return self.of(both, np.r_[self.exclusive_sets, exclusive_sets], self.dense)


@dataclass(frozen=True)
class Patterns:
    of_row: np.ndarray  #: each row's pattern
    weights: np.ndarray  #: of one observation in each row
    counts: np.ndarray  #: how many observations each row stands for
    root: np.ndarray  #: of each pattern's total weight
    clusters: np.ndarray | None  #: of the patterns
    block: Block  #: a row of the basis for each pattern, times its `root`

    @classmethod
    def of(cls, system: System) -> "Patterns":
        rows = system.design.partition
        basis, positions = rows.basis, rows.positions
        weights, counts = (
            rows.numbers[e][e.text][positions].astype(float) if e else np.ones(rows.size)
            for e in (basis.weights, basis.frequency)
        )
        weights /= basis.weight_unit
        of_row = _unique_row_ids(system, rows)
        root = np.sqrt(np.bincount(of_row, weights * counts))
        example = np.empty(len(root), dtype=np.intp)
        example[of_row] = np.arange(rows.size)
        distinct = replace(rows.unweighted(), rows=positions[example], size=len(example))
        blocks = distinct.map(lambda block: block)
        cells = [sparse.csr_array((len(root), 0))]
        if basis.dummy_sets:
            cells = [block.sparse for block in blocks]
        whole = Block(np.hstack([block.dense for block in blocks]), sparse.vstack(cells, "csr"))
        clusters = None if rows.clusters is None else rows.clusters[example]
        return cls(of_row, weights, counts, root, clusters, whole.scaled(root))

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """From unweighted variables × rows, the part that projections see: patterns × variables."""
        sums = [np.bincount(self.of_row, own * self._masses) for own in values]
        return np.column_stack(sums) / self.root[:, None]

    def spread(self, columns: np.ndarray) -> np.ndarray:
        """The other way: each row gets its pattern's unweighted value."""
        return (columns.T / self.root).take(self.of_row, axis=1)

    @cached_property
    def _masses(self) -> np.ndarray:
        return self.weights * self.counts

    def leverages(self, projection: Projection) -> np.ndarray:
        """Of one observation in each row."""
        return self.weights * (projection.leverages / self.root**2)[self.of_row]

    def on_covariates(self, system: System) -> Projection:
        return self._on(system, system.covariates)

    def on_instruments(self, system: System) -> Projection:
        if not (wide := system.wide):
            return self._on(system, np.r_[system.covariates, system.instruments])
        cells = self.block.sparse @ wide.sparse
        return Projection.of(cells, wide.exclusive_sets, self._columns(wide.dense), wide.span)

    def _on(self, system: System, columns: np.ndarray) -> Projection:
        """`columns` lead the decomposition, so each has its own column of Q."""
        layout, q = system.design.layout, system.qr.q_on_basis[:, : len(columns)]
        basis_coefs, exclusive_sets = layout.sparse_columns(columns)
        cells = self.block.sparse @ basis_coefs
        span = SparseSpan(cells.T @ cells, exclusive_sets)
        if span.pivots[layout.n_effect_levels :].min(initial=1) >= _LEAST_PIVOT:
            return Projection.of(
                cells, exclusive_sets, self._columns(q[:, layout.exclusive_sets[columns] < 0]), span
            )
        basis_coefs, exclusive_sets = layout.sparse_columns(columns[:0])
        return Projection.of(self.block.sparse @ basis_coefs, exclusive_sets, self._columns(q))

    def _columns(self, basis_coefs: np.ndarray) -> np.ndarray:
        if len(self.root) * basis_coefs.shape[1] > MAX_BASIS_COEFS:
            raise InputError(
                f"{len(self.root):,} distinct rows and {basis_coefs.shape[1]:,} columns that are "
                f"not plain dummies are too many: their product may be {MAX_BASIS_COEFS:,}. Write "
                "dummies as C(name) without contrasts, and centre any variable that multiplies "
                "them."
            )
        return self.block.times(basis_coefs).T


def design_columns(system: System, columns: np.ndarray) -> np.ndarray:
    """Columns of the design as the user gave them, as columns × rows."""
    rows, basis_coefs = system.design.partition, system.design.layout.basis_coefs[:, columns]
    rows, size = rows.unweighted(), rows.basis.n_sparse
    if not basis_coefs[:size].any():
        rows, basis_coefs = (
            replace(rows, basis=replace(rows.basis, dummy_sets=[])),
            basis_coefs[size:],
        )
    return np.hstack(rows.map(lambda block: block.times(basis_coefs)))


def _unique_row_ids(system: System, rows: Partition) -> np.ndarray:
    """A number for each row's pattern. If few rows would share one, each has its own."""
    model, positions = system.design.model, slice(None) if rows.rows is None else rows.rows
    terms = model.covariates + model.instruments
    factors = dict.fromkeys([*(f for term in terms for f in term), *model.absorbed, *model.groups])
    key, size = np.zeros(rows.size, dtype=np.int64), 1
    for factor in sorted(factors, key=rows.codes.__contains__):
        for column in rows.numbers[factor].values() if factor in rows.numbers else [None]:
            if column is None:
                codes, count = rows.codes[factor][positions], len(rows.basis.levels[factor])
            elif len(pd.unique(column[:_GLIMPSE])) == _GLIMPSE:
                return np.arange(rows.size)
            else:
                codes, found = pd.factorize(column[positions])
                count = len(found)
            if 2 * count > rows.size:
                return np.arange(rows.size)
            if size * count >= 2**62:
                key, found = pd.factorize(key)
                size = len(found)
            key, size = key * count + codes, size * count
    return pd.factorize(key)[0]
