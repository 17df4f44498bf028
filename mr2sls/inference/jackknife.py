"""The adjusted delete-one jackknife of 2SLS. docs/jackknife.md has the method and its coverage.

With Δ_g for the change in the estimate when cluster g is deleted, the plain jackknife's variance is
(G − 1)/G × Σ Δ_g Δ_g′. The adjusted standard error is √(Σ Δ_g²)/a, and goes with Student's t on K
degrees of freedom. `leave_out.deletion` gives Δ_g, or `leave_out.refits` where that is inaccurate,
and `satterthwaite` gives a and K.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mr2sls.design.build import Design
from mr2sls.design.group_ids import group_ids
from mr2sls.design.sample.levels import positions_in
from mr2sls.engine.effects.uneven_weights import too_uneven
from mr2sls.engine.identification import System
from mr2sls.errors import InputError
from mr2sls.inference.satterthwaite import Piece, RefittedForms, scale_and_df
from mr2sls.leave_out import cluster_stacks, refits
from mr2sls.leave_out.deletion import DeletionColumns, Deletions, delete
from mr2sls.leave_out.refitted_effects import RefittedEffects
from mr2sls.progress import progress_bar, tracked
from mr2sls.thread_pool import map_and_combine

#: A time series is cut into this many blocks of periods. No other number has been simulated.
TIME_BLOCKS = 10
#: The jackknife is refused if it would hold more numbers (4 GB) or multiply more often than this.
MOST_NUMBERS, MOST_MULTIPLICATIONS = 5e8, 2e12


class Grouping(NamedTuple):
    """One way of dividing the rows into the parts that are deleted."""

    codes: np.ndarray | None  #: Each used row's part, or None if rows are deleted one by one.
    labels: pd.Index


@dataclass(frozen=True)
class Jackknife:
    """The jackknife's results, without the names of the coefficients."""

    variances: np.ndarray  #: The squares of the adjusted standard errors.
    df: np.ndarray
    plain: np.ndarray  #: The plain jackknife's covariance matrix.
    labels: pd.Index  #: What was deleted.
    deletions: Deletions  #: It has an entry for each of the `labels`.


def jackknife(system: System, beta: np.ndarray) -> Jackknife:
    """Compute the jackknife of the 2SLS estimate `beta`, as the model's clusters or time ask."""
    _check_design(system)
    groupings = list(_groupings(system.design))
    effects = [RefittedEffects.of(system.qr, grouping.codes) for grouping in groupings]
    for grouping, refitted in zip(groupings, effects, strict=True):
        if refitted.have_closed_form:
            _check_size(system, grouping, refitted)
    system.qr.check_unchanged()
    ways = [_one_way(system, beta, *pair) for pair in zip(groupings, effects, strict=True)]
    return ways[0] if len(ways) == 1 else _two_way(*ways)


def _groupings(design: Design) -> Iterator[Grouping]:
    """Yield the one grouping, or for two-way clusters each way and then their cells."""
    rows, model = design.partition, design.model
    if model.time:
        yield _blocks_of_periods(design)
    elif not model.clusters:
        assert design.frame is not None
        yield Grouping(None, rows.used(design.frame.index))
    for variable in model.clusters:
        labels = design.stats.levels[variable].sorted()
        recoding = positions_in(labels, rows.basis.levels[variable])
        labels = labels.to_flat_index().rename(variable.text)
        yield Grouping(recoding[rows.used(rows.codes[variable])], labels)
    if len(model.clusters) == 2:
        cells = group_ids(rows.used(rows.codes[variable]) for variable in model.clusters)
        yield Grouping(cells, pd.RangeIndex(cells.max() + 1))


def _blocks_of_periods(design: Design) -> Grouping:
    """Cut the periods that occur into consecutive blocks of nearly equal length."""
    rows, time, order = design.partition, design.model.time, np.argsort(design.periods)
    assert time
    blocks, periods = np.array_split(order, min(TIME_BLOCKS, len(order))), rows.basis.levels[time]
    block_of = np.empty_like(order)
    block_of[order] = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    labels = [" to ".join(map(str, periods[block[[0, -1]]].unique())) for block in blocks]
    return Grouping(block_of[rows.clusters], pd.Index(labels, name=time.text))


