"""Build a design, which is a model laid out on its data and ready for passes over the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mr2sls.design.blocks.block import Block
from mr2sls.design.blocks.partition import PartitionBlocks
from mr2sls.design.layout import widths
from mr2sls.design.layout.columns import Layout, build_layout
from mr2sls.design.rows import Rows, StreamedBlocks, open_rows
from mr2sls.design.sample import implicit_categoricals
from mr2sls.design.sample.sample_stats import SampleStats, check_types, scan_sample
from mr2sls.design.sample.selection import evaluate
from mr2sls.design.sample.singletons import Combinations
from mr2sls.design.sources import DataSource, FrameSource, open_source
from mr2sls.design.standardisation import with_standardisation_learned
from mr2sls.errors import InputError, listing
from mr2sls.formula.model import Model
from mr2sls.thread_pool import with_one_blas_thread

T = TypeVar("T")

#: A design with at most so many columns and at least so many rows gives BLAS one thread.
_NARROW_DESIGN, _MANY_ROWS = 128, 50_000


@dataclass(frozen=True)
class Design:
    """A model, the columns that it gives on the data, and the rows of those columns."""

    model: Model
    layout: Layout
    stats: SampleStats
    blocks: PartitionBlocks | StreamedBlocks
    #: The variables, or None if they are streamed. While they are held, pandas 3 copies the user's
    #: frame before it writes to it.
    frame: pd.DataFrame | None
    notes: tuple[str, ...] = ()  #: Sentences for the summary.

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.stats.nobs

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of levels of each cluster variable, or of the period."""
        return {f.text: len(self.layout.basis.levels[f]) for f in self.model.groups}

    @property
    def n_clusters(self) -> dict[str, int]:
        """The number of levels of each cluster variable."""
        return self.n_groups if self.model.clusters else {}

    @property
    def periods(self) -> np.ndarray:
        """The period, counted from the first, for each code in a block's `clusters`."""
        assert self.model.time
        return _as_periods(self.model.time.text, self.layout.basis.levels[self.model.time])

    @property
    def partition(self) -> PartitionBlocks:
        """All the rows, for a design that is known to be in memory."""
        assert isinstance(self.blocks, PartitionBlocks)
        return self.blocks

    def total(self, function: Callable[[Block], T], progress_label: str) -> T:
        """Make one pass, and return the sum of `function` over all blocks.

        Dask must be able to pickle the function. Only Parquet shows a bar for a pass.
        """
        return self.blocks.total(function, progress_label)

    def for_sums_without_dummies(self) -> "Design":
        """Return the design in smaller blocks, for a pass that keeps no sum for each dummy."""
        if self.frame is None:
            return self
        return replace(self, blocks=replace(self.partition, sums_dummies=False))

    def run_passes(self, work: Callable[[], T]) -> T:
        """Call `work`, which makes several passes, with BLAS held to one thread if that helps.

        Between two passes, a design of few columns would wake BLAS's threads for no gain. They
        would spin through the next pass, which costs a sixth of the time on the census data.
        """
        if len(self.layout.names) <= _NARROW_DESIGN and self.nobs >= _MANY_ROWS:
            return with_one_blas_thread(work)
        return work()


def build_design(
    model: Model, data: Any, wide_above: int | None = None, dask_refusal: str | None = None
) -> Design:
    """Open the data, choose the sample, and lay the model out on it.

    An estimator that uses the instruments only through the projection on them can fit wide designs.
    It passes `wide_above`, the number of columns above which a design is wide. One that needs all
    rows in memory passes its message for refusing Dask.
    """
    model, source = open_source(model, data, dask_refusal)
    _check_rowwise(model, streamed=not isinstance(source, FrameSource))
    model = with_standardisation_learned(model, source)
    rows, stats = _scan(model, source)

    wide = wide_above is not None and stats.nobs > 0 and widths.is_wide(model, stats, wide_above)
    notes: tuple[str, ...] = ()
    if wide and (absorbing := widths.with_large_effects_absorbed(model, stats)) is not model:
        names = listing(effect.text for effect in absorbing.absorbed[len(model.absorbed) :])
        notes = (
            f"The dummies of {names} are too many to report in a model with so many instruments, "
            "so they were absorbed.",
        )
        model = absorbing
        rows, stats = _scan(model, source)

    if stats.fixed_effects.has_singletons and not model.keep_singletons:
        rows = _without_singletons(model, rows, stats)
        stats = rows.total(partial(scan_sample, model), "counting")
    _check_sample(model, stats)
    model = model.with_warnings(*implicit_categoricals.find_warnings(model, stats.levels))
    layout = build_layout(model, stats, wide)
    return Design(model, layout, stats, rows.as_blocks(layout.basis), rows.frame, notes)


