"""The second formula, against answers that owe nothing to the library."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS

from replication import proposition2
from tests.support import DERIVATIVE, arrays, close, jackknife_errors, weighted_gmm


@pytest.mark.parametrize("cluster", [None, "g"])
def test_mr_is_the_derivative_of_the_estimate_and_c_is_linearmodels(data, cluster):
    y, x, z = arrays(data, ["d", "d2"])
    clusters = [data[cluster].to_numpy()] if cluster else []
    found = proposition2.fit(y, x[:, :2], x[:, 2:], z[:, 2:], *clusters)
    factor = 40 / 39 * 239 / 236 if cluster else 1
    errors = jackknife_errors(lambda w: weighted_gmm(y, x, z, w), np.ones(240), clusters)
    close(found.se_mr, factor**0.5 * errors[2:], DERIVATIVE)
    options = {"cov_type": "clustered", "clusters": data.g, "debiased": True} if cluster else {}
    theirs = IV2SLS(y, x[:, :2], x[:, 2:], z[:, 2:]).fit(**options)
    close([found.rho, found.se_c], [theirs.params[2:], theirs.std_errors[2:]])
    if not cluster:
        close(found.f, theirs.first_stage.diagnostics["f.stat"] / 3)


def test_ols_has_one_standard_error_and_no_test_of_instruments(data):
    y, x, _ = arrays(data)
    found = proposition2.fit(y, x[:, :2], x[:, 2:], x[:, 2:])
    close([found.se_c, found.se_mr], [IV2SLS(y, x, None, None).fit().std_errors[2:]] * 2)
    assert np.isnan([found.j, *found.f, found.cragg_donald]).all()


def test_it_takes_pandas_columns_and_refuses_collinear_ones(data):
    y, x, z = arrays(data)
    found = proposition2.fit(data.y, x[:, :2], data.d, data[["z1", "z2", "z3"]], data.g)
    close(found.se_mr, proposition2.fit(y, x[:, :2], x[:, 2:], z[:, 2:], data.g.to_numpy()).se_mr)
    with pytest.raises(ValueError, match="collinear"):
        proposition2.fit(y, x[:, :2], x[:, 2:], z[:, [2, 3, 2]])
