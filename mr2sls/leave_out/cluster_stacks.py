"""Gather the rows of clusters of similar size into arrays of clusters × rows × columns.

What deleting a cluster does depends only on the cross-products of its rows. So a short cluster is
filled up with rows of zeros, and a long one is replaced by the triangle of its QR decomposition.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mr2sls.design.group_ids import downcast
from mr2sls.leave_out.refitted_effects import Cells, RefittedEffects

#: A stack has about this many numbers, unless one cluster has more.
_STACK_NUMBERS = 2**18
#: The clusters in one stack differ in size by less than this factor.
_MOST_PADDING = 1.25


class Batch(NamedTuple):
    """The clusters of one stack, and where their rows are."""

    clusters: Any  #: Their codes, as an array or a slice.
    rows: Any  #: For each of them in turn, `rows_each` positions among the rows that are used.
    rows_each: int = 1
    is_real: np.ndarray | None = None  #: It marks the rows that are not just filling.


class Stack(NamedTuple):
    """The values of some clusters, corrected for the refitting of a crossing effect."""

    values: np.ndarray  #: Its shape is clusters × rows × columns.
    counts: np.ndarray  #: How many deletions each stands for. It exceeds 1 only by `frequency`.
    cells: Cells | None


def batches(clusters: np.ndarray | None, n_rows: int, width: int) -> Iterator[Batch]:
    """Divide the clusters among stacks of this width. With None, each row is a cluster."""
    most_rows = max(_STACK_NUMBERS // width, 1)
    if clusters is None:
        for start in range(0, n_rows, most_rows):
            span = slice(start, min(start + most_rows, n_rows))
            yield Batch(span, span)
        return
    sizes = np.bincount(clusters)
    order = np.argsort(downcast(clusters, len(sizes)), kind="stable")
    starts, by_size = np.cumsum(sizes) - sizes, np.argsort(sizes, kind="stable")
    rising, done = sizes[by_size], 0
    while done < len(sizes):
        similar = rising.searchsorted(int(_MOST_PADDING * rising[done]), side="right")
        chosen = by_size[done : min(similar, done + max(most_rows // rising[done], 1))]
        steps, last = np.arange(sizes[chosen[-1]]), sizes[chosen, None] - 1
        rows = order[starts[chosen, None] + np.minimum(steps, last)]
        yield Batch(chosen, rows.ravel(), len(steps), (steps <= last).ravel())
        done += len(chosen)


def stack(effects: RefittedEffects, columns: np.ndarray, batch: Batch) -> Stack:
    """Evaluate `columns`, which are coefficients on the basis of Q, for a batch of clusters."""
    block = effects.qr.extended(effects.qr.design.partition.block(batch.rows))
    values, root_weights = block.times(columns), block.dense[0]
    counts = np.ones(len(root_weights) // batch.rows_each)
    if batch.is_real is not None:
        values *= batch.is_real
        root_weights = root_weights * batch.is_real
    elif block.frequency is not None:  # one observation is deleted, and not the whole row
        counts = block.frequency
        values /= np.sqrt(counts)
        root_weights = root_weights / np.sqrt(counts)
    cells = None
    if effects.crossing:
        clusters = np.arange(len(root_weights)) // batch.rows_each if batch.rows_each > 1 else None
        cells = effects.crossing.correct(values, root_weights, batch.rows, clusters)
    values = values.T.reshape(len(counts), batch.rows_each, len(values))
    if batch.rows_each > values.shape[2]:
        values = np.asarray(np.linalg.qr(values, mode="r"))
    return Stack(values, counts, cells)
