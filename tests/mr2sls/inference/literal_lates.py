"""The test behind `weak_instrument_set`, as docs/methods.md states it, on dense arrays."""

import numpy as np
from scipy import linalg, optimize, stats


def net_of(columns, *others):
    return [each - columns @ np.linalg.lstsq(columns, each)[0] for each in others]


def pvalue(b, y, d, z, pairs, factor):
    """The columns are net of the covariates, and `pairs` has the weight of each pair of rows."""
    q = np.linalg.qr(z).Q
    k, p, m = q.shape[1], q.T @ d, q.T @ (y - b * d)
    scores = np.hstack([q * (d - q @ p)[:, None], q * (y - b * d)[:, None]])
    sigma = factor * scores.T @ pairs @ scores
    if k == 1:
        return stats.chi2.sf(m[0] ** 2 / sigma[1, 1], 1)
    sigma += np.diag(1e-12 * np.repeat(sigma.diagonal().reshape(2, k).sum(axis=1), k))
    root = linalg.cholesky(sigma, lower=True)
    lam, v = np.linalg.eigh(root.T @ np.kron([[0, 0.5], [0.5, 0]], np.eye(k)) @ root)
    x = v.T @ np.linalg.solve(root, np.r_[p, m])
    ends = (1 - 1e-10) * np.array([-1 / lam[-1], -1 / lam[0]])
    t = optimize.brentq(lambda t: lam @ (x / (1 + t * lam)) ** 2, *ends, xtol=1e-200, maxiter=900)
    mu = x / (1 + t * lam)
    second, third = 2 * lam**2 @ (1 + 2 * mu**2), 8 * lam**3 @ (1 + 3 * mu**2)
    law, size = stats.pearson3(third / second**1.5), abs(lam @ (x**2 - 1)) / second**0.5
    return law.sf(size) + law.cdf(-size)
