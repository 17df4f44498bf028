"""A design: a model laid out on its data, ready for passes over the rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from replication.errors import InputError, listing
from replication.iv.design import implicit_categoricals
from replication.iv.design.blocks import Block
from replication.iv.design.fixed_effect_stats import Combinations, drop_singletons
from replication.iv.design.layout import Basis, Layout, build_layout
from replication.iv.design.partition import Partition
from replication.iv.design.periods import as_periods
from replication.iv.design.sample import Sample, evaluate
from replication.iv.design.sample_stats import (
    SampleStats,
    check_types,
    scan_sample,
    with_standardisation_learned,
)
from replication.iv.design.sources import DataSource, FrameSource, open_source
from replication.iv.design.widths import is_wide, with_large_effects_absorbed
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model
from replication.thread_pool import with_one_blas_thread

T = TypeVar("T")

_FEW_COLUMNS, _MANY_ROWS = 128, 50_000


@dataclass(frozen=True)
class StreamedRows:
    """A source whose partitions are read and evaluated again at each pass."""

    model: Model
    source: DataSource
    singletons: dict[Expression, pd.Index] = field(default_factory=dict)

    def total(self, function: Callable[[Sample], T], stage: str) -> T:
        return self.source.total(partial(_on_sample, self.model, self.singletons, function), stage)


@dataclass(frozen=True)
class Design:
    model: Model
    layout: Layout
    stats: SampleStats
    rows: Partition | StreamedRows  #: a frame in memory is evaluated once
    #: The variables of a frame in memory. While they are held, pandas 3 copies before it writes.
    frame: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @property
    def nobs(self) -> int:
        return self.stats.observations

    @property
    def n_clusters(self) -> dict[str, int]:
        return self.n_groups if self.model.clusters else {}

    @property
    def n_groups(self) -> dict[str, int]:
        """The counts of clusters, or that of periods."""
        return {f.text: len(self.layout.basis.levels[f]) for f in self.model.groups}

    @property
    def periods(self) -> np.ndarray:
        """The value of `time` for each key that the blocks give."""
        assert self.model.time
        return as_periods(self.model.time.text, self.layout.basis.levels[self.model.time])

    def run_passes(self, work: Callable[[], T]) -> T:
        """Call `work`, which makes several passes, with BLAS held to one thread if that helps.

        Between two passes, a design of few columns would wake BLAS's threads for no gain, and
        they would spin through the next pass.
        """
        if len(self.layout.names) <= _FEW_COLUMNS and self.nobs >= _MANY_ROWS:
            return with_one_blas_thread(work)
        return work()

    def total(self, function: Callable[[Block], T], stage: str) -> T:
        """One pass: the sum of `function` over all blocks. It must be picklable for Dask."""
        if isinstance(self.rows, Partition):
            return self.rows.total(function)
        return self.rows.total(partial(_on_blocks, self.layout.basis, function), stage)


def build_design(
    model: Model, data: Any, wide_above: int | None = None, in_memory: bool = False
) -> Design:
    """An estimator that can fit wide designs says above how many columns a design is one.

    One that needs its rows `in_memory` has a Parquet table loaded, and must itself refuse Dask.
    """
    model, source = open_source(model, data, in_memory)
    if not isinstance(source, FrameSource):
        _require_rowwise(
            model.all_expressions, "in parts from Parquet or Dask", "load the data into pandas"
        )
    if model.frequency:
        _require_rowwise(model.all_expressions, "with frequency weights", "repeat the rows")
    model = with_standardisation_learned(model, source)
    rows, found = _counted(model, source)
    wide, notes = False, []
    if wide_above is not None and found.observations and is_wide(model, found, wide_above):
        wide, written, model = True, model, with_large_effects_absorbed(model, found)
        if model is not written:
            rows, found = _counted(model, source)
            notes.append(
                f"The dummies of {listing(e.text for e in model.absorbed[len(written.absorbed) :])}"
                " are too many to report beside so many instruments, so they were absorbed."
            )
    if found.fixed_effects.has_singletons and not model.keep_singletons:
        levels = {effect: found.levels[effect].values for effect in model.absorbed}
        lone = _over(rows, partial(Combinations.of, levels), "singletons").singletons(levels)
        rows = (
            drop_singletons(rows, lone)
            if isinstance(rows, Sample)
            else StreamedRows(model, source, lone)
        )
        found = _over(rows, partial(scan_sample, model), "counting")
    _check_rows(model, found)
    model = replace(
        model, cautions=(*model.cautions, *implicit_categoricals.dummies(model, found.levels))
    )
    layout = build_layout(model, found, wide)
    if isinstance(source, FrameSource) and isinstance(rows, Sample):
        partition = Partition.of(rows, layout.basis)
        return Design(model, layout, found, partition, source.frame, tuple(notes))
    return Design(model, layout, found, cast(StreamedRows, rows), notes=tuple(notes))


def without_rows(design: Design, unwanted: np.ndarray, reason: str) -> Design:
    """A design in memory, laid out again without those of its rows that `unwanted` marks."""
    assert isinstance(design.rows, Partition) and design.frame is not None
    model, sample = design.model, evaluate(design.model, design.frame)
    sample.keep[:] = False
    sample.keep[design.rows.positions[~unwanted]] = True
    sample.dropped = design.stats.dropped.copy()
    sample.dropped[reason] += int(unwanted.sum())
    found = scan_sample(model, sample)
    _check_rows(model, found)
    layout = build_layout(model, found, wide=design.layout.dummies is not None)
    return replace(design, layout=layout, stats=found, rows=Partition.of(sample, layout.basis))


def _counted(model: Model, source: DataSource) -> tuple[Sample | StreamedRows, SampleStats]:
    rows = (
        evaluate(model, source.frame)
        if isinstance(source, FrameSource)
        else StreamedRows(model, source)
    )
    found = _over(rows, partial(scan_sample, model), "counting")
    check_types(found)
    return rows, found


def _over(rows: Sample | StreamedRows, function: Callable[[Sample], Any], stage: str) -> Any:
    return function(rows) if isinstance(rows, Sample) else rows.total(function, stage)


def _on_sample(
    model: Model,
    singletons: dict[Expression, pd.Index],
    function: Callable[[Sample], T],
    frame: pd.DataFrame,
) -> T:
    return function(drop_singletons(evaluate(model, frame), singletons))


def _on_blocks(basis: Basis, function: Callable[[Block], T], sample: Sample) -> Any:
    return Partition.of(sample, basis).total(function) if sample.keep.any() else None


def _require_rowwise(expressions: list[Expression], where: str, remedy: str) -> None:
    for expression in expressions:
        if not expression.is_rowwise():
            raise InputError(
                f"{expression.text!r} may depend on other rows, so it cannot be computed exactly "
                f"{where}. Store it as a column, or {remedy}."
            )


def _check_rows(model: Model, found: SampleStats) -> None:
    if not found.observations:
        causes = ", ".join(f"{count:,} for {why}" for why, count in found.dropped.most_common(4))
        remedy = " ".join(found.all_cautions) or "Check those variables."
        raise InputError(
            f"No rows are left: dropped were {causes}. {remedy}"
            if causes
            else "The data have no rows. Check the file, or the filter that selected them."
        )
    for factor in model.clusters:
        if len(found.levels[factor].values) < 2:
            raise InputError(
                f"{factor.text!r} forms only one cluster, which gives no variance. Cluster by a "
                "finer variable, or not at all."
            )
    if model.time:
        as_periods(model.time.text, found.levels[model.time].values)
