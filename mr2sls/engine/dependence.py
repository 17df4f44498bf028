"""Sum moments over the rows that may be correlated, and turn those sums into Ω.

Rows are independent, or clustered in one or two ways, or correlated over time. A *group* is a
cluster or a period, and a *cell* holds the rows that share both of two clusters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mr2sls.design.adding import add_up
from mr2sls.design.blocks.block import Block, CrossProducts, Groups
from mr2sls.design.build import Design

#: So many numbers are held at once when the groups' sums are expanded into moments.
_EXPANDED_NUMBERS = 2**20


@dataclass(frozen=True)
class _GroupSums:
    """Rows of sums for the groups that have been met so far. A group may be in several parts."""

    parts: tuple[Block, ...]
    n_groups: int  #: How many groups there can be in all.

    def __add__(self, other: "_GroupSums") -> "_GroupSums":
        both = _GroupSums(self.parts + other.parts, self.n_groups)
        has_many_repeats = sum(part.dense.shape[1] for part in both.parts) > 2 * self.n_groups
        return _GroupSums((both.block,), self.n_groups) if has_many_repeats else both

    @cached_property
    def block(self) -> Block:
        """The sums with one row for each group."""
        if len(self.parts) == 1:
            return self.parts[0]
        dense, dummies, keys = zip(
            *((p.dense, p.sparse, p.clusters) for p in self.parts), strict=True
        )
        stacked = Block(
            np.hstack(dense), None if dummies[0] is None else sparse.vstack(dummies, "csr")
        )
        return stacked.sums_by(Groups.of(np.concatenate(keys)))


@dataclass(frozen=True)
class Dependence:
    """What a block must know of the design in order to sum its moments."""

    n_groups: tuple[int, ...]  #: It has a count for each way, and none for independent rows.
    cells_are_rows: bool  #: If so, two-way clusters need no sums for their cells.

    @classmethod
    def of(cls, design: Design, by_cell: bool) -> "Dependence":
        n_groups = tuple(design.n_groups.values())
        may_skip_cells = len(n_groups) == 2 and design.frame is not None and not by_cell
        return cls(n_groups, may_skip_cells and design.partition.has_one_row_per_cluster)

    def summer(self, block: Block) -> Callable[[Block, bool], tuple[Any, ...]]:
        """Return a function that gives this block's share of a `MomentSums`, for any moments."""
        keys = [] if block.clusters is None else [block.clusters]
        if len(self.n_groups) == 2:
            first = keys[0] // self.n_groups[1]
            keys = [first, keys[0] - first * self.n_groups[1], *keys[self.cells_are_rows :]]
        groupings = list(map(Groups.of, keys))
        counts = [*self.n_groups, 0]  # the number of cells is unknown, so they are always merged

        def add_up_rows(moments: Block, only_diagonal: bool) -> tuple[Any, ...]:
            tables = tuple(
                _GroupSums((moments.sums_by(groups),), count)
                for groups, count in zip(groupings, counts, strict=False)
            )
            if groupings and not self.cells_are_rows:
                return tables, None
            if not groupings and block.frequency is not None:
                # The row stands for f observations with moments m/f, which add f (m/f)(m/f)′ to Ω.
                moments = moments.scaled(block.frequency**-0.5)
            return tables, _squares(moments.dense) if only_diagonal else moments.cross_products()

        return add_up_rows


