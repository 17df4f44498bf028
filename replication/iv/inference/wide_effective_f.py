"""The effective F of a wide design, to a few percent, for the warning about weak instruments.

Its denominator is Σ_g ‖(P − P_W)u_g‖², where u_g is the first-stage residual in cluster or row g.
That is the mean of ‖(P − P_W) Σ_g ±u_g‖² over random signs (Hutchinson's estimate of a trace), so
it takes one pass and no matrix of instruments by instruments.
"""

from functools import partial

import numpy as np
import pandas as pd

from replication.iv.design.blocks import Block
from replication.iv.engine.identification import System

_DRAWS = 8


def approximate_effective_f(system: System, position: int) -> float:
    """Of one endogenous regressor, without a factor. With two ways, of the one that gives less."""
    assert system.wide
    qr, wide, design = system.qr, system.wide, system.design
    shape = tuple(design.n_groups.values())
    u = qr.q_on_basis @ system.u[:, [position]]
    products = design.total(partial(_signed_sums, u, shape), "first stage")
    cells = wide.sparse.T @ products[: design.layout.basis.n_sparse]
    squares = np.sum(cells * wide.span.coefficients(cells), axis=0)
    squares += np.sum((wide.dense.T @ products) ** 2, axis=0)
    squares -= np.sum((qr.q_on_basis[:, : len(system.covariates)].T @ products) ** 2, axis=0)
    if qr.effects:
        effects = products[: design.layout.n_effect_levels]
        norms = np.full(len(squares), np.linalg.norm(system.u[:, position]))
        squares -= np.sum(effects * qr.effects.coefficients(effects, norms), axis=0)
    trace = squares.reshape(-1, _DRAWS).mean(axis=1).max()
    explained = qr.r[system.excluded, system.endogenous[position]]
    # Clustering by judge leaves nothing: u sums to zero in each cluster.
    typical = system.n_instruments * system.mean_square(system.u[:, position])
    return float(explained @ explained / trace) if trace > 1e-6 * typical else np.nan


def _signed_sums(basis_coefs: np.ndarray, shape: tuple[int, ...], block: Block) -> np.ndarray:
    """The basis's products with u times each draw's signs, which are bits of a hash."""
    u = block.times(basis_coefs)[0]
    if block.clusters is None:
        ways = [np.arange(len(u))]
        u = u if block.frequency is None else u / np.sqrt(block.frequency)
    else:
        ways = list(np.unravel_index(block.clusters, shape))
    hashes = [pd.util.hash_array(keys.astype(np.int64)).view(np.int64) for keys in ways]
    return np.column_stack(
        [block.dot(np.where(own >> draw & 1, u, -u)) for own in hashes for draw in range(_DRAWS)]
    )
