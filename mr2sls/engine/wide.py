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

from mr2sls.design.build import Design
from mr2sls.design.layout.columns import Layout
from mr2sls.engine.decompose import FirstPass, QRDecomposition, decompose, first_pass
from mr2sls.engine.effects import uneven_weights
from mr2sls.engine.gram_schmidt import arbitrary_weights
from mr2sls.engine.sparse_span import SparseSpan
from mr2sls.errors import InputError


@dataclass(frozen=True)
class WideInstruments:
    """The absorbed effects, the covariates and the instruments of a wide design.

    They are held as sparse dummies, each perhaps times a numeric variable, and as orthonormal
    columns that span what the other covariates and instruments add to those.
    """

    sparse: Any  #: The dummies' coefficients on the sparse columns of the design's basis.
    exclusive_sets: np.ndarray
    span: SparseSpan
    dense: np.ndarray  #: The orthonormal columns' coefficients on the design's basis.
    n_columns: int  #: How many excluded instruments the formula gives, collinear ones included.

    @property
    def rank(self) -> int:
        """The rank of the absorbed effects, covariates and instruments together."""
        return self.span.rank + self.dense.shape[1]


def compress_instruments(design: Design) -> tuple[QRDecomposition, WideInstruments]:
    """Decompose the design with fitted values as instruments. Also return the real ones."""
    layout, sums = design.layout, first_pass(design)
    assert layout.wide_dummies
    positions, name = layout.positions, layout.wide_dummies.name
    if not np.isfinite(sums.products.diagonal()[: layout.basis.n_sparse]).all():
        raise InputError(f"The squares of {name!r} overflow double precision. Change the units.")
    dummies, sets = layout.sparse_columns(positions["covariates"], wide=True)
    span = SparseSpan(dummies.T @ sums.products.sparse.matrix @ dummies, sets)
    if uneven_weights.are_uneven(design):
        unweighted = uneven_weights.products_for_ranks(design, sums.products).matrix
        if span.rank != SparseSpan(dummies.T @ unweighted @ dummies, sets).rank:
            task = f"project on the dummies of {name!r}"
            raise uneven_weights.too_uneven(design, task, "merge categories that have few rows")

    swept = _decompose_net_of_dummies(design, sums, dummies, span, name)
    n_exogenous = len(positions["covariates"]) + len(positions["instruments"])
    n_added, q = int(swept.independent[:n_exogenous].sum()), swept.q_on_basis
    # A column's projection on Z is the column less its residual, which the later columns of Q span.
    targets = np.r_[positions["endogenous"], positions["outcomes"]]
    residuals = q[:, n_added:] @ swept.r[n_added:, targets + 1]  # the trial column is before them
    fitted = layout.basis_coefs[:, targets] - residuals
    names = [f"the fitted {layout.names[j]}" for j in targets]
    narrow = replace(design, layout=_with_instruments(layout, fitted, names, keep=False))

    n_columns = len(positions["instruments"]) + sum(map(len, layout.wide_dummies.positions))
    return decompose(narrow, sums), WideInstruments(dummies, sets, span, q[:, :n_added], n_columns)


def _decompose_net_of_dummies(
    design: Design, sums: FirstPass, dummies: Any, span: SparseSpan, name: str
) -> QRDecomposition:
    """Decompose the design's other columns, after sweeping all the sparse dummies out of them.

    Dummies times a numeric variable can be nearly collinear, which the span's cross-products would
    take for exactly so. To catch that, a combination of the columns that the span dropped goes in
    as a *trial* instrument, which the more accurate decomposition must find collinear too.
    """
    layout = design.layout
    covariates, instruments = layout.positions["covariates"], layout.positions["instruments"]
    in_span = np.isin(np.arange(len(layout.names)), covariates) & (layout.exclusive_sets >= 0)
    has_numeric = any(dummy_set.numbers for dummy_set in layout.basis.dummy_sets)
    in_trial = (span.pivots == 0) & has_numeric  # dummies of 0 and 1 need no such test
    multiples = in_trial * span.scale * arbitrary_weights(len(span.scale))
    trial = np.pad(dummies @ multiples, (0, len(layout.basis_coefs) - layout.basis.n_sparse))
    rest = replace(layout, basis_coefs=layout.basis_coefs * ~in_span)
    with_trial = replace(design, layout=_with_instruments(rest, trial[:, None], [name], keep=True))
    swept = decompose(with_trial, sums, partial(_project, dummies, span))
    trial_position = len(covariates) + len(instruments)
    if swept.independent[trial_position]:
        raise InputError(
            f"At the data's precision, mr2sls cannot tell which columns of {name!r} are collinear. "
            "Centre any variable that is far from zero before you multiply dummies by it."
        )
    return swept


def _project(dummies: Any, span: SparseSpan, products: np.ndarray) -> np.ndarray:
    return dummies @ span.coefficients(dummies.T @ products)


def _with_instruments(layout: Layout, coefs: np.ndarray, names: list[str], keep: bool) -> Layout:
    """Return the layout with these columns as instruments. Unless `keep`, they replace the old."""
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
