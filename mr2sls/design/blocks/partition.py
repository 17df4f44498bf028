"""Cut the sample of one partition into blocks of rows, and compute on those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from mr2sls.design.adding import add_up
from mr2sls.design.blocks.block import Block
from mr2sls.design.layout.basis import Basis
from mr2sls.design.layout.coding import Product
from mr2sls.design.sample.selection import Sample
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.thread_pool import map_and_combine

T = TypeVar("T")
U = TypeVar("U")

#: A block has about this many numbers. At 2 MB it stays in the processor's cache.
_BLOCK_NUMBERS = 2**18
_FEWEST_ROWS = 2048
#: Threads pass the interpreter's lock between them at each column, so shorter columns cost more.
_LONG_COLUMN = 16_000
#: With many dummies a block grows to this, since its sums are then large and slow to add.
_MOST_BLOCK_NUMBERS = 2**21
#: With more dense columns than this, BLAS's own threads do better than one for each block.
_BLAS_THREADS_ABOVE = 256
_MOST_REPEATED = 50_000_000


@dataclass(frozen=True)
class PartitionBlocks:
    """The kept rows of one partition, which it serves as blocks. A frame is one partition."""

    basis: Basis
    numbers: dict[Expression, dict[str, np.ndarray]]  #: They have all rows, as in `Sample`.
    codes: dict[Expression, np.ndarray]  #: They have all rows, and point into `basis.levels`.
    size: int  #: The number of rows that are used.
    rows: np.ndarray | None  #: Their positions, with any repeats, or None if all rows are used.
    clusters: np.ndarray | None  #: For each used row, one code for its cluster or pair of clusters.
    #: Whether a block's sums have an entry for each dummy. If not, the blocks can be smaller.
    sums_dummies: bool = True

    @classmethod
    def of(cls, sample: Sample, basis: Basis) -> "PartitionBlocks":
        """Recode a partition's sample to the levels of the whole design."""
        rows = None if sample.keep.all() else np.flatnonzero(sample.keep)
        codes = {factor: sample.codes(factor, basis.levels[factor]) for factor in sample.categories}
        clusters = None
        if basis.groups:
            clusters = sample.kept(codes[basis.groups[0]]).astype(np.intp)
            for second in basis.groups[1:]:
                clusters = clusters * len(basis.levels[second]) + sample.kept(codes[second])
        return cls(basis, sample.numbers, codes, int(np.count_nonzero(sample.keep)), rows, clusters)

    @property
    def positions(self) -> np.ndarray:
        """The positions of the used rows among all the partition's rows."""
        return np.arange(self.size) if self.rows is None else self.rows

    @cached_property
    def has_one_row_per_cluster(self) -> bool:
        """Whether no two rows share a code in `clusters`, as in a panel clustered both ways."""
        assert self.clusters is not None
        return _is_rising(self.clusters) or _is_rising(np.sort(self.clusters))

    def used(self, values: Any) -> Any:
        """Return the used rows' entries of an array or index that has all rows."""
        return values if self.rows is None else values[self.rows]

    def weight_column(self, weights: Expression | None) -> np.ndarray:
        """Return the used rows' sampling or frequency weights, or ones if there are none."""
        if weights is None:
            return np.ones(self.size)
        return self.numbers[weights][weights.text][self.positions].astype(float)

    def unweighted(self) -> "PartitionBlocks":
        """Return the same rows without weights, frequencies or clusters."""
        return replace(self, basis=replace(self.basis, weights=None, frequency=None), clusters=None)

    def repeated(self) -> "PartitionBlocks":
        """Return the same sample with each row repeated as often as its frequency weight says."""
        if not self.basis.frequency:
            return self
        counts = self.weight_column(self.basis.frequency).astype(np.int64)
        if counts.sum() > _MOST_REPEATED:
            raise InputError(
                f"frequency gives {counts.sum():,} observations, but this estimator repeats the "
                f"rows, and allows at most {_MOST_REPEATED:,}. Use tsls."
            )
        rows = np.repeat(self.positions, counts)
        clusters = None if self.clusters is None else np.repeat(self.clusters, counts)
        basis = replace(self.basis, frequency=None)
        return replace(self, basis=basis, size=len(rows), rows=rows, clusters=clusters)

    def total(self, function: Callable[[Block], T], progress_label: str = "") -> T:
        """Return the sum of `function` over the blocks. There is no progress bar to label."""
        return self._map_blocks(function, add_up)

    def map(self, function: Callable[[Block], T]) -> list[T]:
        """Return the value of `function` for each block, in the order of the rows."""
        return self._map_blocks(function, list)

    def _map_blocks(self, function: Callable[[Block], T], combine: Callable[[Iterator[T]], U]) -> U:
        spans = self._spans()

        def on_block(span: slice) -> T:
            return function(self.block(span))

        if len(spans) == 1 or len(self.basis.products) > _BLAS_THREADS_ABOVE:
            return combine(map(on_block, spans))
        return map_and_combine(on_block, spans, combine)

    def _spans(self) -> list[slice]:
        """Divide the used rows evenly into blocks of a size that suits the basis."""
        basis = self.basis
        numbers_per_row = 1 + len(basis.products) + len(basis.dummy_sets)
        # A block should have more rows than its sums have entries. They may have one for each dummy
        # and each pair of dummies that meet, and for each cluster unless the rows are in order.
        rows_per_dummy = 16 if len(basis.dummy_sets) == 1 else 128
        entries = basis.n_sparse if self.sums_dummies else self._clusters_in_any_block
        most_numbers = _MOST_BLOCK_NUMBERS // (1 if self.sums_dummies else 2)
        most_rows = max(
            _BLOCK_NUMBERS // numbers_per_row,
            min(2 * _BLOCK_NUMBERS // numbers_per_row, _LONG_COLUMN),
            _FEWEST_ROWS,
            min(rows_per_dummy * basis.n_sparse, most_numbers // numbers_per_row),
            2 * entries,
        )
        count = -(-self.size // most_rows)
        count += count % 2 if count > 1 else 0  # so that the last block does not run alone
        return [slice(*ends) for ends in pairwise(self.size * k // count for k in range(count + 1))]

    @property
    def _clusters_in_any_block(self) -> int:
        """The number of clusters that a block may meet, or 0 if they come one after the other."""
        if self.clusters is None or (self.clusters[1:] >= self.clusters[:-1]).all():
            return sum(len(self.basis.levels[second]) for second in self.basis.groups[1:])
        return sum(len(self.basis.levels[factor]) for factor in self.basis.groups)

    @cached_property
    def _product_arrays(self) -> list[list[np.ndarray]]:
        return [self._arrays(product) for product in self.basis.products]

    def block(self, span: slice | np.ndarray) -> Block:
        """Build the block of these used rows, each scaled by the root of its weight."""
        basis = self.basis
        rows = span if self.rows is None else self.rows[span]
        count = span.stop - span.start if isinstance(span, slice) else len(span)
        dense = np.empty((1 + len(basis.products), count))
        dense[0] = 1
        for column, arrays, shift in zip(
            dense[1:], self._product_arrays, basis.shifts, strict=True
        ):
            np.subtract(_multiplied(arrays, rows), shift, out=column, dtype=float)
        if basis.weights:
            weights = self.numbers[basis.weights][basis.weights.text][rows]
            dense *= np.sqrt(np.divide(weights, basis.weight_unit, dtype=float))
        counts = None
        if basis.frequency:
            counts = self.numbers[basis.frequency][basis.frequency.text][rows].astype(float)
            dense *= np.sqrt(counts)
        dummies = self._dummies(rows, root_weights=dense[0]) if basis.dummy_sets else None
        clusters = None if self.clusters is None else self.clusters[span]
        sizes = tuple(each.size for each in basis.dummy_sets)
        are_plain = not any(each.numbers for each in basis.dummy_sets)
        return Block(dense, dummies, clusters, counts, sizes, are_plain)

    def _dummies(self, rows: slice | np.ndarray, root_weights: np.ndarray) -> sparse.csr_array:
        """Build the sparse columns, in which each row has one entry in each set of dummies."""
        shape = (len(root_weights), len(self.basis.dummy_sets))
        indices, data, start = np.empty(shape, dtype=np.int32), np.empty(shape), 0
        for j, dummies in enumerate(self.basis.dummy_sets):
            combination = self.codes[dummies.factors[0]][rows]
            for factor, count in zip(dummies.factors[1:], dummies.shape[1:], strict=True):
                combination = np.multiply(combination, count, dtype=np.int32)
                combination += self.codes[factor][rows]
            np.add(combination, start, out=indices[:, j], dtype=np.int32)
            data[:, j] = root_weights
            if dummies.numbers:
                data[:, j] *= _multiplied(self._arrays(dummies.numbers), rows)
            start += dummies.size
        pointers = np.arange(0, data.size + 1, shape[1], dtype=np.int32)
        return sparse.csr_array((data.ravel(), indices.ravel(), pointers), shape=(shape[0], start))

    def _arrays(self, product: Product) -> list[np.ndarray]:
        return [self.numbers[factor][name] for factor, name in product]


def _is_rising(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _multiplied(arrays: list[np.ndarray], rows: slice | np.ndarray) -> np.ndarray:
    result = arrays[0][rows]
    for array in arrays[1:]:
        result = np.multiply(result, array[rows], dtype=float)
    return result
