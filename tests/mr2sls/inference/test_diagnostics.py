import re

import numpy as np
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from scipy import linalg, stats

from mr2sls import EstimationWarning, tsls
from tests.support import FORMULA, arrays, close, made_up, warnings_of


def residuals(a, on):
    return a - on @ np.linalg.lstsq(on, a)[0]


@pytest.mark.parametrize("cluster", [None, "g"])
def test_one_step_j_is_the_papers(data, cluster):
    fit, (y, x, z) = tsls(FORMULA, data, cluster), arrays(data)
    moments = z * (y - x @ fit.params.to_numpy())[:, None]
    if cluster:
        moments = np.array([moments[data.g == g].sum(axis=0) for g in range(40)])
    total = moments.sum(axis=0)
    expected = total @ np.linalg.solve(moments.T @ moments, total)
    close(fit.one_step_j.stat, expected)
    close(fit.one_step_j.pval, stats.chi2.sf(expected, 2))
    assert fit.hansen_j.stat < fit.one_step_j.stat


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "g"])
def test_hansen_j_and_f_are_linearmodels(data, cluster, weights):
    y, x, z = arrays(data)
    parts, kind = (y, x[:, :2], x[:, 2], z[:, 2:]), "clustered" if cluster else "robust"
    options = {"clusters": data.g.to_numpy()} if cluster else {}
    fit = tsls(FORMULA, data, cluster, weights=weights)
    theirs = IVGMM(*parts, weights=data.get(weights), weight_type=kind, **options).fit()
    close(fit.hansen_j.stat, theirs.j_stat.stat)
    first = IV2SLS(x[:, 2], z, None, None, weights=data.get(weights)).fit(cov_type=kind, **options)
    close(fit.first_stage_f["d"], first.wald_test(np.eye(5)[2:]).stat / 3)


def test_cragg_donald_is_the_least_eigenvalue(data):
    _, x, z = arrays(data, ("d", "d2"))
    u = residuals(x[:, 2:], z)
    fitted = residuals(x[:, 2:], z[:, :2]) - u
    expected = linalg.eigvalsh(fitted.T @ fitted, u.T @ u / (len(data) - 5))[0] / 3
    close(tsls("y ~ x + [d + d2 ~ z1 + z2 + z3]", data).cragg_donald, expected)


def test_cragg_donald_survives_collinear_first_stage_errors(data):
    data["experience"] = data.z3 - data.d  # as age less schooling, with age an instrument
    fit = tsls("y ~ x + [d + experience ~ z1 + z2 + z3]", data)
    other = tsls("y ~ x + z3 + [d ~ z1 + z2]", data)
    close(fit.cragg_donald * 3, other.cragg_donald * 2)


@pytest.mark.parametrize(("groups", "f_is_available"), [(3, False), (4, True), (5, True)])
def test_too_few_clusters_make_tests_unavailable(data, groups, f_is_available):
    with pytest.warns(EstimationWarning, match="few clusters"):
        fit = tsls(FORMULA, data.assign(g=data.g % groups), "g")
    for test in (fit.one_step_j, fit.hansen_j):
        assert np.isnan(test.stat) and np.isnan(test.pval) and test.df == 2
        assert f"{groups} clusters are too few for 5 moments" in test.reason
    assert np.isfinite(fit.first_stage_f["d"]) == f_is_available
    assert ("F of d is unavailable" in str(fit)) != f_is_available
    assert np.isfinite(fit.std_errors).all()


def test_a_dummy_for_one_row_makes_j_unavailable(data):
    fit = tsls("y ~ x + lone + [d ~ z1 + z2]", data.assign(lone=data.index == 0))
    assert "singular" in fit.one_step_j.reason


def test_exact_fits_give_no_statistic(data):
    assert "exactly" in tsls(FORMULA, data.assign(y=2 * data.d - data.x)).hansen_j.reason
    fit = tsls(FORMULA, data.assign(d=data.z1 + data.z2))
    assert np.isnan(fit.first_stage_f["d"]) and "fit it exactly" in fit.notes[0]
    close(fit.cov, tsls("y ~ x + d", data.assign(d=data.z1 + data.z2)).cov)


def test_weak_instruments_are_warned_of_at_the_callers_line(data):
    with pytest.warns(EstimationWarning, match="weak.*F of 'd'") as caught:
        tsls("y ~ x + [d ~ w + year]", data)
    assert caught[0].filename == __file__


def test_jointly_weak_instruments_are_warned_of(data):
    with pytest.warns(EstimationWarning, match="weak: the conditional effective F"):
        fit = tsls("y ~ [d + twin ~ z1 + z2 + z3]", data.assign(twin=data.d + data.w))
    assert fit.first_stage_f.min() > 10


