"""Replace the instruments of a wide design by a few columns that give the same fit.

2SLS, LIML, their scores, Sargan's test and Cragg-Donald depend on Z only through its rank and the
projections on it of the endogenous regressors and the outcome. Those projections are basis_coefs on
the basis, so they serve as the instruments of an ordinary design, which may be streamed.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from replication.errors import InputError
from replication.iv.design.build import Design
from replication.iv.design.layout import Layout
from replication.iv.engine.decompose import QRDecomposition, decompose, first_pass
from replication.iv.engine.sparse_span import SparseSpan


@dataclass(frozen=True)
class WideInstruments:
    """All of Z: its sparse columns, and an orthonormal basis of what the others add."""

    sparse: Any  #: basis_coefs on the basis's cells
    exclusive_sets: np.ndarray
    span: SparseSpan
    dense: np.ndarray  #: basis_coefs on the basis
    columns: int  #: how many excluded instruments the formula gives

    @property
    def rank(self) -> int:
        return self.span.rank + self.dense.shape[1]


def compress_instruments(design: Design) -> tuple[QRDecomposition, WideInstruments]:
    layout, first = design.layout, first_pass(design)
    assert layout.wide_dummies
    positions, name = layout.positions, layout.wide_dummies.name
    if not np.isfinite(first[0].sparse.diagonal()).all():
        raise InputError(f"The squares of {name!r} overflow double precision. Change the units.")
    z = np.r_[positions["covariates"], positions["instruments"]]
    cells, exclusive_sets = layout.sparse_columns(positions["covariates"], wide=True)
    span = SparseSpan(cells.T @ first[0].sparse @ cells, exclusive_sets)

    # The swept columns are left out, and a mix of those that the span took as collinear is put in.
    swept = np.isin(np.arange(len(layout.names)), positions["covariates"]) & (
        layout.exclusive_sets >= 0
    )
    doubted = (span.pivots == 0) * span.scale * np.cos(np.arange(len(exclusive_sets)))
    doubted *= any(table.numbers for table in layout.basis.dummy_sets)
    preview = np.pad(cells @ doubted, (0, len(layout.basis_coefs) - layout.basis.n_sparse))
    trial = _with_instruments(
        replace(layout, basis_coefs=layout.basis_coefs * ~swept),
        preview[:, None],
        [name],
        keep=True,
    )
    whole = decompose(replace(design, layout=trial), first, partial(_projected, cells, span))
    if whole.independent[len(z)]:
        raise InputError(
            f"The data's precision cannot tell which columns of {name!r} are collinear. Centre any "
            "variable that is far from zero before you multiply dummies by it."
        )
    count, q = int(whole.independent[z].sum()), whole.q_on_basis
    targets = np.r_[positions["endogenous"], positions["outcomes"]]
    fitted = layout.basis_coefs[:, targets] - q[:, count:] @ whole.r[count:, targets + 1]
    names = [f"the fitted {layout.names[j]}" for j in targets]
    narrow = replace(design, layout=_with_instruments(layout, fitted, names, keep=False))
    columns = len(positions["instruments"]) + sum(map(len, layout.wide_dummies.positions))
    return decompose(narrow, first), WideInstruments(
        cells, exclusive_sets, span, q[:, :count], columns
    )


def _projected(cells: Any, span: SparseSpan, products: np.ndarray) -> np.ndarray:
    return cells @ span.coefficients(cells.T @ products)


def _with_instruments(
    layout: Layout, basis_coefs: np.ndarray, names: list[str], keep: bool
) -> Layout:
    """These columns after the layout's own instruments, or in their place."""
    counts = {role: len(own) for role, own in layout.positions.items()}
    stop = counts["covariates"] + counts["instruments"]
    start = stop if keep else counts["covariates"]
    counts["instruments"] = start - counts["covariates"] + len(names)
    ends = np.cumsum(list(counts.values()))

    def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old[..., :start], new, old[..., stop:]], axis=-1)

    return replace(
        layout,
        basis_coefs=spliced(layout.basis_coefs, basis_coefs),
        names=layout.names[:start] + names + layout.names[stop:],
        positions=dict(zip(counts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)),
        rounding=[*layout.rounding[:start], *({} for _ in names), *layout.rounding[stop:]],
        exclusive_sets=spliced(layout.exclusive_sets, np.full(len(names), -1)),
    )
