"""A made-up judge design, and UJIVE done slowly in two ways."""

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import linalg


def cases(rows=300, judges=12, seed=0):
    """Judges cross the courts. `day` and `month` are clusters of two sizes."""
    rng = np.random.default_rng(seed)
    judge, court, day = (rng.integers(count, size=rows) for count in (judges, 4, rows // 4))
    x, z, shock = rng.normal(size=(3, rows))
    d = 2 * rng.normal(size=judges)[judge] + z + 0.3 * x + shock + court / 2
    y = 3 + d * (1 + judge % 3) + x + shock + court + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "d": d, "x": x, "z": z, "judge": judge, "court": court}).assign(
        day=day,
        month=day % 7,
        year=rng.integers(2000, 2004, rows),
        male=rng.integers(2, size=rows),
        w=rng.uniform(0.5, 3, rows),
        copies=rng.integers(1, 4, rows),
    )


def _columns(data, covariates, instruments, weights):
    root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
    w, z = (model_matrix(t, data).to_numpy(float) for t in (covariates, f"0 + {instruments}"))
    return root, w * root[:, None], np.hstack([w, z]) * root[:, None]


def _projection(columns):
    norms = np.linalg.norm(columns, axis=0)
    basis = linalg.orth(columns[:, norms > 0] / norms[norms > 0], rcond=1e-10)
    return basis @ basis.T


def _centred(data, root, p_w):
    values = data[["y", "d"]].to_numpy()
    if np.allclose(p_w @ root, root):
        values = values - np.average(values, axis=0, weights=root**2)
    return (values * root[:, None]).T


def by_refitting(data, covariates, instruments, cluster=None, weights=None):
    """The estimate, from one first stage for each row or cluster, fitted without it.

    The instrument is the residual of d on the covariates, with the cluster's d replaced by its
    leave-out prediction, less that replacement's own residual; see the docs.
    """
    root, w, z = _columns(data, covariates, instruments, weights)
    p_w = _projection(w)
    y, d = _centred(data, root, p_w)
    keys, instrument = data[cluster] if cluster else np.arange(len(data)), np.zeros(len(data))
    for key in np.unique(keys):
        own, filled = np.asarray(keys == key), d.copy()
        filled[own] = z[own] @ np.linalg.lstsq(z[~own], d[~own])[0]
        instrument[own] = (filled - p_w @ filled)[own]
    return instrument @ y / (instrument @ d)


def by_matrices(data, covariates, instruments, cluster=None, weights=None):
    """With G as a dense matrix: the rows kept, the estimate, both errors, and the test of any b."""
    root, w, z = _columns(data, covariates, instruments, weights)
    data = data[_projection(z).diagonal() < 1 - 1e-6]
    root, w, z = _columns(data, covariates, instruments, weights)
    p, one = _projection(z), np.eye(len(data))
    keys = data[cluster].to_numpy() if cluster else np.arange(len(data))
    same = keys[:, None] == keys
    values, vectors = np.linalg.eigh(p * same)
    local = values > 1 - 1e-6
    p_w = _projection(np.hstack([w, vectors[:, local]]))
    inverse = vectors[:, ~local] / (1 - values[~local]) @ vectors[:, ~local].T
    g = p - p_w - ((p - p_w) * same) @ inverse @ (one - p)
    y, d = _centred(data, root, p_w)
    instrument, u = g @ d, d - p @ d

    def deviations(b):
        r = y - b * d
        first = instrument * (r - p_w @ r)
        return np.sqrt([s @ same @ s for s in (first + u * (r @ g), first)])

    estimate = instrument @ y / (instrument @ d)
    errors = deviations(estimate) / abs(instrument @ d)
    return len(data), estimate, *errors, lambda b: instrument @ (y - b * d) / deviations(b)[0]
