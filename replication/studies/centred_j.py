"""Hansen's J with centred moments, which shows how fragile the J tests of Table 3 are."""

import numpy as np
import pandas as pd

from mr2sls.inference import quadratic_forms, variance
from replication.studies.columns import columns
from replication.studies.study import Specification


def centred_hansen_pvalue(specification: Specification) -> float:
    """Hansen's clustered test when the moments are centred before S is formed."""
    fit = specification.fit
    if fit.hansen_j.reason or fit.dropped_covariates:  # in part of the sample, perhaps
        return float("nan")

    y, w, d, excluded = columns(specification.formula, specification.data)
    q, r = np.linalg.qr(np.column_stack([w, excluded, d, y]))
    count, covariates = w.shape[1] + excluded.shape[1], w.shape[1]
    x = np.hstack([r[:, :covariates], r[:, count:-1]])
    e = variance.solve(x, r[:, -1:], count, n_endogenous=d.shape[1]).e[:, 0]
    moments = pd.DataFrame(q[:, :count] * (q @ e)[:, None])
    sums = (moments - moments.mean()).groupby(specification.clusters).sum().to_numpy()
    if quadratic_forms.is_singular(covariance := sums.T @ sums):  # centring costs one cluster
        return float("nan")
    j = quadratic_forms.hansen_j(e[:count], covariance, x[:count])
    return float(quadratic_forms.chi_squared_pvalue(j, count - x.shape[1]))
