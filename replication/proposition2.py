"""The equations of Lee (2018) as printed, to be read beside the paper. It needs only NumPy.

This is a second implementation, which shares no code with `mr2sls`. `run_all.py --cross-check`
holds against it every number of Tables 1-3 that came from microdata.

Y has n entries. W (covariates, with the constant), D (endogenous regressors) and the excluded
instruments have n rows each. For OLS, give D as its own instrument.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import inv

Array = np.ndarray


class Statistics(NamedTuple):
    """`rho`, `se_c`, `se_mr` and `f` have an entry for each column of D."""

    rho: Array
    se_c: Array
    se_mr: Array
    j: float
    j_df: int
    f: Array
    cragg_donald: float


def fit(Y: Array, W: Array, D: Array, excluded: Array, clusters: Array | None = None) -> Statistics:
    """Return what a row of Tables 1-3 prints. `clusters` has each row's cluster, if any."""
    # Orthonormal columns with the same spans change no statistic, and keep the inverses accurate.
    # A test compares the result with a numerical derivative of 2SLS on the original columns.
    Y, (W, D, excluded) = np.ravel(Y), (np.column_stack([part]) for part in (W, D, excluded))
    Z, R = np.linalg.qr(np.hstack([W, excluded]))
    if np.any(np.abs(np.diag(R)) <= 1e-10 * np.linalg.norm(R, axis=0)):
        raise ValueError("The covariates and instruments are collinear. Leave some out.")
    W = Z[:, : W.shape[1]]
    X = np.hstack([W, D - W @ (W.T @ D)])
    (n, k), p, q = X.shape, D.shape[1], excluded.shape[1]

    # The 2SLS estimator of Section 2, and its residual ê. XZ is X′Z/n, and ZZ and Ze are alike.
    XZ, ZZ = X.T @ Z / n, Z.T @ Z / n
    H = XZ @ inv(ZZ) @ XZ.T
    beta = inv(H) @ XZ @ inv(ZZ) @ (Z.T @ Y / n)
    e = Y - X @ beta

    # Proposition 2. Row i of `psi` is ψ̂ᵢ′, and each line is one line of its equation.
    Ze = Z.T @ e / n
    A, b = XZ @ inv(ZZ), inv(ZZ) @ Ze  # the equation spells these two out each time
    Zi_ei, Zi_b = Z * e[:, None], (Z @ b)[:, None]
    psi = (
        (Zi_ei - Ze) @ A.T  # A (Zᵢ êᵢ − Z′ê/n)
        + (X * Zi_b - XZ @ b)  # (Xᵢ Zᵢ′ − X′Z/n) b
        + (ZZ @ b - Z * Zi_b) @ A.T  # A (Z′Z/n − Zᵢ Zᵢ′) b
    )
    Sigma_MR = inv(H) @ mean_outer_product(psi, clusters) @ inv(H)

    # The conventional variance, which follows Proposition 2.
    S = mean_outer_product(Zi_ei, clusters)
    Sigma_C = inv(H) @ A @ S @ A.T @ inv(H)

    # The appendix's finite-sample factor, which Table 3 uses with clusters.
    c = 1.0
    if clusters is not None:
        G = len(np.unique(clusters))
        c = G / (G - 1) * (n - 1) / (n - k)
    se_c, se_mr = (np.sqrt(c * np.diag(Sigma)[-p:] / n) for Sigma in (Sigma_C, Sigma_MR))

    # The paper does not print the formulas of J, F and CD. These give its numbers. Its J is
    # evaluated at the 2SLS estimate, and so is not Hansen's.
    j = float(n * Ze @ inv(S) @ Ze) if q > p else np.nan
    f, cragg_donald = first_stage(D, Z, q)
    return Statistics(beta[-p:], se_c, se_mr, j, q - p, f, cragg_donald)


def mean_outer_product(rows: Array, clusters: Array | None) -> Array:
    """Return (1/n) Σᵢ Σⱼ 1(i and j are in the same cluster) rowᵢ rowⱼ′, as in the appendix."""
    sums = rows
    if clusters is not None:
        sums = np.array([rows[clusters == g].sum(axis=0) for g in np.unique(clusters)])
    return sums.T @ sums / len(rows)


def first_stage(D: Array, Z: Array, q: int) -> tuple[Array, float]:
    """Return each regressor's heteroskedasticity-robust F, and the Cragg-Donald statistic.

    Z is orthonormal, and its last q columns span the instruments net of the covariates.
    """
    U = D - Z @ (Z.T @ D)
    if np.linalg.norm(U) < 1e-10 * np.linalg.norm(D):  # OLS has no first stage
        return np.full(D.shape[1], np.nan), np.nan
    Z2 = Z[:, -q:]
    pi = Z2.T @ D
    f = [pi[:, m] @ inv((Z2.T * U[:, m] ** 2) @ Z2) @ pi[:, m] / q for m in range(D.shape[1])]
    Sigma_U = U.T @ U / (len(Z) - Z.shape[1])
    return np.array(f), float(np.linalg.eigvals(inv(Sigma_U) @ pi.T @ pi).real.min() / q)
