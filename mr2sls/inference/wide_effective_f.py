"""Find the denominator of a wide design's effective F, without the instruments' covariance.

It is the trace of the covariance of z̃ᵢuᵢ, where z̃ is an orthonormal basis of the instruments net of
the covariates. That is the trace for a basis of all of Z, less the trace for one of the covariates.
Each is a sum over the basis's columns, which are taken a few at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mr2sls.design.build import Design
from mr2sls.engine import moment_sums
from mr2sls.engine.dependence import MomentSums, bartlett
from mr2sls.engine.identification import System
from mr2sls.engine.sparse_span import SparseSpan, dense_if_filled

_ROWS_AT_ONCE = 4096


def wide_trace(system: System, u: np.ndarray) -> float:
    """Return the denominator for the first-stage residual `u`. It takes one pass."""
    qr, wide, count = system.qr, system.wide, len(system.covariates)
    assert wide
    added = np.pad(wide.dense, [(0, len(qr.q) - len(wide.dense)), (0, 0)])
    dense = np.hstack([qr.q[:, :count], added])
    recipe = moment_sums.Moments(u[:, None], moment_sums.times_residual, dense)
    (sums,) = moment_sums.sum_moments(qr, [recipe])
    variances = sums.omega().diagonal() if dense.size else np.zeros(0)
    trace = _of_span(sums, wide.sparse, wide.span) + variances[count:].sum()
    if qr.effects:
        dummies, sets = qr.design.layout.sparse_columns(system.covariates[:0])
        span = SparseSpan(dummies.T @ qr.products.sparse.matrix @ dummies, sets)
        trace -= _of_span(sums, dummies, span)
    return float(trace - variances[:count].sum())


def _of_span(sums: MomentSums, dummies: Any, span: SparseSpan) -> float:
    """Return the trace for an orthonormal basis of the span of these dummies."""
    of_largest, total = span.scale * span.in_largest, 0.0
    terms: list[tuple[int, Callable[[np.ndarray], Callable[[np.ndarray], float]]]] = []
    for sign, groups, products in sums.of_dummies():
        if groups is None:
            omega = sparse.csr_array(dummies.T @ products @ dummies)
            total += sign * (omega.diagonal() @ of_largest**2)
            terms.append((sign, partial(_from_omega, omega)))
        else:
            table = sparse.csc_array(products @ dummies)
            total += sign * _of_each_column(sums.design, groups, table * of_largest)
            terms.append((sign, partial(_from_table, sums.design, groups, table)))
    for columns, pieces in span.roots():
        traces = [(sign, in_columns(columns)) for sign, in_columns in terms]
        total += sum(sign * trace(piece) for piece in pieces for sign, trace in traces)
    return total


def _of_each_column(design: Design, groups: np.ndarray, table: Any) -> float:
    """Return the sum of the variances of a sparse table's columns."""
    entries = sparse.coo_array(table)
    entries.sum_duplicates()
    if not (bandwidth := design.model.bandwidth):
        return entries.data @ entries.data
    # One series holds all the columns, so far apart that the kernel does not join them.
    periods = design.periods[groups]
    gaps = np.minimum(np.diff(np.sort(periods), prepend=periods.min()), bandwidth)
    times = np.cumsum(gaps)[np.argsort(np.argsort(periods))]
    times = times[entries.row] + entries.col * (times.max() + bandwidth)
    return entries.data @ bartlett(entries.data[:, None], times, bandwidth)[:, 0]


def _from_omega(omega: Any, columns: np.ndarray) -> Callable[[np.ndarray], float]:
    """Return the function that gives the trace for some combinations of these columns."""
    part = dense_if_filled(omega[columns][:, columns])
    return lambda coefs: float(np.vdot(coefs, part @ coefs))


def _from_table(
    design: Design, groups: np.ndarray, table: Any, columns: np.ndarray
) -> Callable[[np.ndarray], float]:
    """Return the same function, from the sums in each cluster or period."""
    entries = table[:, columns].tocoo()
    rows, place = np.unique(entries.row, return_inverse=True)
    part = sparse.csr_array((entries.data, (place, entries.col)), (len(rows), len(columns)))
    if bandwidth := design.model.bandwidth:
        times = design.periods[groups[rows]]
        return lambda coefs: float(np.vdot(s := part @ coefs, bartlett(s, times, bandwidth)))
    parts = [part[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)]
    return lambda coefs: sum(np.sum((dense_if_filled(each) @ coefs) ** 2) for each in parts)