@dataclass(frozen=True)
class MomentSums:
    """One recipe's moments, summed over all the rows."""

    design: Design
    _by_group: tuple[_GroupSums, ...]  #: The sums for each way, and then any for the cells.
    _by_row: Any  #: Σ m m′ or its diagonal, if the rows are independent or are the cells.
    _basis_coefs: np.ndarray | None

    def omega(self) -> np.ndarray:
        """Return Ω."""
        if self.design.model.time:
            codes, table = self.table()
            omega = table.T @ kernel_sums(self.design, codes, table)
            return (omega + omega.T) / 2
        parts = [
            add_up(table @ table.T for table in self._expanded(sums.block))
            for sums in self._by_group
        ]
        if isinstance(rows := self._by_row, CrossProducts):
            parts.append(rows.dense if self._basis_coefs is None else rows.of(self._basis_coefs))
        # Cameron, Gelbach and Miller's two-way rule: one way, plus the other, less their overlap.
        return parts[0] if len(parts) == 1 else parts[0] + parts[1] - parts[2]

    def largest_variances(self) -> np.ndarray:
        """Return Ω's diagonal. With two-way clusters, it is the larger of the two one-way ones."""
        if self.design.model.time:
            codes, table = self.table()
            return np.einsum("gi,gi->i", table, kernel_sums(self.design, codes, table))
        if not self._by_group:
            return self._by_row
        return np.max([_squares(self.table(way)[1].T) for way in self.ways], axis=0)

    @property
    def ways(self) -> range:
        """The positions of the cluster variables, or of the period."""
        return range(len(self.design.model.groups))

    def table(self, way: int = -1) -> tuple[np.ndarray, np.ndarray]:
        """Return the groups' codes, and their sums as groups × moments. By default, the finest."""
        sums = self._by_group[way].block
        assert sums.clusters is not None
        coefs = self._basis_coefs
        return sums.clusters, (sums.dense if coefs is None else sums.times(coefs)).T

    def of_dummies(self) -> Iterator[tuple[int, np.ndarray | None, Any]]:
        """Yield the parts of Ω for the sparse columns of the basis, each with its sign.

        A part is the groups' codes and their sums, or else None and the products of the rows.
        """
        signs = iter([1, 1, -1])
        for sums in self._by_group:
            yield next(signs), sums.block.clusters, sums.block.sparse
        if self._by_row is not None:
            yield next(signs), None, self._by_row.sparse.matrix

    def _expanded(self, sums: Block) -> Iterator[np.ndarray]:
        """Yield the groups' sums as moments × groups, for a few groups at a time."""
        if (coefs := self._basis_coefs) is None:
            yield sums.dense
            return
        step = max(_EXPANDED_NUMBERS // coefs.shape[1], 1)
        for span in (slice(start, start + step) for start in range(0, sums.dense.shape[1], step)):
            yield sums.rows(span).times(coefs)


def kernel_sums(design: Design, codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return for each group or cell the sum over those that it may be correlated with.

    Periods get Bartlett weights, and clusters a weight of one. Then Ω = table′ · result. `codes`
    and `table` are from `MomentSums.table`.
    """
    if bandwidth := design.model.bandwidth:
        return bartlett(table, design.periods[codes], bandwidth)
    if len(design.n_clusters) == 1:
        return table
    # A pair of clusters is correlated with those that share either one, and counts itself once.
    ways = np.unravel_index(codes, list(design.n_clusters.values()))
    return sum(pd.DataFrame(table).groupby(way).transform("sum").to_numpy() for way in ways) - table


def _squares(values: np.ndarray) -> np.ndarray:
    """Return the sum of the squares in each row of the array."""
    return np.vecdot(values, values)


def bartlett(sums: np.ndarray, times: np.ndarray, bandwidth: int) -> np.ndarray:
    """Return Σₛ max(0, 1 − |s − t|/B) gₛ for each period t, in a time that does not grow with B.

    That weight is the share of the windows of B periods holding s that also hold t. A sliding
    window's sum changes only when a period enters or leaves it.
    """
    # A period enters the window at its own time, and leaves it B later.
    event_times = np.concatenate([times, times + bandwidth])
    order = np.argsort(event_times, kind="stable")
    window_sums = np.cumsum(np.concatenate([sums, -sums])[order], axis=0)
    # Each window sum lasts until the next event. Add up those from t's entry to its exit.
    window_sums *= np.diff(event_times[order], append=event_times.max())[:, None] / bandwidth
    total_before_event = np.cumsum(window_sums, axis=0) - window_sums
    rank_of_entry, rank_of_exit = np.split(np.argsort(order), 2)
    return total_before_event[rank_of_exit] - total_before_event[rank_of_entry]
