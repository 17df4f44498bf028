"""What a result offers after the fit. Stata's values for the diagnostics are tested apart."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from scipy import stats

from mr2sls import (
    EstimationWarning,
    InputError,
    bootstrap,
    efficient_gmm,
    from_linearmodels,
    gmm,
    liml,
    propensity_iv,
    tsls,
    ujive,
)
from tests.support import FORMULA, close, made_up

OPTIONS = pytest.mark.parametrize(
    "options",
    [
        {},
        {"homoskedastic": True, "weights": "w"},
        {"cluster": "g", "absorb": ["g", "year"]},
        {"absorb": "g", "subset": "z3 > -1.5"},
        {"time": "g", "bandwidth": 3},
    ],
)


def statistic(fit, name, column="value"):
    return fit.diagnostics().set_index("statistic").at[name, column]


@OPTIONS
def test_first_stage_and_reduced_form_are_ols_on_the_same_rows(data, options):
    data.loc[:5, "y"], data.loc[6:9, "d"] = np.nan, np.nan
    fit = liml("y ~ x + [d + d2 ~ z1 + z2 + z3]", data, **options)
    for found, name in [(fit.reduced_form(), "y"), *((fit.first_stage(n), n) for n in ("d", "d2"))]:
        formula = f"{name} ~ x + z1 + z2 + z3"
        expected = tsls(formula, data.dropna(), small_sample=True, **options)
        assert (found.formula, found.outcome, found.nobs) == (formula, name, expected.nobs)
        for member in ("params", "cov", "conventional_cov"):
            close(getattr(found, member), getattr(expected, member))
        close(found.residuals(), expected.residuals())
        close(found.diagnostics()["value"], expected.diagnostics()["value"])
    with pytest.raises(InputError, match="has 'd', 'd2'"):
        fit.first_stage("x")


def test_the_frame_of_diagnostics(data):
    fit = tsls(FORMULA, data, "g")
    frame = fit.diagnostics()
    assert list(frame) == ["statistic", "term", "value", "df", "p_value"]
    assert not frame["value"].hasnans and not frame.attrs["notes"]
    assert statistic(fit, "hansen_j", "p_value") == fit.hansen_j.pval
    f = statistic(fit, "anderson_rubin_f")
    close(statistic(fit, "anderson_rubin_f", "p_value"), stats.f.sf(f, 3, 39))
    frame["value"] = 0
    assert fit.diagnostics()["value"].all()
    assert list(tsls("y ~ x", data).diagnostics()["statistic"]) == ["r2", "rmse"]
    few = tsls(FORMULA, data, "kind").diagnostics()
    assert few["value"].hasnans and "excluded_f of d is unavailable" in few.attrs["notes"][1]


def test_r2_is_centred_if_a_covariate_is_constant(data):
    fit = tsls("y ~ 0 + x + one + [d ~ z1 + z2 + z3]", data.assign(one=2.0))
    close(statistic(fit, "r2"), statistic(tsls(FORMULA, data), "r2"))


def test_every_estimator_has_the_instruments_diagnostics(data):
    formula = "y ~ x + [t ~ z1 + z2]"
    expected = tsls(formula, data).diagnostics()[2:]
    for fit in (
        gmm(formula, data, "x + z1 + I(2 * z2)"),
        propensity_iv(formula, data),
        efficient_gmm(formula, data),
        bootstrap(formula, data, replications=1).fit,
    ):
        close(fit.diagnostics()["value"][2:], expected["value"])


def test_frequency_and_streaming_change_no_diagnostic(data, tmp_path):
    data["count"] = data.index % 3 + 1
    data.to_parquet(tmp_path / "a.parquet")
    formula = "y ~ x + [d ~ z3 + w]"
    fit = tsls(formula, tmp_path, frequency="count", absorb="h", small_sample=True)
    expected = tsls(
        formula, data.loc[data.index.repeat(data["count"])], absorb="h", small_sample=True
    )
    pd.testing.assert_frame_equal(fit.diagnostics(), expected.diagnostics(), rtol=1e-9)
    close(fit.anderson_rubin_set(), expected.anderson_rubin_set())
    with pytest.raises(InputError, match="only for data in memory"):
        fit.residuals()


def anderson_rubin_p(formula, data, b, options):
    shifted = tsls(formula, data.assign(y=data.y - b * data.d), **options)
    return statistic(shifted, "anderson_rubin_chi2", "p_value")


@pytest.mark.slow
@OPTIONS
@pytest.mark.parametrize(("strength", "seed"), [(1, 0), (0.1, 1), (0.1, 2), (0, 3)])
def test_the_anderson_rubin_set_is_what_the_test_accepts(options, strength, seed):
    data, formula = made_up(seed=seed), "y ~ x + [d ~ z1 + z2]"
    data["d"] = strength * data.z1 + data.z3
    data["y"] = 1e3 * (data.d + data.z3 + data.w * data.x)
    found = tsls(formula, data, **options).anderson_rubin_set(0.9)
    for end in filter(np.isfinite, np.ravel(found)):
        close(anderson_rubin_p(formula, data, end, options), 0.1)
    for b in 1e3 * np.array([-1e3, 0, 1, 1.9, 3]):
        inside = any(lower <= b <= upper for lower, upper in found)
        assert inside == (anderson_rubin_p(formula, data, b, options) >= 0.1)


def test_the_shapes_of_the_anderson_rubin_set(data):
    ((lower, upper),) = tsls("y ~ x + [d ~ z3]", data).anderson_rubin_set()
    assert -np.inf < lower < upper < np.inf
    left, right = tsls("z1 ~ [w ~ d]", data).anderson_rubin_set()
    assert left[0] == -np.inf and left[1] < right[0] and right[1] == np.inf
    assert tsls("x ~ [w ~ z1]", data).anderson_rubin_set() == [(-np.inf, np.inf)]
    with pytest.warns(EstimationWarning, match="Differing LATEs"):
        assert tsls(FORMULA, data).anderson_rubin_set() == []
    for formula, cluster, reason in [
        ("y ~ [d + d2 ~ z1 + z2]", None, "one endogenous"),
        (FORMULA, "kind", "clusters are too few"),
        ("y ~ x", None, "OLS"),
    ]:
        with pytest.raises(InputError, match=reason):
            tsls(formula, data, cluster).anderson_rubin_set()


@pytest.mark.parametrize(
    ("text", "rows", "values"),
    [
        ("x = d, x:d2 = 0", [[0, 1, 0, 0, 0, -1], [0, 0, 1, 0, 0, 0]], [0, 0]),
        ("x = d = 1, d - x", [[0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]], [1, 1]),
        ("-(d - 2e-1)/2 == 3*I(x**2)", [[0, 0, 0, -3, 0, -0.5]], [-0.1]),
        ("C(t)[T.1] + `Intercept`", [[1, 0, 0, 0, 1, 0]], [0]),
        ("+x * 4 = d", [[0, 4, 0, 0, 0, -1]], [0]),
        ("d = 1, 3 * d = 3", [[0, 0, 0, 0, 0, 1]], [1]),
    ],
)
def test_wald_test(data, text, rows, values):
    fit = tsls("y ~ x + x:d2 + I(x**2) + C(t) + [d ~ z1 + z2 + z3]", data)
    gaps, rows = rows @ fit.params.to_numpy() - values, np.array(rows)
    test = fit.wald_test(text)
    close(test.stat, gaps @ np.linalg.solve(rows @ fit.cov.to_numpy() @ rows.T, gaps))
    assert test.df == len(rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dd = 0", "'dd' in .* is not a coefficient"),
        ("x:d = 0", "'x:d' in .* is not a coefficient"),
        ("abs(d) = 1", "not a coefficient"),
        *[(text, "not linear") for text in ("x * d", "1 / d", "d**2", "d =", "", "x d", "d / 0")],
        *[(text, "not linear") for text in ("d * x", "x / (d + 1)")],
        ("d = d", "restricts no coefficient"),
        ("x, d = d", "restricts no coefficient"),
        ("d = 0, 2 * d = 1", "contradict"),
        (None, "in text"),
    ],
)
def test_bad_hypotheses(data, text, message):
    with pytest.raises(InputError, match=message):
        tsls(FORMULA, data).wald_test(text)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_wald_test_does_not_depend_on_the_units(data, unit):
    fit, usual = tsls(FORMULA, data.assign(x=data.x * unit)), tsls(FORMULA, data)
    gaps = usual.params[["x", "d"]] - [0, 1]
    test = fit.wald_test(f"{unit} * x + d = 1, d = 1")
    close(test.stat, gaps @ np.linalg.solve(usual.cov.iloc[1:, 1:], gaps))


def test_a_name_that_begins_with_another_is_read_whole(data):
    fit = tsls("y ~ x + `x-d` + [d ~ z1]", data.assign(**{"x-d": data.w}))
    close(fit.wald_test("x-d").stat, (fit.params / fit.std_errors)["x-d"] ** 2)


def test_a_wald_test_needs_more_clusters_than_restrictions(data):
    assert "clusters" in tsls(FORMULA, data, "kind").wald_test("Intercept, x, d").reason


def test_a_linear_combination_is_a_coefficient_of_the_model_rewritten(data):
    found = tsls(FORMULA, data).linear_combination("x + 2*d", 0.9)
    rewritten = tsls(FORMULA, data.assign(d=data.d - 2 * data.x))
    expected = rewritten.summary(0.9).to_frame().set_index("term").loc["x"]
    pd.testing.assert_series_equal(found, expected, check_names=False, rtol=1e-9)
    with pytest.raises(InputError, match="not one sum"):
        rewritten.linear_combination("x = d")


def test_residuals_are_unweighted_and_on_the_index_of_the_rows_used(data):
    data = data.set_index(["kind", data.index // 2]).assign(x=lambda a: a.x.mask(a.g == 3))
    fit, used = tsls(FORMULA, data, weights="w", absorb="year"), data.dropna()
    formula = "y ~ 1 + x + C(year) + [d ~ z1 + z2 + z3]"
    plain = used.reset_index(drop=True)
    close(fit.residuals(), IV2SLS.from_formula(formula, plain, weights=plain.w).fit().resids)
    assert fit.residuals().index.equals(used.index)
    close(fit.fitted_values(), used.y.to_numpy() - fit.residuals().to_numpy())


@pytest.mark.skipif(pd.__version__ < "3", reason="earlier versions write in place")
def test_changing_the_frame_later_changes_nothing(data):
    fit, expected = tsls(FORMULA, data, "g"), tsls(FORMULA, data.copy(), "g")
    data.loc[:50, ["y", "z1", "g"]] = 0
    close(fit.residuals(), expected.residuals())
    close(fit.diagnostics()["value"], expected.diagnostics()["value"])


@pytest.mark.parametrize("column", ["y", "z2", "w"])
def test_an_array_changed_behind_the_frame_is_noticed(data, column, monkeypatch):
    monkeypatch.setattr("mr2sls.design.sources._FEW_CELLS", 0)  # a small frame is copied
    columns = {name: data[name].to_numpy().copy() for name in data}
    fit = tsls(FORMULA, pd.DataFrame(columns, copy=False), weights="w")
    columns[column][7] += 1e-4
    for ask in (fit.diagnostics, fit.residuals, fit.reduced_form):
        with pytest.raises(InputError, match="changed since the fit"):
            ask()
    close(pickle.loads(pickle.dumps(fit)).cov, fit.cov)


@pytest.mark.parametrize("change", [{"g": lambda a: a.g[::-1].to_numpy()}, {"y": np.nan}, {"x": 1}])
def test_a_file_that_changed_is_noticed(data, tmp_path, change):
    data.to_parquet(path := tmp_path / "a.parquet")
    fit = tsls(FORMULA, path, "g")
    data.assign(**change).to_parquet(path)
    with pytest.raises(InputError, match="changed since the fit"):
        fit.diagnostics()


def test_a_pickle_holds_the_extras_and_no_rows():
    fit = liml("y ~ x + [d ~ z3]", made_up(20_000), cluster="g")
    saved = pickle.dumps(fit)
    assert len(saved) < 20_000
    loaded = pickle.loads(saved)
    pd.testing.assert_frame_equal(loaded.diagnostics(), fit.diagnostics())
    assert loaded.anderson_rubin_set(0.9) == fit.anderson_rubin_set(0.9)
    assert repr(loaded.first_stage()) == repr(fit.first_stage("d"))
    with pytest.raises(InputError, match="pickled"):
        loaded.residuals()


def test_a_copy_and_a_change_of_folder_keep_the_way_to_the_rows(data, tmp_path, monkeypatch):
    fit = tsls(FORMULA, data)
    for twin in (copy.copy(fit), copy.deepcopy(fit)):
        close(twin.residuals(), fit.residuals())
    monkeypatch.chdir(tmp_path)
    data.to_parquet("a.parquet")
    streamed = tsls(FORMULA, "a.parquet")
    monkeypatch.chdir(tmp_path.parent)
    close(streamed.diagnostics()["value"], fit.diagnostics()["value"])


def test_an_anderson_rubin_set_with_too_many_moments_is_warned_of(data):
    fit = tsls("y ~ [d ~ C(h)]", data, "g")
    with pytest.warns(EstimationWarning) as caught:
        fit.anderson_rubin_set()
    assert "set is unreliable" in str(caught[-1].message)


@pytest.mark.parametrize("estimator", [tsls, liml, efficient_gmm, ujive])
def test_used_marks_rows_by_position_although_the_index_repeats(data, estimator):
    data = data.assign(n=np.arange(len(data)) % 3, level=data.year).set_index("g", drop=False)
    data.iloc[4, data.columns.get_loc("x")] = np.nan
    data.iloc[7, data.columns.get_loc("level")] = 99  # a singleton
    fit = estimator(FORMULA, data, subset="h != 5", frequency="n", absorb="level")
    expected = ((data.h != 5) & (data.n > 0) & data.x.notna() & (data.level != 99)).to_numpy()
    assert fit.used.dtype == bool and fit.used.tolist() == expected.tolist()
    assert fit.first_stage().used.tolist() == expected.tolist()
    fit.used[:] = False  # this must not reach the result
    data.loc[fit.used, "e"] = fit.residuals().to_numpy()
    alone = estimator(FORMULA, data[expected].reset_index(drop=True), frequency="n", absorb="level")
    close(data.e[expected], alone.residuals())
    assert data.e[~expected].isna().all()


def test_used_needs_the_data_in_memory(data, tmp_path):
    data.to_parquet(tmp_path / "a.parquet")
    data.to_csv(tmp_path / "a.csv")
    assert tsls(FORMULA, tmp_path / "a.csv", subset="x > 0").used.tolist() == list(data.x > 0)
    with pytest.raises(InputError, match="only for data in memory"):
        _ = tsls(FORMULA, tmp_path / "a.parquet").used
    with pytest.raises(InputError, match="pickled result"):
        _ = (saved := pickle.loads(pickle.dumps(tsls(FORMULA, data)))).used
    assert "params" in dict(inspect.getmembers(saved))


@pytest.mark.filterwarnings("ignore::linearmodels.shared.exceptions.MissingValueWarning")
def test_used_counts_the_rows_that_linearmodels_dropped(data):
    data = data.assign(x=data.x.where(data.g > 3))
    fit = from_linearmodels(IV2SLS.from_formula("y ~ 1 + x + [d ~ z1 + z2]", data).fit())
    assert fit.used.tolist() == list(data.g > 3)
