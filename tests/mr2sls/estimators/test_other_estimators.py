"""`gmm`, `propensity_iv` and `from_linearmodels`."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from scipy import special

from mr2sls import InputError, from_linearmodels, gmm, propensity_iv, tsls
from tests.support import (
    DERIVATIVE,
    FORMULA,
    arrays,
    close,
    jackknife_errors,
    same_fit,
    weighted_gmm,
)

OPTIONS = pytest.mark.parametrize(
    ("cluster", "weights"), [([], None), (["g"], "w"), (["g", "h"], None)]
)
TREATED = "y ~ x + [t ~ z1 + z2 + z3]"


def row_weights(data, name):
    return data[name].to_numpy() if name else np.ones(len(data))


@OPTIONS
def test_gmm_is_the_formula_and_its_derivative(data, cluster, weights):
    y, x, z = arrays(data)
    other = np.column_stack([z[:, :2], 3 * data.z1, data.z2 + data.w, data.z3**2])
    columns = "x + I(3 * z1) + I(z2 + w) + I(z3**2)"
    fit = gmm(FORMULA, data, columns, cluster=cluster, weights=weights, small_sample=False)

    def estimate(w):
        return weighted_gmm(y, x, z, w, other)

    w = row_weights(data, weights)
    close(fit.params, estimate(w))
    close(fit.std_errors, jackknife_errors(estimate, w, [data[c] for c in cluster]), DERIVATIVE)
    assert abs(fit.params["d"] - tsls(FORMULA, data).params["d"]) > 0.1


def test_gmms_conventional_variance_is_linearmodels(data):
    y, x, z = arrays(data)
    other = z * [1, 1, 3, 1, 1]
    theirs = IVGMM(y, x[:, :2], x[:, 2], z[:, 2:]).fit(
        iter_limit=1, initial_weight=np.linalg.inv(other.T @ other)
    )
    close(gmm(FORMULA, data, "x + I(3 * z1) + z2 + z3").conventional_cov, theirs.cov)


def test_gmm_with_z_is_tsls(data):
    formula = "y ~ x + kind + [d + d2 ~ z1 + z2 + I(z1 + z2) + z3:kind]"
    fit = gmm(formula, data, "x + kind + z1 + z2 + I(z1 + z2) + z3:kind", cluster="g")
    expected = tsls(formula, data, "g")
    for name in ("params", "cov", "conventional_cov"):
        close(getattr(fit, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("z1 + z2", "gives 3 columns.*needs 5"),
        ("x + z1 + z2 + I(z1 - x)", "singular"),
        ("x + z1**2 + z2 + z3", "not a power"),
        (3, "text"),
    ],
)
def test_bad_weight_columns(data, columns, message):
    with pytest.raises(InputError, match=message):
        gmm(FORMULA, data, columns)


@OPTIONS
def test_propensity_iv_is_the_two_steps_and_their_derivative(data, cluster, weights):
    y, x, z = arrays(data, ("t",))

    def instruments(w):
        theta = np.zeros(5)
        for _ in range(12):
            p = special.expit(z @ theta)
            theta += np.linalg.solve((z.T * w * p * (1 - p)) @ z, z.T @ (w * (x[:, 2] - p)))
        return np.column_stack([z[:, :2], special.expit(z @ theta)])

    def estimate(w):
        return weighted_gmm(y, x, instruments(w), w)

    options = {"cluster": cluster, "weights": weights, "small_sample": False}
    fit, w = propensity_iv(TREATED, data, **options), row_weights(data, weights)
    close(fit.params, estimate(w))
    close(fit.std_errors, jackknife_errors(estimate, w, [data[c] for c in cluster]), DERIVATIVE)
    known = tsls("y ~ x + [t ~ p]", data.assign(p=instruments(w)[:, 2]), **options)
    close(fit.conventional_cov, known.conventional_cov)


def test_a_saturated_logit_gives_tsls(data):
    formula = "y ~ kind + [t ~ kind:C(z1 > 0)]"
    fit, expected = propensity_iv(formula, data, cluster="g"), tsls(formula, data, "g")
    close(fit.params, expected.params)
    close(fit.cov, expected.cov)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {}, "'d' is not binary"),
        ("y ~ [I(t + 1) ~ z1]", {}, "is not binary: it takes the value 2"),
        ("y ~ [t + d ~ z1 + z2]", {}, "one binary treatment"),
        ("y ~ x", {}, "one binary treatment"),
        ("y ~ [t ~ d + z1]", {}, "separation"),
        ("y ~ [t ~ z1 + I(d > 3)]", {}, "separation"),
        (TREATED, {"max_iterations": 2}, "did not converge in 2"),
    ],
)
def test_propensity_errors(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        propensity_iv(formula, data, **options)


@OPTIONS
@pytest.mark.parametrize("debiased", [False, True])
def test_from_linearmodels(data, cluster, weights, debiased):
    options = {"cov_type": "clustered", "clusters": data[cluster]} if cluster else {}
    model = IV2SLS.from_formula("y ~ 1 + x + [d ~ z1 + z2 + z3]", data, weights=data.get(weights))
    fit = from_linearmodels(model.fit(debiased=debiased, **options))
    same_fit(fit, tsls(FORMULA, data, cluster, weights=weights, small_sample=debiased))


def test_from_linearmodels_keeps_any_names(data):
    data = data.assign(const=1.0).rename(columns={"x": "weights", "d": "exit(`)"})
    theirs = IV2SLS(data.y, data[["const", "weights"]], data["exit(`)"], data[["z1", "z2"]]).fit()
    fit = from_linearmodels(theirs)
    assert list(fit.params.index) == ["const", "weights", "exit(`)"]
    close(fit.conventional_std_errors, theirs.std_errors)
