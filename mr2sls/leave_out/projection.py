"""Project on the covariates and on all of Z, and find the leverages, for data in memory.

Rows that agree in Z and in their cluster form a *covariate pattern*, as Stata calls it. A pattern
enters a projection as one row, times the root of its rows' total weight. With dummy instruments
there are far fewer patterns than rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from mr2sls.design.blocks.block import Block
from mr2sls.design.blocks.partition import PartitionBlocks
from mr2sls.design.group_ids import group_ids, one_row_each
from mr2sls.design.size_limits import MAX_BASIS_COEFS
from mr2sls.engine.identification import System
from mr2sls.engine.sparse_span import SparseSpan
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression

#: A column of length one adds nothing if less than this is left of it.
_LEAST_RESIDUAL = 1e-8
#: Cross-products are not trusted with a column of which the others leave a smaller share.
_LEAST_PIVOT = 1e-7
#: A variable is taken to be continuous if no value repeats in this many rows.
_ROWS_TO_JUDGE_BY = 10_000


@dataclass(frozen=True)
class Projection:
    """The projection on some sparse and some dense columns. Calling it applies it."""

    sparse: Any  #: Its shape is patterns × columns, as `dense` is.
    exclusive_sets: np.ndarray
    span: SparseSpan  #: The span of the sparse columns.
    dense: np.ndarray  #: An orthonormal basis of what the other columns add to that span.

    @classmethod
    def of(
        cls,
        dummies: Any,
        exclusive_sets: np.ndarray,
        dense: np.ndarray,
        span: SparseSpan | None = None,
    ) -> "Projection":
        """Build the projection on sparse `dummies`, and on `dense` columns of length one."""
        swept = cls(
            dummies,
            exclusive_sets,
            span or SparseSpan(dummies.T @ dummies, exclusive_sets),
            dense[:, :0],
        )
        if not dense.shape[1]:
            return swept
        for _ in range(2):  # the second time takes out the rounding of the first
            dense = dense - swept(dense)
        q, r, _ = linalg.qr(dense, overwrite_a=True, mode="economic", pivoting=True)
        return replace(
            swept, dense=q[:, : np.count_nonzero(np.abs(r.diagonal()) > _LEAST_RESIDUAL)]
        )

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
        """The diagonal of the projection, with an entry for each pattern."""
        return self.span.leverages(self.sparse) + np.einsum("ij,ij->i", self.dense, self.dense)

    def extended(self, dummies: Any, exclusive_sets: np.ndarray) -> "Projection":
        """Return the projection on further sparse columns too, whose exclusive sets are new."""
        exclusive_sets = np.where(
            exclusive_sets < 0, -1, exclusive_sets + self.exclusive_sets.max(initial=0) + 1
        )
        both = sparse.hstack([self.sparse, dummies], "csr")
        return self.of(both, np.r_[self.exclusive_sets, exclusive_sets], self.dense)


@dataclass(frozen=True)
class Patterns:
    """The covariate patterns of a design, and the maps between them and its rows."""

    of_row: np.ndarray  #: Each row's pattern.
    weights: np.ndarray  #: The sampling weight of one observation in each row.
    counts: np.ndarray  #: How many observations each row stands for.
    root: np.ndarray  #: The root of each pattern's total weight.
    clusters: np.ndarray | None  #: Each pattern's cluster.
    block: Block  #: A row of the basis for each pattern, times its `root`.

    @classmethod
    def of(cls, system: System) -> "Patterns":
        """Find the patterns of a system whose rows are in memory."""
        rows = system.design.partition
        basis, positions = rows.basis, rows.positions
        weights = rows.weight_column(basis.weights) / basis.weight_unit
        counts = rows.weight_column(basis.frequency)
        of_row = _pattern_ids(system, rows)
        root = np.sqrt(np.bincount(of_row, weights * counts))
        example = one_row_each(of_row)
        distinct = replace(rows.unweighted(), rows=positions[example], size=len(example))
        blocks = distinct.map(lambda block: block)
        dummies = [sparse.csr_array((len(root), 0))]
        if basis.dummy_sets:
            dummies = [block.sparse for block in blocks]
        whole = Block(np.hstack([block.dense for block in blocks]), sparse.vstack(dummies, "csr"))
        clusters = None if rows.clusters is None else rows.clusters[example]
        return cls(of_row, weights, counts, root, clusters, whole.scaled(root))

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Reduce unweighted variables × rows to what a projection needs: patterns × variables."""
        sums = [np.bincount(self.of_row, row * self.masses) for row in values]
        return np.column_stack(sums) / self.root[:, None]

    def spread(self, columns: np.ndarray) -> np.ndarray:
        """Give each row its pattern's unweighted value, as variables × rows."""
        return (columns.T / self.root).take(self.of_row, axis=1)

    @cached_property
    def masses(self) -> np.ndarray:
        """Each row's total weight."""
        return self.weights * self.counts

    def leverages(self, projection: Projection) -> np.ndarray:
        """Return the leverage of one observation in each row."""
        return self.weights * (projection.leverages / self.root**2)[self.of_row]

    def on_covariates(self, system: System) -> Projection:
        """Return P_W, the projection on the absorbed effects and the covariates."""
        return self._on(system, system.covariates)

    def on_instruments(self, system: System) -> Projection:
        """Return P, the projection on the absorbed effects, covariates and instruments."""
        if not (wide := system.wide):
            return self._on(system, np.r_[system.covariates, system.instruments])
        dummies = self.block.sparse @ wide.sparse
        return Projection.of(dummies, wide.exclusive_sets, self._columns(wide.dense), wide.span)

    def _on(self, system: System, columns: np.ndarray) -> Projection:
        """Return the projection on the effects and on the first independent `columns`.

        Plain dummies stay sparse, unless they are too nearly collinear for cross-products.
        """
        layout, q = system.design.layout, system.qr.q_on_basis[:, : len(columns)]
        basis_coefs, exclusive_sets = layout.sparse_columns(columns)
        dummies = self.block.sparse @ basis_coefs
        span = SparseSpan(dummies.T @ dummies, exclusive_sets)
        if span.pivots[layout.n_effect_levels :].min(initial=1) >= _LEAST_PIVOT:
            return Projection.of(
                dummies,
                exclusive_sets,
                self._columns(q[:, layout.exclusive_sets[columns] < 0]),
                span,
            )
        basis_coefs, exclusive_sets = layout.sparse_columns(columns[:0])
        return Projection.of(self.block.sparse @ basis_coefs, exclusive_sets, self._columns(q))

    def _columns(self, basis_coefs: np.ndarray) -> np.ndarray:
        """Evaluate dense columns for each pattern, unless they would take too much memory."""
        if len(self.root) * basis_coefs.shape[1] > MAX_BASIS_COEFS:
            raise InputError(
                f"{len(self.root):,} distinct rows and {basis_coefs.shape[1]:,} columns that are "
                "not plain dummies are too many: the product of these numbers must be at most "
                f"{MAX_BASIS_COEFS:,}. Write dummies as C(name) without contrasts, and centre any "
                "variable that multiplies them."
            )
        return self.block.times(basis_coefs).T


