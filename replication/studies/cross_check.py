"""Second opinions on a specification, from matrices built apart from our estimator."""

import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import linalg

from mr2sls.inference import quadratic_forms, variance
from replication.studies.study import Specification

#: The two programs agree if they differ by less than this share of the conventional error.
AGREEMENT = 1e-6


def differences(specification: Specification) -> tuple[float, float]:
    """The largest difference from linearmodels in a coefficient, and in C, as shares of C."""
    from linearmodels.iv import IV2SLS

    model = IV2SLS(*matrices(specification.formula, specification.data))
    if specification.cluster:
        theirs = model.fit(cov_type="clustered", clusters=_clusters(specification), debiased=True)
    else:
        theirs = model.fit(cov_type="robust")
    # The paper reports the endogenous regressors, or for OLS the last one.
    ours, terms = specification.fit, theirs.params.index[-max(model.endog.shape[1], 1) :]
    errors = theirs.std_errors[terms]
    return (
        float(np.max(np.abs(ours.params[terms] - theirs.params[terms]).to_numpy() / errors)),
        float(np.max(np.abs(ours.conventional_std_errors[terms] - errors).to_numpy() / errors)),
    )


def centred_hansen_pvalue(specification: Specification) -> float:
    """Hansen's clustered test when the moments are centred before S is formed."""
    fit = specification.fit
    if fit.hansen_j.reason or fit.dropped_covariates:  # in part of the sample, perhaps
        return float("nan")

    y, w, d, excluded = matrices(specification.formula, specification.data)
    q, r = np.linalg.qr(np.column_stack([w, excluded, d, y]))
    count, covariates = w.shape[1] + excluded.shape[1], w.shape[1]
    x = np.hstack([r[:, :covariates], r[:, count:-1]])
    e = variance.solve(x, r[:, -1:], count, n_endogenous=d.shape[1]).e[:, 0]
    moments = pd.DataFrame(q[:, :count] * (q @ e)[:, None])
    sums = (moments - moments.mean()).groupby(_clusters(specification)).sum().to_numpy()
    if quadratic_forms.is_singular(covariance := sums.T @ sums):  # centring costs one cluster
        return float("nan")
    j = quadratic_forms.hansen_j(e[:count], covariance, x[:count])
    return float(quadratic_forms.chi_squared_pvalue(j, count - x.shape[1]))


def matrices(formula: str, data: pd.DataFrame) -> tuple[Any, Any, Any, Any]:
    """Outcome, covariates, endogenous regressors and instruments, the last of full rank."""
    match = re.fullmatch(r"(.+?) ~ (.+?)(?: \+ \[(.+) ~ (.+)\])?", formula)
    assert match, "the studies write the bracket last"
    outcome, covariates, endogenous, instruments = match.groups()
    data = data.astype(dict.fromkeys(data.select_dtypes(["number", "bool"]), float))

    def build(terms: str) -> pd.DataFrame:
        return pd.DataFrame(model_matrix(terms, data)).astype(float)

    w = build(covariates)
    if not endogenous:
        return data[outcome], w, None, None
    z = build(f"{covariates} + {instruments}").drop(columns=w.columns)
    return data[outcome], w, build(f"0 + {endogenous}"), _full_rank(z, w)


def _full_rank(z: pd.DataFrame, w: pd.DataFrame) -> pd.DataFrame:
    """linearmodels refuses collinear instruments, so a pivoted QR picks a basis of them."""
    z = z.loc[:, z.any()]
    both = np.hstack([w, z])
    net = np.linalg.qr(both / np.linalg.norm(both, axis=0)).R[w.shape[1] :, w.shape[1] :]
    r, order = linalg.qr(net, mode="r", pivoting=True)
    return z.iloc[:, np.sort(order[np.abs(r.diagonal()) > 1e-8])]


def _clusters(specification: Specification) -> np.ndarray:
    return pd.factorize(specification.data[specification.cluster])[0]
