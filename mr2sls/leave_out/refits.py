"""Refit 2SLS without a cluster literally, where the closed form of `deletion` loses its digits.

That happens when the cluster holds nearly all of some direction of the design, as it does if one of
its cells is huge. In double precision, "nearly all" cannot be told from "all". So the closed form
is believed to have lost a column only if that column is exactly zero outside the cluster.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mr2sls.design.blocks.block import Block
from mr2sls.engine.decompose import decompose
from mr2sls.engine.identification import System, first_dependent

#: A coefficient is lost if a dependent column needs more of it than both of these: a share of that
#: column's norm as the user gave it, and a share of its norm net of the effects.
_LEAST_NEEDED = 1e-9, 1e-5


class Refit(NamedTuple):
    """The fit on the rows that are kept."""

    beta: np.ndarray  #: It is NaN for a coefficient that is lost.
    loses_covariate: bool
    loses_instrument: bool
    loses_identification: bool
    #: Each row's weight in each coefficient of OLS on the whole sample's X̂, as coefficients × rows.
    #: It is zero in the rows that are not kept.
    row_weights: np.ndarray


def refit(system: System, kept: np.ndarray) -> Refit:
    """Fit the system's columns again, on those of its rows that `kept` marks."""
    design, z = system.design, np.r_[system.covariates, system.instruments]
    is_used = np.isin(
        np.arange(len(design.layout.names)), [*z, *system.endogenous, *system.outcomes]
    )
    layout = replace(design.layout, basis_coefs=design.layout.basis_coefs * is_used)
    positions = design.partition.positions[kept]
    rows = replace(design.partition, rows=positions, size=len(positions), clusters=None)
    model = replace(design.model, progress=False)
    qr = decompose(replace(design, model=model, layout=layout, blocks=rows))
    has_covariate, n_z = qr.independent[system.covariates], int(qr.independent[z].sum())
    on_z, norms = qr.r[:n_z], qr.norms[system.regressors]
    inverse, is_lost, rank = _left_inverse(on_z[:, system.regressors], norms, has_covariate)

    first_stage = np.linalg.solve(system.qr.r[: len(z), z], system.x[: len(z)])
    x_hat, norms = on_z[:, z] @ first_stage, qr.norms[z] @ np.abs(first_stage)
    coefs = qr.q[:, :n_z] @ _left_inverse(x_hat, norms, has_covariate)[0].T
    row_weights = np.zeros((len(inverse), len(kept)))
    row_weights[:, kept] = qr.collect(lambda block: block.times(coefs))
    return Refit(
        np.where(is_lost, np.nan, inverse @ on_z[:, system.outcomes[0]]),
        not has_covariate.all(),
        n_z - has_covariate.sum() < len(system.instruments),
        rank - has_covariate.sum() < len(system.endogenous),
        row_weights,
    )


def _left_inverse(
    columns: np.ndarray, norms: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a generalised inverse, the coefficients that it does not determine, and the rank.

    `first` marks which of the first columns are independent. The others are judged here.
    """
    chosen = np.r_[first, np.ones(len(norms) - len(first), dtype=bool)]
    floors = norms * (np.arange(len(norms)) >= len(first))
    while (position := first_dependent(columns[:, chosen], floors[chosen])) is not None:
        chosen[np.flatnonzero(chosen)[position]] = False
    q, r = np.linalg.qr(columns[:, chosen])
    inverse = np.zeros(columns.T.shape)
    inverse[chosen] = np.linalg.solve(r, q.T)
    others = columns[:, ~chosen]
    needed = np.abs(inverse[chosen] @ others) / np.linalg.norm(inverse[chosen], axis=1)[:, None]
    of_given, of_net = _LEAST_NEEDED
    least = np.maximum(of_given * norms[~chosen], of_net * np.linalg.norm(others, axis=0))
    is_lost = ~chosen
    is_lost[chosen] = (needed > least).any(axis=1)
    return inverse, is_lost, len(r)


def local_columns(system: System, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count for each part the covariates that are zero outside it, and then the instruments.

    `parts` has the code of each row's cluster.
    """
    z, count = np.r_[system.covariates, system.instruments], parts.max() + 1
    rows = replace(system.design.partition.unweighted(), clusters=parts)
    of_block = partial(_ends, system.design.layout.basis_coefs[:, z], count)
    firsts, lasts = np.array(rows.map(of_block)).swapaxes(0, 1)
    first, last = firsts.min(axis=0), lasts.max(axis=0)
    is_local, is_covariate = first == last, np.isin(z, system.covariates)
    return (
        np.bincount(first[is_local & is_covariate], minlength=count),
        np.bincount(first[is_local & ~is_covariate], minlength=count),
    )


def _ends(basis_coefs: np.ndarray, count: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest code among the rows in which each column is not zero."""
    assert block.clusters is not None
    is_nonzero = block.times(basis_coefs) != 0
    codes = np.broadcast_to(block.clusters, is_nonzero.shape)
    return codes.min(1, where=is_nonzero, initial=count), codes.max(1, where=is_nonzero, initial=-1)
