"""The measures behind the warnings, and that the warnings come when they should and only then."""

import re

import numpy as np
import pandas as pd
import pytest

from mr2sls import bootstrap, compare, efficient_gmm, gmm, liml, propensity_iv, tsls, ujive
from tests.support import FORMULA, arrays, bartlett, close, made_up, together, warnings_of


def panel(states, years, seed=0):
    state, year = np.divmod(np.arange(states * years), years)
    data = made_up(len(state), seed).assign(state=state, year=year, treated=2 * state < states)
    return data.assign(law=data.treated * (2 * year >= years))


def measured(fit):
    return fit.diagnostics().set_index(["statistic", "term"])["value"]


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "g"}, {"cluster": ["year", "g"]}, {"time": "g", "bandwidth": 4}],
    ids=str,
)
@pytest.mark.parametrize("estimator", [tsls, liml])
def test_effective_clusters_against_their_definition(data, estimator, options):
    _, x, z = (np.sqrt(data.w.to_numpy()) * a.T for a in arrays(data))
    squares = np.linalg.pinv(z.T @ np.linalg.lstsq(z.T, x.T)[0]) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    kernels = [together(240, [data[name]]) for name in np.ravel(options.get("cluster", "x"))]
    kernels = [bartlett(data.g, 4)] if "time" in options else kernels
    expected = np.min([1 / np.diag(shares @ kernel @ shares.T) for kernel in kernels], axis=0)
    close(estimator(FORMULA, data, weights="w", **options).effective_clusters, expected)


def test_effective_rows_count_observations(data):
    counted = tsls(FORMULA, data.assign(n=1 + data.g % 3), frequency="n")
    repeated = tsls(FORMULA, data.loc[data.index.repeat(1 + data.g % 3)])
    close(counted.effective_clusters, repeated.effective_clusters)


