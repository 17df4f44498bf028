"""Give the sample's rows one interface, whether they are in memory or streamed.

Both kinds can add up a function of each partition's `Sample`. Once a basis is chosen, both can add
up a function of each `Block` too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from mr2sls.design.blocks.block import Block
from mr2sls.design.blocks.partition import PartitionBlocks
from mr2sls.design.layout.basis import Basis
from mr2sls.design.sample.selection import Sample, evaluate
from mr2sls.design.sample.singletons import EffectLevels, drop_singletons
from mr2sls.design.sources import DataSource, FrameSource
from mr2sls.formula.model import Model

T = TypeVar("T")


@dataclass(frozen=True)
class RowsInMemory:
    """A frame in memory, on which the factors are evaluated once."""

    frame: pd.DataFrame
    sample: Sample

    def total(self, function: Callable[[Sample], T], progress_label: str) -> T:
        """Make a pass, and return the sum of `function` over the partitions' samples."""
        return function(self.sample)

    def without_singletons(self, singletons: EffectLevels) -> "RowsInMemory":
        """Return the rows without those in these levels of the effects. It is called only once."""
        return replace(self, sample=drop_singletons(self.sample, singletons))

    def as_blocks(self, basis: Basis) -> PartitionBlocks:
        """Return what serves the rows as blocks in this basis."""
        return PartitionBlocks.of(self.sample, basis)


@dataclass(frozen=True)
class StreamedRows:
    """Parquet or Dask data, whose partitions are read and evaluated again for each pass."""

    model: Model
    source: DataSource
    singletons: EffectLevels = field(default_factory=dict)
    frame: None = None  #: There is no frame of all the rows.

    def total(self, function: Callable[[Sample], T], progress_label: str) -> T:
        """Make a pass, and return the sum of `function` over the partitions' samples."""
        return self.source.total(
            partial(_on_sample, self.model, self.singletons, function), progress_label
        )

    def without_singletons(self, singletons: EffectLevels) -> "StreamedRows":
        """Return the rows without those in these levels of the effects. It is called only once."""
        return replace(self, singletons=singletons)

    def as_blocks(self, basis: Basis) -> "StreamedBlocks":
        """Return what serves the rows as blocks in this basis."""
        return StreamedBlocks(self, basis)


@dataclass(frozen=True)
class StreamedBlocks:
    """The blocks of streamed rows. Their counterpart in memory is `PartitionBlocks`."""

    rows: StreamedRows
    basis: Basis

    def total(self, function: Callable[[Block], T], progress_label: str) -> T:
        """Make a pass, and return the sum of `function` over the blocks."""
        return self.rows.total(partial(_on_blocks, self.basis, function), progress_label)


Rows = RowsInMemory | StreamedRows


def open_rows(model: Model, source: DataSource) -> Rows:
    """Return the source's rows. Those in memory are evaluated at once."""
    if isinstance(source, FrameSource):
        return RowsInMemory(source.frame, evaluate(model, source.frame))
    return StreamedRows(model, source)


# These are not closures, because Dask must pickle them.


def _on_sample(
    model: Model, singletons: EffectLevels, function: Callable[[Sample], T], frame: pd.DataFrame
) -> T:
    return function(drop_singletons(evaluate(model, frame), singletons))


def _on_blocks(basis: Basis, function: Callable[[Block], T], sample: Sample) -> Any:
    """Sum over one partition's blocks. An empty one gives None, which `add_up` skips."""
    return PartitionBlocks.of(sample, basis).total(function) if sample.keep.any() else None