def without_rows(design: Design, unwanted: np.ndarray, reason: str) -> Design:
    """Lay out a design in memory again, without those of its rows that `unwanted` marks."""
    model, sample = design.model, evaluate(design.model, design.frame)
    sample.keep[:] = False
    sample.keep[design.partition.positions[~unwanted]] = True
    sample.dropped = design.stats.dropped.copy()
    sample.dropped[reason] += int(unwanted.sum())
    stats = scan_sample(model, sample)
    _check_sample(model, stats)
    layout = build_layout(model, stats, wide=design.layout.wide_dummies is not None)
    return replace(
        design, layout=layout, stats=stats, blocks=PartitionBlocks.of(sample, layout.basis)
    )


def _check_rowwise(model: Model, streamed: bool) -> None:
    """Refuse code such as x - x.mean() if it would see only some of the observations at a time."""
    if streamed:
        where, remedy = "when Parquet or Dask data are read in parts", "load the data into pandas"
        remedy += " and repeat the rows" if model.frequency else ""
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


def _scan(model: Model, source: DataSource) -> tuple[Rows, SampleStats]:
    """Make the first pass over the rows."""
    rows = open_rows(model, source)
    stats = rows.total(partial(scan_sample, model), "counting")
    check_types(stats)
    return rows, stats


def _without_singletons(model: Model, rows: Rows, stats: SampleStats) -> Rows:
    levels = {effect: stats.levels[effect].values for effect in model.absorbed}
    combinations = rows.total(partial(Combinations.of, levels), "singletons")
    assert combinations is not None
    counts = {effect: stats.fixed_effects.observations(effect, levels[effect]) for effect in levels}
    return rows.without_singletons(combinations.singletons(levels, counts))


def _check_sample(model: Model, stats: SampleStats) -> None:
    """Refuse a sample that has no rows, only one cluster, or periods that cannot be counted."""
    if not stats.nobs:
        causes = ", ".join(f"{count:,} for {why}" for why, count in stats.dropped.most_common(4))
        if not causes:
            raise InputError(
                "The data have no rows. Check the file, or the filter that selected them."
            )
        remedy = " ".join(map(str, stats.warnings.final())) or "Check those variables."
        raise InputError(f"No rows are left, because all were dropped ({causes}). {remedy}")
    for factor in model.clusters:
        if len(stats.levels[factor].values) < 2:
            raise InputError(
                f"{factor.text!r} forms only one cluster, so no variance can be estimated. Cluster "
                "by a variable with more values, or do not cluster."
            )
    if model.time:
        _as_periods(model.time.text, stats.levels[model.time].values)


def _as_periods(name: str, values: pd.Index) -> np.ndarray:
    """Convert the values of `time` to whole numbers whose differences count periods."""
    if len(values) < 2:
        raise InputError(
            f"time {name!r} has only one period, so no variance can be estimated. Remove the time "
            "option."
        )
    if isinstance(values, pd.PeriodIndex):
        return (values.asi8 - values.asi8.min()) / values.freq.n
    numbers = np.asarray(values.tolist())
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        raise InputError(
            f"time {name!r} does not hold whole numbers, so the length of a period is unknown. "
            "Number the periods, such as 12 * year + month, or convert dates with "
            ".dt.to_period('M')."
        )
    return (numbers - numbers.min()).astype(float)
