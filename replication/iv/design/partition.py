"""Cut one partition's sample into blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import sparse

from replication.errors import InputError
from replication.iv.design.blocks import Block, add_up
from replication.iv.design.coding import Product
from replication.iv.design.layout import Basis
from replication.iv.design.sample import Sample
from replication.iv.formula.expressions import Expression
from replication.thread_pool import map_and_combine

T = TypeVar("T")
Rows = slice | np.ndarray

#: Numbers in a block. At 2 MB it stays in the processor's cache, and Python's share is small.
_BLOCK_NUMBERS = 2**18
_FEWEST_ROWS = 2048
#: Threads pass the interpreter's lock between them at each column, so short columns cost more.
_LONG_COLUMN = 16_000
#: With many cells a block grows to this, since its sums are then large and slow to add.
_MOST_BLOCK_NUMBERS = 2**21
#: With more dense columns than this, BLAS's own threads do better than one for each block.
_WIDE = 256
_MOST_REPEATED = 50_000_000


@dataclass(frozen=True)
class Partition:
    basis: Basis
    numbers: dict[Expression, dict[str, np.ndarray]]
    codes: dict[Expression, np.ndarray]  #: positions in `basis.levels`
    size: int
    rows: np.ndarray | None  #: the rows that count, with any repeats; None for all
    clusters: np.ndarray | None  #: a key for each row that counts

    @classmethod
    def of(cls, sample: Sample, basis: Basis) -> "Partition":
        rows = None if sample.keep.all() else np.flatnonzero(sample.keep)
        kept: Rows = slice(None) if rows is None else rows
        codes = {factor: sample.codes(factor, basis.levels[factor]) for factor in sample.labels}
        clusters = None
        if basis.groups:
            shape = [len(basis.levels[factor]) for factor in basis.groups]
            clusters = np.ravel_multi_index([codes[f][kept] for f in basis.groups], shape)
        return cls(basis, sample.numbers, codes, int(sample.keep.sum()), rows, clusters)

    @property
    def positions(self) -> np.ndarray:
        return np.arange(self.size) if self.rows is None else self.rows

    def repeated(self) -> "Partition":
        """With frequency weights, the same sample with a row for each observation."""
        if not (frequency := self.basis.frequency):
            return self
        counts = self.numbers[frequency][frequency.text][self.positions].astype(np.int64)
        if counts.sum() > _MOST_REPEATED:
            raise InputError(
                f"frequency gives {counts.sum():,} observations, and at most {_MOST_REPEATED:,} "
                "can be taken one by one. Use tsls."
            )
        rows = np.repeat(self.positions, counts)
        clusters = None if self.clusters is None else np.repeat(self.clusters, counts)
        basis = replace(self.basis, frequency=None)
        return replace(self, basis=basis, size=len(rows), rows=rows, clusters=clusters)

    def total(self, function: Callable[[Block], T]) -> T:
        """The sum of `function` over this partition's blocks."""
        spans = self._spans()

        def on_block(span: slice) -> T:
            return function(self._block(span))

        if len(spans) == 1 or len(self.basis.products) > _WIDE:
            return add_up(map(on_block, spans))
        return map_and_combine(on_block, spans, add_up)

    def _spans(self) -> list[slice]:
        stored, cells = 1 + len(self.basis.products) + len(self.basis.cells), self.basis.constant
        # A block's sums have an entry for each cell, and for each pair of cells that meet, so a
        # block should have more rows than that.
        rows_a_cell = 16 if len(self.basis.cells) == 1 else 128
        most = max(
            _BLOCK_NUMBERS // stored,
            min(2 * _BLOCK_NUMBERS // stored, _LONG_COLUMN),
            _FEWEST_ROWS,
            min(rows_a_cell * cells, _MOST_BLOCK_NUMBERS // stored),
            2 * cells,
        )
        count = -(-self.size // most)
        return [slice(*ends) for ends in pairwise(self.size * k // count for k in range(count + 1))]

    @cached_property
    def _factors(self) -> list[list[np.ndarray]]:
        return [self._arrays(product) for product in self.basis.products]

    def _block(self, span: slice) -> Block:
        """Rows are scaled by the root of their weight, so that weights need no further code."""
        basis, count = self.basis, span.stop - span.start
        rows = span if self.rows is None else self.rows[span]
        dense = np.empty((1 + len(basis.products), count))
        dense[0] = 1
        for target, arrays, shift in zip(dense[1:], self._factors, basis.shifts, strict=True):
            np.subtract(_multiplied(arrays, rows), shift, out=target, dtype=float)
        if basis.weights:
            weights = self._product(((basis.weights, basis.weights.text),), rows)
            dense *= np.sqrt(np.divide(weights, basis.weight_unit, dtype=float))
        counts = None
        if basis.frequency:
            counts = self._product(((basis.frequency, basis.frequency.text),), rows).astype(float)
            dense *= np.sqrt(counts)
        cells = self._cells(rows, dense[0]) if basis.cells else None
        clusters = None if self.clusters is None else self.clusters[span]
        return Block(dense, cells, clusters, counts, tuple(each.size for each in basis.cells))

    def _cells(self, rows: Rows, root_weights: np.ndarray) -> sparse.csr_array:
        shape = (len(root_weights), len(self.basis.cells))
        indices, data, start = np.empty(shape, dtype=np.int32), np.empty(shape), 0
        for j, cells in enumerate(self.basis.cells):
            cell = self.codes[cells.factors[0]][rows].astype(np.int32)
            for factor, count in zip(cells.factors[1:], cells.shape[1:], strict=True):
                cell *= count
                cell += self.codes[factor][rows]
            indices[:, j] = cell + start
            data[:, j] = root_weights
            if cells.numbers:
                data[:, j] *= self._product(cells.numbers, rows)
            start += cells.size
        pointers = np.arange(0, data.size + 1, shape[1], dtype=np.int32)
        return sparse.csr_array((data.ravel(), indices.ravel(), pointers), shape=(shape[0], start))

    def _product(self, product: Product, rows: Rows) -> np.ndarray:
        return _multiplied(self._arrays(product), rows)

    def _arrays(self, product: Product) -> list[np.ndarray]:
        return [self.numbers[factor][name] for factor, name in product]


def _multiplied(arrays: list[np.ndarray], rows: Rows) -> np.ndarray:
    result = arrays[0][rows]
    for array in arrays[1:]:
        result = np.multiply(result, array[rows], dtype=float)
    return result