def test_a_negative_two_way_variance_is_nan_and_warned_of(data):
    data = data.assign(g=data.index % 2, h=data.index // 2 % 2)
    data["y"] = np.where(data.g == data.h, 1.0, -1.0)  # cancels within every g and every h
    with pytest.warns(EstimationWarning) as caught:
        fit = tsls("y ~ 1", data, ["g", "h"])
    assert np.isnan(fit.std_errors["Intercept"]) and "negative" in str(caught[-1].message)


@pytest.mark.parametrize("absorb", [None, "court"])
def test_judges_clustered_by_judge_have_no_f(data, absorb):
    """First-stage residuals sum to zero for each judge, so their covariance is mere rounding."""
    with pytest.warns(EstimationWarning, match="weak: the Cragg-Donald"):
        fit = tsls("y ~ [d ~ C(g)]", data.assign(court=data.g // 5), "g", absorb=absorb)
    assert np.isnan(fit.first_stage_f["d"])


@pytest.mark.parametrize("judges", [60, 97, 150])
def test_noise_is_weak_however_large_the_clustered_f(judges):
    data = made_up(4000).assign(court=lambda data: data.index // 40)
    data["judge"] = np.random.default_rng(1).integers(judges, size=len(data))
    said = warnings_of("y ~ x + [d ~ C(judge)]", data, cluster="court")
    assert "weak: the effective F" in said
    assert ("F is unreliable" in said) == ("J is unreliable" in said) == (judges < 100)
    data["d"] += 3 * (data.judge % 2)
    assert "weak" not in warnings_of("y ~ x + [d ~ C(judge)]", data, cluster="court")


@pytest.mark.parametrize(
    "copy", [lambda a: 2 * a.d, lambda a: a.d - a.x, lambda a: a.d.astype("float32").round(6)]
)
def test_an_instrument_that_copies_the_regressor_is_warned_of(data, copy):
    assert "OLS" in warnings_of("y ~ x + [d ~ dose + z1]", data.assign(dose=copy))
    assert not warnings_of(FORMULA, data, cluster="g")


def test_covariates_do_not_crowd_hansens_j():
    data = made_up(2000)
    assert not warnings_of("y ~ C(h % 25) + [d ~ z1 + z2]", data, cluster="g")
    assert "one-step J is unreliable" in warnings_of("y ~ C(h) + [d ~ z1 + z2]", data, cluster="g")


def test_noise_in_one_cluster_is_weak_however_large_the_f():
    data = made_up(2000, seed=2)
    fit = tsls("y ~ [d ~ I(g == 0)]", data, "g")
    assert fit.first_stage_f["d"] > 10 and "weak: the Cragg-Donald" in fit.warnings[0]


def test_dummies_with_the_factor_still_inflate_f_and_j(data):
    fit = tsls("y ~ C(id) + [d ~ z1 + z2]", data.assign(id=data.index // 2), small_sample=True)
    assert "about 2 times too large" in fit.notes[0]


def test_scores_that_cancel_within_periods_are_warned_of(data):
    panel = data.assign(id=data.index // 2, t=data.index % 2)
    said = warnings_of(FORMULA, panel, absorb="id", time="t", bandwidth=1)
    assert "'d' cancel within the periods" in said


@pytest.mark.parametrize(
    ("options", "denominator"),
    [({}, 240 - 7), ({"absorb": "h"}, 240 - 6 - 32), ({"cluster": ["g", "h"]}, 32 - 1)],
    ids=str,
)
def test_each_diagnostic_has_the_distribution_that_the_manual_gives(data, options, denominator):
    """There are five instruments and two regressors, all noise, so that no p-value is near zero."""
    noise = np.random.default_rng(3).normal(size=(3, len(data)))
    data["y"], data["d"], data["d2"] = noise
    found = tsls("y ~ x + [d + d2 ~ z1 + z2 + z3 + w + year]", data, **options).diagnostics()
    f = {"excluded_f": 5, "sanderson_windmeijer_f": 4, "anderson_rubin_f": 5}
    chi2 = {"hansen_j": 3, "kleibergen_paap_lm": 4, "anderson_rubin_chi2": 5, "endogeneity_c": 2}
    tests = found.dropna(subset="p_value")
    assert set(tests.statistic) == {*f, *chi2}
    for name, _, value, df, p_value in tests.itertuples(index=False):
        assert df == (f | chi2)[name]
        close(
            p_value, stats.f.sf(value, df, denominator) if name in f else stats.chi2.sf(value, df)
        )


def test_the_summarys_effective_f_is_the_classical_f_under_homoskedasticity(data):
    _, x, z = arrays(data)
    short, long = (np.sum(residuals(x[:, 2], on) ** 2) for on in (z[:, :2], z))
    f = (short - long) / 3 / (long / (240 - 5))
    assert re.search(rf"Effective F, d +{f:.2f}", str(tsls(FORMULA, data, homoskedastic=True)))
