"""A case fitted literally, from its meaning: repeated rows, explicit dummies and Proposition 2."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from hypothesis import assume
from scipy import linalg

from tests.mr2sls.inference import literal_lates
from tests.support import ITERATED, together


@dataclass(frozen=True)
class Answer:
    """What every route must agree on. The numbers are those of the endogenous regressor."""

    nobs: int
    clusters: list
    estimate: float
    mr: float
    conventional: float

    @classmethod
    def of(cls, fit):
        """From a result, or from the command's JSON."""
        get = fit.get if isinstance(fit, dict) else lambda name: getattr(fit, name)
        names = ("params", "std_errors", "conventional_std_errors")
        numbers = (float([*dict(get(name)).values()][-1] or np.nan) for name in names)
        return cls(get("nobs"), sorted(get("n_clusters").values()), *numbers)

    def require(self, expected):
        assert (self.nobs, self.clusters) == (expected.nobs, expected.clusters)
        np.testing.assert_allclose(self.estimate, expected.estimate, ITERATED, 1e-9)
        errors = ([answer.mr, answer.conventional] for answer in (self, expected))
        np.testing.assert_allclose(*errors, ITERATED)


def dense_fit(case):
    """A case with too little data for a sound fit is discarded."""
    return dense_fit_and_test(case)[0]


def dense_fit_and_test(case):
    """Also return the p-value of `weak_instrument_set`, as a function of the coefficient."""
    table, options = case.table, case.options
    clusters, effects = (
        [group_numbers(table, name) for name in options.get(option, [])]
        for option in ("cluster", "absorb")
    )
    weights = table.column("w") if "weights" in options else np.ones(len(table.meant))
    y, d = table.column("y"), table.column("d")
    terms = [term.values for term in (*case.covariates, *case.instruments)]
    rows = _rows(case, [y, d, weights, *terms, *clusters, *effects], effects)
    assume(len(rows) > 40 and all(len(set(ids[rows])) > 3 for ids in clusters))

    root = np.sqrt(weights[rows])[:, None]
    absorbed = [_dummies(ids[rows]) for ids in effects]
    covariates = [np.ones((len(rows), 1)), *absorbed, *_columns(case.covariates, rows)]
    w = _basis(root * np.hstack(covariates))
    z = _basis(np.hstack([w, *(root * own for own in _columns(case.instruments, rows))]))
    x, y = np.hstack([w, root * d[rows, None]]), root[:, 0] * y[rows]
    assume(w.shape[1] < z.shape[1] < len(set(rows)) - 15)

    x_hat = z @ z.T @ x
    bread = np.linalg.inv(x_hat.T @ x_hat)[-1]
    e = y - x @ np.linalg.lstsq(x_hat, y)[0]
    conventional = x_hat @ bread * e
    robust = conventional + (x - x_hat) @ bread * (z @ z.T @ e)
    pairs = together(len(rows), [ids[rows] for ids in clusters])
    used = [[ids[rows] for ids in each] for each in (clusters, effects)]
    factor = _factor(len(rows), x.shape[1], *used, options.get("small_sample", bool(clusters)))
    variances = [factor * s @ pairs @ s for s in (robust, conventional)]
    assume(min(variances) > 1e-6)
    counts = sorted(len(set(ids[rows])) for ids in clusters)
    y_net, d_net, z_net = literal_lates.net_of(w, y, x[:, -1], z)
    instruments = np.linalg.svd(z_net, full_matrices=False).U[:, : z.shape[1] - w.shape[1]]
    of_set = _factor(len(rows), z.shape[1], *used, small_sample=True)
    test = partial(
        literal_lates.pvalue, y=y_net, d=d_net, z=instruments, pairs=pairs, factor=of_set
    )
    return Answer(len(rows), counts, bread @ x_hat.T @ y, *np.sqrt(variances)), test


def group_numbers(table, name):
    """One number for each value of a column, or for each combination such as g^t."""
    return sum(100.0**j * table.column(part) for j, part in enumerate(name.split("^")))


def _factor(n, rank, clusters, effects, small_sample):
    """The table of docs/methods.md. `rank` is that of the regressors with the effects' dummies."""
    a = _rank(effects)
    if not small_sample:
        return 1 if clusters else n / (n - a)
    k = rank - a
    crossing = [
        levels
        for levels in effects
        if not any(len(set(zip(levels, ids, strict=True))) == len(set(levels)) for ids in clusters)
    ]
    if len(crossing) < len(effects):
        a = max(_rank(crossing) - 1, 1)
    g = min((len(set(ids)) for ids in clusters), default=n)
    return g / (g - 1) * (n - 1) / (n - k - a)


def _rank(effects):
    return _basis(np.hstack([_dummies(ids) for ids in effects])).shape[1] if effects else 0


def _rows(case, columns, effects):
    used = ~np.isnan(columns).any(axis=0) & (case.subset.truth == 1 if case.subset else True)
    copies = case.table.column("copies") if "frequency" in case.options else 1
    rows = np.repeat(np.arange(len(used)), (used * copies).astype(int))
    while effects and not case.options.get("keep_singletons"):
        shared = np.all([pd.Series(ids[rows]).duplicated(keep=False) for ids in effects], axis=0)
        if shared.all():
            break
        rows = rows[shared]
    return rows


def _dummies(ids):
    return 1.0 * np.equal.outer(ids, np.unique(ids))


def _columns(terms, rows):
    return [_dummies(t.values[rows]) if t.categorical else t.values[rows, None] for t in terms]


def _basis(columns):
    norms = np.linalg.norm(columns, axis=0)
    return linalg.orth(columns[:, norms > 0] / norms[norms > 0], rcond=1e-9)
