"""Approximate the effective F of a wide design, for the warning about weak instruments.

Its denominator is Σ_g ‖(P − P_W)u_g‖², where u_g is the first-stage residual in cluster or row g.
That is the mean of ‖(P − P_W) Σ_g ±u_g‖² over random signs, which is Hutchinson's estimate of a
trace. It takes one pass and no matrix of instruments by instruments, and is good to a few percent.
"""

from functools import partial

import numpy as np
import pandas as pd

from replication.iv.design.blocks import Block
from replication.iv.engine.identification import System

_DRAWS = 8


def approximate_trace(system: System, u: np.ndarray) -> float:
    """Return the denominator for the residual `u`. With two-way clusters, take the larger."""
    on_basis, shape = system.qr.q_on_basis @ u[:, None], tuple(system.design.n_groups.values())
    products = system.design.total(partial(_signed_products, on_basis, shape), "first stage")
    squares = _explained_by_instruments(system, products, float(np.linalg.norm(u)))
    return float(squares.reshape(-1, _DRAWS).mean(axis=1).max())


def _explained_by_instruments(system: System, products: np.ndarray, norm: float) -> np.ndarray:
    """Return ‖Pv‖² − ‖P_W v‖² for columns v of this norm, from their products with the basis."""
    qr, wide, layout = system.qr, system.wide, system.design.layout
    assert wide
    with_dummies = wide.sparse.T @ products[: layout.basis.n_sparse]
    squares = np.sum(with_dummies * wide.span.coefficients(with_dummies), axis=0)
    squares += np.sum((wide.dense.T @ products) ** 2, axis=0)
    squares -= np.sum((qr.q_on_basis[:, : len(system.covariates)].T @ products) ** 2, axis=0)
    if qr.effects:
        with_effects, norms = products[: layout.n_effect_levels], np.full(len(squares), norm)
        squares -= np.sum(with_effects * qr.effects.coefficients(with_effects, norms), axis=0)
    return squares


def _signed_products(u_coefs: np.ndarray, shape: tuple[int, ...], block: Block) -> np.ndarray:
    """Return the basis's products with u times each draw's signs, for each way of clustering.

    A cluster's signs are bits of its code's hash, so they are the same in every block.
    """
    u = block.times(u_coefs)[0]
    if block.clusters is None:
        ways = [np.arange(len(u))]
        u = u if block.frequency is None else u / np.sqrt(block.frequency)
    else:
        ways = list(np.unravel_index(block.clusters, shape))
    hashes = [pd.util.hash_array(codes.astype(np.int64)).view(np.int64) for codes in ways]
    return np.column_stack(
        [block.dot(np.where(bits >> draw & 1, u, -u)) for bits in hashes for draw in range(_DRAWS)]
    )
