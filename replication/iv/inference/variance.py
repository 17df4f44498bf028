"""The 2SLS estimate and its two variances: Propositions 1 and 2 of Lee (2018).

Split x into x̂ = P_Z x and u, and let ê = P_Z e be the projected residual. Then

    ψᵢ = x̂ᵢ eᵢ + uᵢ êᵢ,        Σ_MR = H⁻¹ (Σᵢ ψᵢ ψᵢ′) H⁻¹,        H = X̂′X̂.

The conventional variance leaves uᵢ êᵢ out of ψᵢ. As x̂ᵢ is linear in the instruments zᵢ, and
uᵢ is zero for covariates, H⁻¹ψᵢ is linear in the *moments* mᵢ = (zᵢ eᵢ, uᵢ êᵢ). So one sum over
rows, Ω = Σ mᵢ mᵢ′ (or the same over clusters), gives both variances and the J statistics.

Columns are given by their coordinates in an orthonormal basis whose first vectors are z, so P_Z
just keeps the first coordinates. Leading axes, if any, run over separate fits.
"""

from dataclasses import dataclass

import numpy as np

from replication.iv.design.blocks import Block


@dataclass(frozen=True)
class Solution:
    """The 2SLS estimate, and the columns from which its scores are built."""

    beta: np.ndarray  #: a column for each outcome, as in e and e_hat
    e: np.ndarray
    e_hat: np.ndarray
    u: np.ndarray  #: a column for each endogenous regressor
    influence: np.ndarray  #: H⁻¹ψᵢ = influence · mᵢ


def solve(x: np.ndarray, y: np.ndarray, instruments: int, endogenous: int) -> Solution:
    """Return 2SLS of y on x, whose last columns are endogenous. `instruments` counts all of Z."""
    in_z = np.arange(x.shape[-2])[:, None] < instruments
    last = slice(x.shape[-1] - endogenous, None)

    span, root = np.linalg.qr(x[..., :instruments, :])  # X̂ = span · root, so H = root′ root
    inverse = np.linalg.inv(root)
    on_ze = inverse @ span.mT  # H⁻¹X̂′
    on_ue = inverse @ inverse[..., last, :].mT  # the endogenous columns of H⁻¹

    beta = np.linalg.solve(root, span.mT @ y[..., :instruments, :])
    e = y - x @ beta
    influence = np.concatenate([on_ze, on_ue], axis=-1)
    return Solution(beta, e, e * in_z, x[..., last] * ~in_z, influence)


def moments(z: Block, e: np.ndarray, e_hat: np.ndarray, u: np.ndarray) -> Block:
    """Return mᵢ = (zᵢ eᵢ, uᵢ êᵢ) for a block of rows."""
    return z.scaled(e, append=u * e_hat[..., None, :])


def covariances(
    influence: np.ndarray, omega: np.ndarray, conventional: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance from all the moments (MR), and from the first `conventional` (C)."""
    first = influence[..., :conventional]
    return (
        influence @ omega @ influence.mT,
        first @ omega[..., :conventional, :conventional] @ first.mT,
    )
