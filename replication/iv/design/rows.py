"""Give the sample's rows one interface, whether they are in memory or streamed.

Both kinds can add up a function of each partition's `Sample`. Once a basis is chosen, both can add
up a function of each `Block` too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from replication.errors import InputError
from replication.iv.design.basis import Basis
from replication.iv.design.blocks import Block
from replication.iv.design.partition import PartitionBlocks
from replication.iv.design.sample import Sample, evaluate
from replication.iv.design.singletons import EffectLevels, drop_singletons
from replication.iv.design.sources import DataSource, FrameSource
from replication.iv.formula.model import Model

T = TypeVar("T")


@dataclass(frozen=True)
class RowsInMemory:
    """A frame in memory, on which the factors are evaluated once."""

    frame: pd.DataFrame
    sample: Sample

    def total(self, function: Callable[[Sample], T], progress_label: str) -> T:
        return function(self.sample)

    def without_singletons(self, singletons: EffectLevels) -> "RowsInMemory":
        return replace(self, sample=drop_singletons(self.sample, singletons))

    def as_blocks(self, basis: Basis) -> PartitionBlocks:
        return PartitionBlocks.of(self.sample, basis)


@dataclass(frozen=True)
class StreamedRows:
    """Parquet or Dask data, whose partitions are read and evaluated again for each pass."""

    model: Model
    source: DataSource
    singletons: EffectLevels = field(default_factory=dict)
    frame: None = None  #: There is no frame of all the rows.

    def total(self, function: Callable[[Sample], T], progress_label: str) -> T:
        return self.source.total(
            partial(_on_sample, self.model, self.singletons, function), progress_label
        )

    def without_singletons(self, singletons: EffectLevels) -> "StreamedRows":
        return replace(self, singletons=singletons)

    def as_blocks(self, basis: Basis) -> "StreamedBlocks":
        return StreamedBlocks(self, basis)


@dataclass(frozen=True)
class StreamedBlocks:
    """The blocks of streamed rows. It has `total` in common with a `PartitionBlocks`."""

    rows: StreamedRows
    basis: Basis

    def total(self, function: Callable[[Block], T], progress_label: str) -> T:
        return self.rows.total(partial(_on_blocks, self.basis, function), progress_label)


Rows = RowsInMemory | StreamedRows


def open_rows(model: Model, source: DataSource) -> Rows:
    """Return the source's rows. Those in memory are evaluated at once."""
    if isinstance(source, FrameSource):
        return RowsInMemory(source.frame, evaluate(model, source.frame))
    return StreamedRows(model, source)


def check_rowwise(model: Model, source: DataSource) -> None:
    """Refuse code that looks at other rows, where rows are streamed or stand for several."""
    if not isinstance(source, FrameSource):
        where, remedy = "in parts from Parquet or Dask", "load the data into pandas"
    elif model.frequency:
        where, remedy = "with frequency weights", "repeat the rows"
    else:
        return
    for expression in model.all_expressions:
        if not expression.is_rowwise():
            raise InputError(
                f"{expression.text!r} may depend on other rows, so it cannot be computed exactly "
                f"{where}. Store it as a column, or {remedy}."
            )


# These are not closures, because Dask must pickle them.


def _on_sample(
    model: Model, singletons: EffectLevels, function: Callable[[Sample], T], frame: pd.DataFrame
) -> T:
    return function(drop_singletons(evaluate(model, frame), singletons))


def _on_blocks(basis: Basis, function: Callable[[Block], T], sample: Sample) -> Any:
    return PartitionBlocks.of(sample, basis).total(function) if sample.keep.any() else None