def _one_way(
    system: System, beta: np.ndarray, grouping: Grouping, effects: RefittedEffects
) -> Jackknife:
    n_parts, progress = len(grouping.labels), system.design.model.progress
    covariates, instruments = np.zeros((2, n_parts), np.int32)
    shifts = np.empty((len(beta), n_parts)).T
    found = Deletions(shifts, covariates, instruments, np.zeros(n_parts, dtype=bool))
    parts = np.arange(n_parts) if grouping.codes is None else grouping.codes.astype(np.intp)
    dense = effects.dense_columns() if effects.have_closed_form else system.qr.q[:, :0]
    columns, counts = DeletionColumns.of(system, beta, dense), np.ones(n_parts)
    pieces: list[Piece] = []
    in_doubt = np.ones(n_parts, dtype=bool)
    if effects.have_closed_form:
        pieces, in_doubt = _in_closed_form(effects, columns, grouping, found)
        in_doubt |= _has_unexplained_loss(system, effects, parts, found)
        for piece in pieces:
            counts[piece.clusters] = piece.counts
    elif grouping.codes is None and system.design.model.frequency:
        raise too_uneven(system.design, "delete single observations", "repeat the rows")

    in_doubt &= counts == 1
    while True:
        refitted = None
        if len(chosen := np.flatnonzero(in_doubt)):
            refitted = _by_refitting(system, beta, columns, parts, chosen, found)
            for piece in pieces:
                piece.counts[in_doubt[piece.clusters]] = 0
        adjust = partial(scale_and_df, pieces, refitted, effects.crossing, columns.to_beta)
        scales, df, spoiling = _for_each_coefficient(adjust, found, progress)
        if not len(spoiling := spoiling[counts[spoiling] == 1]):
            break
        in_doubt[spoiling] = True

    total, count = (found.shifts.T * counts) @ found.shifts, counts.sum()
    variances = total.diagonal() / np.where(scales > 0, scales, np.nan) ** 2
    df[np.isnan(variances)] = np.nan
    return Jackknife(variances, df, (count - 1) / count * total, grouping.labels, found)