def design_columns(system: System, columns: np.ndarray) -> np.ndarray:
    """Return columns of the design as the user gave them, unweighted, as columns × rows."""
    rows, basis_coefs = system.design.partition, system.design.layout.basis_coefs[:, columns]
    rows, size = rows.unweighted(), rows.basis.n_sparse
    if not basis_coefs[:size].any():
        rows, basis_coefs = (
            replace(rows, basis=replace(rows.basis, dummy_sets=[])),
            basis_coefs[size:],
        )
    return np.hstack(rows.map(lambda block: block.times(basis_coefs)))


def _pattern_ids(system: System, rows: PartitionBlocks) -> np.ndarray:
    """Number each row's pattern. If few rows would share one, each row gets its own."""
    model, used = system.design.model, slice(None) if rows.rows is None else rows.rows
    in_z = (factor for term in model.covariates + model.instruments for factor in term)
    groupings = []
    for factor in dict.fromkeys([*in_z, *model.absorbed, *model.groups]):
        for codes in _as_codes(rows, factor, used):
            if codes is None or 2 * (int(codes.max()) + 1) > rows.size:
                return np.arange(rows.size)
            groupings.append(codes)
    return group_ids(groupings)


def _as_codes(
    rows: PartitionBlocks, factor: Expression, used: slice | np.ndarray
) -> Iterator[np.ndarray | None]:
    """Yield the codes of each of a factor's columns, or None for one that looks continuous."""
    if factor in rows.codes:
        yield rows.codes[factor][used]
    for column in rows.numbers.get(factor, {}).values():
        is_continuous = len(pd.unique(column[:_ROWS_TO_JUDGE_BY])) == _ROWS_TO_JUDGE_BY
        yield None if is_continuous else pd.factorize(column[used])[0]
