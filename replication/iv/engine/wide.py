"""Replace the instruments of a wide design by a few columns that give the same fit.

2SLS, LIML, their scores, Sargan's test and Cragg-Donald depend on Z only through its rank and the
projections on it of the endogenous regressors and the outcome. Those projections can be written in
the basis, so they serve as the instruments of an ordinary design, which may be streamed.

Whatever needs a column for each instrument is then unavailable. `System` says what that is.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from replication.errors import InputError
from replication.iv.design.build import Design
from replication.iv.design.layout import Layout
from replication.iv.engine.decompose import (
    FirstPass,
    QRDecomposition,
    arbitrary_weights,
    decompose,
    first_pass,
)
from replication.iv.engine.sparse_span import SparseSpan


@dataclass(frozen=True)
class WideInstruments:
    """All of Z, as its plain dummies and an orthonormal basis of what the other columns add."""

    sparse: Any  #: The dummies' coefficients on the sparse columns of the basis.
    exclusive_sets: np.ndarray
    span: SparseSpan
    dense: np.ndarray  #: The orthonormal columns' coefficients on the basis.
    n_columns: int  #: How many excluded instruments the formula gives, collinear ones included.

    @property
    def rank(self) -> int:
        return self.span.rank + self.dense.shape[1]


def compress_instruments(design: Design) -> tuple[QRDecomposition, WideInstruments]:
    """Return the decomposition of the design with fitted values as instruments, and the real Z."""
    layout, first = design.layout, first_pass(design)
    assert layout.wide_dummies
    positions, name = layout.positions, layout.wide_dummies.name
    if not np.isfinite(first.products.sparse.diagonal()).all():
        raise InputError(f"The squares of {name!r} overflow double precision. Change the units.")
    dummies, sets = layout.sparse_columns(positions["covariates"], wide=True)
    span = SparseSpan(dummies.T @ first.products.sparse @ dummies, sets)

    net = _decompose_net_of_dummies(design, first, dummies, span, name)
    n_dense = len(positions["covariates"]) + len(positions["instruments"])
    rank, q = int(net.independent[:n_dense].sum()), net.q_on_basis
    # A column's projection on Z is the column less its residual, which the later columns of Q span.
    targets = np.r_[positions["endogenous"], positions["outcomes"]]
    residuals = q[:, rank:] @ net.r[rank:, targets + 1]  # the trial column comes before the targets
    fitted = layout.basis_coefs[:, targets] - residuals
    names = [f"the fitted {layout.names[j]}" for j in targets]
    narrow = replace(design, layout=_with_instruments(layout, fitted, names, keep=False))

    n_columns = len(positions["instruments"]) + sum(map(len, layout.wide_dummies.positions))
    return decompose(narrow, first), WideInstruments(dummies, sets, span, q[:, :rank], n_columns)


def _decompose_net_of_dummies(
    design: Design, first: FirstPass, dummies: Any, span: SparseSpan, name: str
) -> QRDecomposition:
    """Decompose the design's other columns, after sweeping all the plain dummies out of them.

    Dummies times a numeric variable can be nearly collinear, which the span's cross-products would
    take for exactly so. To catch that, a combination of the columns that the span dropped goes in
    as a *trial* instrument, which the more accurate decomposition must find collinear too.
    """
    layout = design.layout
    covariates, instruments = layout.positions["covariates"], layout.positions["instruments"]
    in_span = np.isin(np.arange(len(layout.names)), covariates) & (layout.exclusive_sets >= 0)
    weights = (span.pivots == 0) * span.scale * arbitrary_weights(len(span.scale))
    weights *= any(dummy_set.numbers for dummy_set in layout.basis.dummy_sets)
    trial = np.pad(dummies @ weights, (0, len(layout.basis_coefs) - layout.basis.n_sparse))
    rest = replace(layout, basis_coefs=layout.basis_coefs * ~in_span)
    with_trial = replace(design, layout=_with_instruments(rest, trial[:, None], [name], keep=True))
    net = decompose(with_trial, first, partial(_project, dummies, span))
    if net.independent[len(covariates) + len(instruments)]:
        raise InputError(
            f"The data's precision cannot tell which columns of {name!r} are collinear. Centre any "
            "variable that is far from zero before you multiply dummies by it."
        )
    return net


def _project(dummies: Any, span: SparseSpan, products: np.ndarray) -> np.ndarray:
    return dummies @ span.coefficients(dummies.T @ products)


def _with_instruments(layout: Layout, coefs: np.ndarray, names: list[str], keep: bool) -> Layout:
    """Return the layout with these columns after its instruments, or unless `keep`, instead."""
    counts = {role: len(columns) for role, columns in layout.positions.items()}
    stop = counts["covariates"] + counts["instruments"]
    start = stop if keep else counts["covariates"]
    counts["instruments"] = start - counts["covariates"] + len(names)
    ends = np.cumsum(list(counts.values()))

    def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old[..., :start], new, old[..., stop:]], axis=-1)

    return replace(
        layout,
        basis_coefs=spliced(layout.basis_coefs, coefs),
        names=layout.names[:start] + names + layout.names[stop:],
        positions=dict(zip(counts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)),
        rounding=[*layout.rounding[:start], *({} for _ in names), *layout.rounding[stop:]],
        exclusive_sets=spliced(layout.exclusive_sets, np.full(len(names), -1)),
    )
