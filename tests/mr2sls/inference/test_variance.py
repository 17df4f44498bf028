"""The estimate and its variances against independent answers."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from mr2sls import tsls, ujive
from tests.support import (
    DERIVATIVE,
    FORMULA,
    ITERATED,
    arrays,
    close,
    jackknife_errors,
    made_up,
    same_fit,
    weighted_gmm,
)

TWO = "y ~ x + [d + d2 ~ z1 + z2 + z3]"
MODELS = [(FORMULA, ("d",)), (TWO, ("d", "d2"))]


def proposition_2(y, x, z, clusters):
    """As printed, one row at a time."""
    n = len(y)
    xz, zz = x.T @ z / n, z.T @ z / n
    zz_inv = np.linalg.inv(zz)
    h_inv = np.linalg.inv(xz @ zz_inv @ xz.T)
    e = y - x @ (h_inv @ xz @ zz_inv @ z.T @ y / n)
    ze = z.T @ e / n
    psi = [
        xz @ zz_inv @ (z[i] * e[i] - ze)
        + (np.outer(x[i], z[i]) - xz) @ zz_inv @ ze
        + xz @ zz_inv @ (zz - np.outer(z[i], z[i])) @ zz_inv @ ze
        for i in range(n)
    ]
    pairs = ((i, j) for i in range(n) for j in range(n) if clusters[i] == clusters[j])
    return h_inv @ (sum(np.outer(psi[i], psi[j]) for i, j in pairs) / n) @ h_inv / n


@pytest.mark.parametrize("cluster", [None, "g"])
@pytest.mark.parametrize(("formula", "endogenous"), MODELS)
def test_mr_is_proposition_2(data, formula, endogenous, cluster):
    fit = tsls(formula, data, cluster, small_sample=False)
    ids = data[cluster].to_numpy() if cluster else range(len(data))
    close(fit.cov, proposition_2(*arrays(data, endogenous), ids))
    assert abs(fit.std_errors["d"] / fit.conventional_std_errors["d"] - 1) > 0.01


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "g"])
@pytest.mark.parametrize("formula", [FORMULA, TWO, "y ~ x + d", "y ~ C(kind) * x + [d ~ z1]"])
def test_conventional_is_linearmodels(data, formula, cluster, weights, small_sample):
    options = {"cov_type": "clustered", "clusters": data[cluster]} if cluster else {}
    model = IV2SLS.from_formula(formula.replace("~", "~ 1 +", 1), data, weights=data.get(weights))
    theirs = model.fit(debiased=small_sample, **options)
    fit = tsls(formula, data, cluster, weights=weights, small_sample=small_sample)
    terms = fit.params.index
    assert set(terms) == set(theirs.params.index)
    close(fit.params, theirs.params[terms])
    close(fit.conventional_cov, theirs.cov.loc[terms, terms])


@pytest.mark.slow
def test_mr_is_the_derivative_of_linearmodels_in_the_weights():
    data = made_up(120)
    y, x, z = arrays(data)

    def estimate(weights):
        return IV2SLS(y, x[:, :2], x[:, 2], z[:, 2:], weights=weights).fit().params.to_numpy()

    close(tsls(FORMULA, data).std_errors, jackknife_errors(estimate, np.ones(120)), DERIVATIVE)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [[], ["g"], ["g", "h"]])
@pytest.mark.parametrize(("formula", "endogenous"), MODELS)
def test_mr_is_the_derivative_with_weights_and_clusters(
    data, formula, endogenous, cluster, weights
):
    y, x, z = arrays(data, endogenous)
    expected = jackknife_errors(
        lambda w: weighted_gmm(y, x, z, w),
        data[weights].to_numpy() if weights else np.ones(len(data)),
        [data[name] for name in cluster],
    )
    fit = tsls(formula, data, cluster, weights=weights, small_sample=False)
    close(fit.std_errors, expected, DERIVATIVE)


def test_two_way_clusters_are_linearmodels(data):
    theirs = IV2SLS.from_formula("y ~ 1 + x + [d ~ z1 + z2 + z3]", data).fit(
        cov_type="clustered", clusters=data[["g", "h"]]
    )
    close(tsls(FORMULA, data, ["g", "h"], small_sample=False).conventional_cov, theirs.cov)


@pytest.mark.parametrize("vcov", ["hetero", {"CRV1": "g"}, {"CRV1": "g+h"}])
def test_absorbed_and_weighted_is_pyfixest(data, vcov):
    pyfixest = pytest.importorskip("pyfixest")
    theirs = pyfixest.feols(
        "y ~ x | kind + year | d ~ z1 + z2 + z3",
        data,
        vcov=vcov,
        weights="w",
        ssc=pyfixest.ssc(k_fixef="full"),
    )
    cluster = None if vcov == "hetero" else vcov["CRV1"].split("+")
    fit = tsls(FORMULA, data, cluster, weights="w", absorb=["kind", "year"], small_sample=True)
    close(fit.params, theirs.coef()[fit.params.index], ITERATED)
    close(fit.conventional_std_errors, theirs.se()[fit.params.index], ITERATED)


@pytest.mark.parametrize("formula", ["y ~ x + d", "y ~ x + [d ~ z1]", "y ~ [d + d2 ~ z1 + z2]"])
def test_the_variances_coincide_without_overidentification(data, formula):
    fit = tsls(formula, data)
    close(fit.cov, fit.conventional_cov)
    assert fit.hansen_j.df == 0 and np.isnan(fit.hansen_j.pval)


def test_the_default_factor_applies_only_with_clusters(data):
    same_fit(tsls(FORMULA, data), tsls(FORMULA, data, small_sample=False))
    plain = tsls(FORMULA, data, "g", small_sample=False)
    close(tsls(FORMULA, data, "g").cov, plain.cov * 40 / 39 * 239 / 237)


def test_no_intercept(data):
    fit = tsls("y ~ 0 + x + [d ~ z1 + z2]", data)
    theirs = IV2SLS(data.y, data.x, data.d, data[["z1", "z2"]]).fit()
    pd.testing.assert_index_equal(fit.params.index, pd.Index(["x", "d"], name="term"))
    close(fit.conventional_cov, theirs.cov)
    same_fit(tsls("y ~ x + [d ~ z1 + z2] - 1", data), fit)


@pytest.mark.parametrize("cluster", [None, "g", ["g", "h"]])
def test_many_small_blocks_give_the_same_fit(data, monkeypatch, cluster):
    formula = "y ~ x + z1:C(kind) + [d ~ z2 + z3]"
    data.loc[::7, "x"] = np.nan
    whole = tsls(formula, data, cluster, weights="w")
    monkeypatch.setattr("mr2sls.design.blocks.partition._BLOCK_NUMBERS", 1)
    monkeypatch.setattr("mr2sls.design.blocks.partition._FEWEST_ROWS", 1)
    monkeypatch.setattr("mr2sls.engine.dependence._EXPANDED_NUMBERS", 50)
    same_fit(tsls(formula, data, cluster, weights="w"), whole)


def test_by_default_absorbed_effects_cost_their_share_of_the_rows(data):
    """That is n/(n − a), for 40 levels."""
    absorbed = tsls(FORMULA, data, absorb="g")
    written = tsls("y ~ C(g) + x + [d ~ z1 + z2 + z3]", data)
    for name in ("std_errors", "conventional_std_errors"):
        close(getattr(absorbed, name), getattr(written, name)[["x", "d"]] * (240 / 200) ** 0.5)


def test_ujive_needs_no_factor_for_absorbed_effects(data):
    absorbed = ujive(FORMULA, data, absorb="g")
    written = ujive("y ~ C(g) + x + [d ~ z1 + z2 + z3]", data)
    close(absorbed.std_errors["d"], written.std_errors["d"])