ESTIMATORS = [
    tsls,
    liml,
    efficient_gmm,
    lambda formula, data, **options: efficient_gmm(formula, data, absorb="kind", **options),
    lambda formula, data, **options: gmm(formula, data, "z1 + z2", **options),
    lambda formula, data, **options: bootstrap(formula, data, replications=9, **options).fit,
    propensity_iv,
    ujive,
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_number_in_a_warning_is_in_the_summary_under_its_name(estimator):
    data = made_up(600).assign(t=lambda data: 1.0 * (data.w > 1.7), g=lambda data: data.g % 12)
    fit = estimator("y ~ [t ~ z1 + z2]", data, cluster="g")
    cited = re.findall(
        r"the (?:number of )?(effective \w+) of 't' is ([\d.]+),", " ".join(fit.warnings)
    )
    assert len(cited) == (1 if estimator is ujive else 2)
    for name, value in cited:
        assert re.search(rf"^{name}, t +{value}$", str(fit), re.MULTILINE | re.IGNORECASE)
    assert "jackknife()" in " ".join(fit.warnings)
    assert estimator is ujive or cited[0][1] == f"{measured(fit)['effective_f', 't']:.2f}"


def test_four_treated_clusters_of_fifty_are_few():
    data = panel(50, 30).assign(z1=lambda a: a.state < 2, z2=lambda a: a.state.isin([2, 3]))
    fit = tsls("y ~ x + [d ~ z1 + z2]", data.assign(d=data.d + 5 * (data.state < 4)), "state")
    assert fit.warning_codes[-1] == "few_clusters" and 4 < fit.effective_clusters["d"] < 5


def test_the_words_depend_on_how_weak_the_instruments_are():
    data, said = made_up(2000), {}
    for slope in (0.02, 0.07):
        fit = tsls("y ~ [e ~ z1]", data.assign(e=data.x + slope * data.z1))
        said[measured(fit)["effective_f", "e"]] = fit.warnings[0]
    (low, very_weak), (high, weak) = sorted(said.items())
    assert low < 4 < high < 10
    assert "badly biased" in very_weak and "somewhat biased" in weak


def test_the_conditional_effective_f(data):
    formula = "y ~ x + [d + d2 ~ z1 + z2 + z3]"
    usual = measured(tsls(formula, data, homoskedastic=True))
    close(usual["conditional_effective_f"], usual["sanderson_windmeijer_f"])
    net = data.assign(net=tsls("d2 ~ x + [d ~ z1 + z2 + z3]", data).residuals())
    alone = measured(tsls("y ~ x + [net ~ z1 + z2 + z3]", net, "g"))["effective_f", "net"]
    fit = tsls(formula, data, "g")
    close(measured(fit)["conditional_effective_f", "d2"], alone * 3 / 2)
    assert re.search(rf"Conditional effective F, d2 +{alone * 3 / 2:.2f}", str(fit))


def test_judges_who_are_the_clusters_have_no_effective_f():
    fit = tsls("y ~ x + [d ~ C(g)]", made_up(3000), "g")
    assert np.isnan(measured(fit)["effective_f", "d"])
    assert "dummies for the clusters" in " ".join(fit.diagnostics().attrs["notes"])
    assert f"Cragg-Donald statistic is {measured(fit)['cragg_donald', '']:.2f}" in fit.warnings[0]


@pytest.mark.parametrize(
    "options", [{"cluster": "g"}, {"small_sample": True, "absorb": "h"}, {"small_sample": True}]
)
def test_the_printed_f_is_statas_where_the_factor_applies(data, options):
    fit = tsls(FORMULA, data, **options)
    printed = rf"First-stage F, d +{measured(fit)['excluded_f', 'd']:.2f}\n"
    assert re.search(printed, str(fit)) and re.search(printed, str(compare([fit])))
    plain = tsls(FORMULA, data, **options | {"small_sample": False})
    assert f"{fit.first_stage_f['d']:.2f}" in str(plain)


@pytest.mark.parametrize("options", [{"time": "year", "bandwidth": 3}, {"cluster": "year"}])
def test_an_event_study_whose_scores_are_summed_by_period(options):
    formula = "y ~ treated:C(year) + x + [d ~ z1]"
    fit = tsls(formula, panel(60, 40), absorb=["state", "year"], **options)
    assert "treated" in fit.warnings[fit.warning_codes.index("meaningless_error")]
    assert not warnings_of(formula, panel(60, 40), absorb=["state", "year"], cluster="state")


def test_a_very_large_model_measures_one_dummy_of_each_set_and_says_so(monkeypatch):
    model = "y ~ treated:C(year) + x + [d ~ z1]", panel(60, 40)
    whole = tsls(*model, "year", absorb=["state", "year"]).effective_clusters
    assert whole.iloc[:39].between(2, 2.1).all()  # its own year and the base year
    monkeypatch.setattr("mr2sls.engine.leverage._MOST_SHARES", 0)
    fit = tsls(*model, "year", absorb=["state", "year"])
    close(fit.effective_clusters.dropna(), whole.iloc[-3:])
    assert "meaningless_error" in fit.warning_codes and "38 covariates were not" in fit.notes[-1]
    monkeypatch.setattr("mr2sls.engine.leverage._MOST_VALUES", 0)
    assert tsls("y ~ x", model[1]).effective_clusters.isna().all()


def test_a_first_stage_is_warned_of_as_the_same_ols_is():
    data = panel(50, 12).assign(law=lambda data: data.law * (data.state == 0))
    for cluster in ("state", ["state", "year"]):
        fit = tsls("y ~ x + C(h) + [d ~ law + z1]", data, cluster)
        ols = tsls("d ~ x + C(h) + law + z1", data, cluster)
        assert fit.first_stage().warnings == ols.warnings != ()
        close(fit.reduced_form().effective_clusters, ols.effective_clusters)


def test_covariates_of_a_few_clusters_are_not_taken_for_their_dummies():
    data = panel(4, 60).assign(size=lambda data: 1.3 * (1 + data.state) ** 2)
    fit = tsls("y ~ treated + size", data, "state")
    assert "meaningless_error" in fit.warning_codes and not fit.notes
    assert "meaningless_error" not in tsls("y ~ C(state)", data, "state").warning_codes


def test_remedies_are_ones_that_can_be_followed():
    data = panel(50, 30)
    model = "y ~ [d ~ C(h)]"
    assert "ujive" in warnings_of(model, data, cluster="state")
    assert "ujive" not in warnings_of(model, data, time="year", bandwidth=2)
    data["z"] = data.law * (data.state == 0)
    said = warnings_of("y ~ [I(d + 8 * z) ~ z]", data, cluster="state", absorb=["state", "year"])
    assert "No standard error can be trusted" in said


def test_one_treated_cluster_gives_a_meaningless_error():
    data = panel(50, 12).assign(law=lambda data: data.law * (data.state == 0))
    fit = tsls("y ~ law + x + C(year) + C(state)", data, "state")
    assert fit.warning_codes == ("meaningless_error",) and "of 'law' mean" in fit.warnings[0]


@pytest.mark.parametrize("cluster", ["state", ["state", "year"]])
@pytest.mark.parametrize("dummies", ["C(state)", "C(state, contr.sum)", "built"])
def test_dummies_for_the_clusters_are_never_warned_of(dummies, cluster):
    data = panel(50, 24)
    built = pd.get_dummies(data.state, prefix="s", drop_first=True)
    formula = f"y ~ law + C(year) + {' + '.join(built) if dummies == 'built' else dummies}"
    fit = tsls(formula, data.join(built), cluster)
    assert not fit.warnings and "dummies for the clusters" in fit.notes[-1]
    assert cluster != "state" or fit.std_errors.notna().all()


def test_a_group_in_which_a_regressor_is_constant_is_not_blamed_on_a_row():
    data = made_up(1200).assign(t=lambda data: data.g % 2)
    fit = tsls("y ~ t + [d + d:t ~ z1 + z1:t]", data)
    said = " ".join([*fit.notes, *fit.diagnostics().attrs["notes"]])
    assert "regressor is constant" in said and "single row" not in said and not fit.warnings


def test_every_undefined_diagnostic_has_a_reason(data):
    for changed in (data.assign(y=1.0), data.assign(d=data.z1), data.assign(g=data.g % 2)):
        frame = tsls(FORMULA, changed, "g").diagnostics()
        explained = [note.split()[0] for note in frame.attrs["notes"] if "unavailable" in note]
        assert explained and explained == list(frame["statistic"][frame["value"].isna()])


def test_continuous_controls_are_not_called_dummies():
    controls = pd.DataFrame(np.random.default_rng(1).normal(size=(52, 10))).add_prefix("w")
    model = f"{FORMULA} + {' + '.join(controls)}", made_up(52).join(controls)
    said = warnings_of(*model) + " ".join(tsls(*model, small_sample=True).notes)
    assert "small_sample" in said and "dummies" not in said and "fixed effects" not in said


def test_the_anderson_rubin_set_has_statas_factor_if_the_errors_do():
    data = panel(150, 2)
    dummies = tsls("y ~ C(state) + [d ~ z1]", data, small_sample=True)
    (ends,) = dummies.anderson_rubin_set()
    close(
        ends, tsls("y ~ [d ~ z1]", data, absorb="state", small_sample=True).anderson_rubin_set()[0]
    )
    for end in ends:
        test = tsls("I(y - b * d) ~ z1 + C(state)", data.assign(b=end), small_sample=True)
        close(test.pvalues["z1"], 0.05)


DAYS = pd.date_range("2019-11-01", periods=2400)


@pytest.mark.parametrize(
    "codes",
    [
        (DAYS.year * 100 + DAYS.month),
        (DAYS.year % 100 * 100 + DAYS.month),
        (DAYS.year * 10 + DAYS.quarter),
        (DAYS.year * 1000 + DAYS.day_of_year),
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.strftime("%G%V").astype(int),
        DAYS.strftime("%Y%U").astype(int),
        DAYS.strftime("%g%V").astype(int),
    ],
    ids=[
        "month",
        "short year",
        "quarter",
        "day of year",
        "day",
        "week",
        "week from zero",
        "short week",
    ],
)
@pytest.mark.parametrize("share_kept", [1, 0.7])
def test_calendar_codes_are_warned_of_with_or_without_gaps(codes, share_kept):
    kept = pd.Series(codes.unique()).sample(frac=share_kept, random_state=0)
    data = made_up(2400).assign(t=codes).loc[lambda data: data.t.isin(kept)]
    assert "year followed by" in warnings_of(FORMULA, data, time="t", bandwidth=3)


@pytest.mark.parametrize(
    ("time", "bandwidth", "warning"),
    [
        (lambda t: t, 4, ""),
        (lambda t: 1720 + t + 50 * (t > 100), 4, ""),
        (lambda t: 21_000 + t + t // 5 * 2, 4, ""),  # Stata's days, without weekends
        (lambda t: 5 * t, 4, "at least 5 apart"),
        (lambda t: t, 200, "over half of the periods"),
        (lambda t: t // 10, 2, "few periods"),
    ],
)
def test_other_periods(time, bandwidth, warning):
    data = made_up(600).assign(t=time(np.arange(600) // 2))
    said = warnings_of(FORMULA, data, time="t", bandwidth=bandwidth)
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("right", "advice"), [("w", "of tsls()"), ("C(n % 202)", "use ujive() and")]
)
def test_the_advice_on_weak_instruments_is_a_set_that_the_model_has(right, advice):
    said = warnings_of(f"y ~ [d ~ {right}]", made_up(4000).assign(n=range(4000)))
    assert advice in said and "anderson" not in said and ("no proof" in said) == (right == "w")


@pytest.mark.parametrize("endogenous", ["d + w", "w + d"])
def test_one_weak_regressor_beside_a_strong_one_is_warned_of(data, endogenous):
    data = data.assign(d=data.d + 10 * data.z1, w=data.w + data.z2 / 8)
    fit = tsls(f"y ~ x + [{endogenous} ~ z1 + z2 + z3]", data)
    strengths = measured(fit)["conditional_effective_f"]
    assert strengths["w"] < 10 < strengths["d"]
    assert fit.warning_codes == ("weak_instruments",)
    assert f"F of 'w' is {strengths['w']:.2f}" in fit.warnings[0]
    assert "fewer endogenous regressors" in fit.warnings[0]


def test_cragg_donald_judges_if_one_of_two_regressors_rests_on_one_cluster():
    data = made_up(2000)
    data = data.assign(d=data.z1 + 0.5 * (data.g == 0), d2=data.z2 + data.x / 50)
    fit = tsls("y ~ [d + d2 ~ I(g == 0) + z2]", data, "g")
    assert measured(fit)["conditional_effective_f"].min() > 10
    assert fit.effective_clusters["d"] < 2.5 < fit.effective_clusters["d2"]
    assert "weak: the Cragg-Donald" in fit.warnings[0]