def _for_each_coefficient(
    adjust: Callable[[int], tuple[float, float, np.ndarray]], found: Deletions, shown: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return every a and K, and the parts that spoil the K of a coefficient that is not lost."""
    is_kept = ~np.isnan(found.shifts).any(axis=0)
    bar = progress_bar("degrees of freedom", "coefficients", len(is_kept), shown)
    results = map_and_combine(adjust, range(len(is_kept)), lambda done: list(tracked(done, bar)))
    scales, df, spoiling = zip(*results, strict=True)
    parts = np.concatenate([np.empty(0, dtype=int), *compress(spoiling, is_kept)])
    return np.array(scales), np.array(df), parts


def _in_closed_form(
    effects: RefittedEffects, columns: DeletionColumns, grouping: Grouping, found: Deletions
) -> tuple[list[Piece], np.ndarray]:
    """Fill in what is `found` for every part. Return the pieces, and mark the inaccurate parts."""
    design, is_inaccurate = effects.qr.design, np.empty(len(grouping.labels), dtype=bool)

    def on_batch(batch: cluster_stacks.Batch) -> Piece:
        values, counts, cells = cluster_stacks.stack(effects, columns.basis_coefs, batch)
        deletions, model, marks = delete(values, columns)
        if cells:
            marks[cells.inaccurate] = True
        for whole, part in zip([*found, is_inaccurate], [*deletions, marks], strict=True):
            whole[batch.clusters] = part
        return Piece(batch.clusters, model, counts, cells)

    width = columns.basis_coefs.shape[1]
    batches = cluster_stacks.batches(grouping.codes, design.partition.size, width)
    bar = progress_bar("jackknife", "deletions", len(is_inaccurate), design.model.progress)
    pieces = map_and_combine(
        on_batch, batches, lambda done: list(tracked(done, bar, lambda piece: len(piece.counts)))
    )
    return pieces, is_inaccurate


def _has_unexplained_loss(
    system: System, effects: RefittedEffects, parts: np.ndarray, found: Deletions
) -> np.ndarray:
    """Mark the deletions that seem to lose other columns than those in that part alone."""
    if not (marks := (found.lost_covariates != 0) | (found.lost_instruments != 0)).any():
        return marks
    covariates, instruments = refits.local_columns(system, parts)
    covariates += effects.local_ranks(parts)
    return marks & ((found.lost_covariates != covariates) | (found.lost_instruments != instruments))


def _by_refitting(
    system: System,
    beta: np.ndarray,
    columns: DeletionColumns,
    parts: np.ndarray,
    chosen: np.ndarray,
    found: Deletions,
) -> RefittedForms:
    """Correct what is `found` for the `chosen` parts, by fitting the model without each."""
    if len(beta) * len(chosen) * len(parts) > MOST_NUMBERS:
        raise InputError(
            f"The jackknife is too large: {len(chosen):,} deletions each remove nearly all of some "
            f"column, and must be refitted on {len(parts):,} rows. Look for extreme values or "
            "weights."
        )
    x_hat = columns.basis_coefs[:, : len(columns.to_beta)]
    values = system.qr.collect(lambda block: np.vstack([block.dense[:1], block.times(x_hat)]))
    forms = np.repeat(-(columns.to_beta.T @ values[1:])[:, None], len(chosen), axis=1)
    bar = progress_bar("jackknife", "refits", len(chosen), system.design.model.progress)
    for place, part in enumerate(tracked(chosen, bar)):
        estimate, *losses, row_weights = refits.refit(system, parts != part)
        for whole, value in zip(found, [estimate - beta, *losses], strict=True):
            whole[part] = value
        forms[:, place] += row_weights
    return RefittedForms(forms, values[1:], parts, values[0])


def _two_way(first: Jackknife, second: Jackknife, cells: Jackknife) -> Jackknife:
    """Take one way plus the other less their cells, but never less than either way alone."""
    both = first.variances + second.variances - cells.variances
    ways = [way.labels.name for way in (first, second) for _ in way.labels]
    return Jackknife(
        np.max([both, first.variances, second.variances], axis=0),
        np.minimum(first.df, second.df),
        first.plain + second.plain - cells.plain,
        pd.MultiIndex.from_arrays(
            [ways, first.labels.astype(object).append(second.labels.astype(object))],
            names=["variable", "cluster"],
        ),
        Deletions(*map(np.concatenate, zip(first.deletions, second.deletions, strict=True))),
    )


def _check_design(system: System) -> None:
    if system.design.frame is None:
        raise InputError(
            "The jackknife needs the data in memory, but these data are streamed. Load them into "
            "pandas, and fit the model again."
        )
    if system.wide:
        raise InputError(
            f"The jackknife needs a column for each instrument, and {system.n_instruments:,} are "
            "too many. Use ujive, whose standard error allows for many instruments."
        )


def _check_size(system: System, grouping: Grouping, effects: RefittedEffects) -> None:
    """Refuse a model whose jackknife would take too much memory or time."""
    n_rows, k = system.design.partition.size, len(system.regressors)
    regressors = effects.n_dense + k
    width = regressors + system.n_instruments + 2
    sizes = np.ones(1) if grouping.codes is None else np.bincount(grouping.codes)
    kept_rows = n_rows if grouping.codes is None else np.minimum(sizes, width).sum()
    numbers = kept_rows * (regressors + 2 * k) + 3 * width * (len(system.qr.q) + sizes.max())
    numbers += n_rows * width if effects.crossing else 0
    multiplications = n_rows * width**2 + len(grouping.labels) * k * regressors**2
    if numbers <= MOST_NUMBERS and multiplications <= MOST_MULTIPLICATIONS:
        return
    cause, remedy = "", "Absorb the largest set of dummies, or use fewer rows or instruments."
    if 2 * effects.n_dense > width:
        cause = f", of which {effects.n_dense:,} are absorbed levels that must be refitted"
        remedy = (
            "Cluster by a variable in which the absorbed fixed effects are nested. One small fixed "
            "effect may be an exception."
        )
    raise InputError(
        f"The jackknife is too large: the model has {n_rows:,} rows and {width:,} columns{cause}. "
        f"It would take {8 * numbers / 1e9:,.1f} GB and {multiplications / 1e12:,.1f} trillion "
        f"multiplications. The limits are {8 * MOST_NUMBERS / 1e9:g} GB and "
        f"{MOST_MULTIPLICATIONS / 1e12:g} trillion. {remedy}"
    )
