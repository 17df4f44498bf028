"""The 2SLS estimate and its two variances: Propositions 1 and 2 of Lee (2018).

Split x into x̂ = P_Z x and u, and let ê = P_Z e be the projected residual. Then

    ψᵢ = x̂ᵢ eᵢ + uᵢ êᵢ,        Σ_MR = H⁻¹ (Σᵢ ψᵢ ψᵢ′) H⁻¹,        H = X̂′X̂.

The conventional variance leaves uᵢ êᵢ out of ψᵢ. As x̂ᵢ is linear in the instruments zᵢ, and
uᵢ is zero for covariates, H⁻¹ψᵢ is linear in the *moments* mᵢ = (zᵢ eᵢ, uᵢ êᵢ). So one sum over
rows, Ω = Σ mᵢ mᵢ′ (or the same over clusters), gives both variances and the J statistics.
`engine.moment_sums` makes that sum, and `dof_corrections` has the small-sample factor.

Columns are given by their coordinates in the orthonormal Q of `engine.decompose`. Its first columns
are z, so P_Z just keeps the first coordinates. Arrays may have leading axes, over which the
simulation makes many fits at once.
"""

from dataclasses import dataclass

import numpy as np

from mr2sls.design.blocks.block import Block


@dataclass(frozen=True)
class Solution:
    """The 2SLS estimate, and the columns from which its scores are built."""

    beta: np.ndarray  #: Its shape is regressors × outcomes.
    e: np.ndarray  #: Its shape is coordinates × outcomes, as is that of `e_hat`.
    e_hat: np.ndarray
    u: np.ndarray  #: Its shape is coordinates × endogenous regressors.
    influence: np.ndarray  #: H⁻¹ψᵢ = influence · mᵢ


def solve(x: np.ndarray, y: np.ndarray, n_moments: int, n_endogenous: int) -> Solution:
    """Return 2SLS of y on x, whose last columns are endogenous. Z has `n_moments` columns."""
    in_z = np.arange(x.shape[-2])[:, None] < n_moments
    last = slice(x.shape[-1] - n_endogenous, None)

    span, root = np.linalg.qr(x[..., :n_moments, :])  # X̂ = span · root, so H = root′ root
    inverse = np.linalg.inv(root)
    on_ze = inverse @ span.mT  # H⁻¹X̂′
    on_ue = inverse @ inverse[..., last, :].mT  # the endogenous columns of H⁻¹

    beta = np.linalg.solve(root, span.mT @ y[..., :n_moments, :])
    e = y - x @ beta
    influence = np.concatenate([on_ze, on_ue], axis=-1)
    return Solution(beta, e, e * in_z, x[..., last] * ~in_z, influence)


def moments(z: Block, e: np.ndarray, e_hat: np.ndarray, u: np.ndarray) -> Block:
    """Return mᵢ = (zᵢ eᵢ, uᵢ êᵢ) for a block of rows.

    Here `e` and `e_hat` have a value for each row, and `u` is regressors × rows. In place of z, the
    block may hold columns of which z is a combination, if that is taken after summing.
    """
    return z.scaled(e, append=u * e_hat[..., None, :])


def covariances(
    influence: np.ndarray, omega: np.ndarray, n_conventional: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance from all the moments (MR), and from the first `n_conventional` (C)."""
    first = influence[..., :n_conventional]
    return (
        influence @ omega @ influence.mT,
        first @ omega[..., :n_conventional, :n_conventional] @ first.mT,
    )
