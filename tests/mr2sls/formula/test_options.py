"""Each shared option, for each estimator and each source of data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from mr2sls import InputError, bootstrap, efficient_gmm, gmm, liml, propensity_iv, tsls
from tests.support import (
    DERIVATIVE,
    FORMULA,
    arrays,
    bartlett,
    close,
    made_up,
    same_fit,
    slopes,
    weighted_gmm,
)

ESTIMATORS = {
    "tsls": partial(tsls, "y ~ scale(x) + kind + [d ~ z1 + z2 + z3]"),
    "fuller": partial(liml, FORMULA, fuller=1),
    "two-step": partial(efficient_gmm, "y ~ x + [d ~ z1 + z3]"),
    "iterated": partial(efficient_gmm, "y ~ x + z1 + [d ~ z2 + z3]", iterate=True),
    "gmm": partial(gmm, FORMULA, weight_columns="x + z1 + I(2 * z2) + z3"),
    "propensity": partial(propensity_iv, "y ~ x + [t ~ z1 + z2]"),
}
ERRORS = [
    {},
    {"homoskedastic": True, "small_sample": True},
    {"cluster": "g", "weights": "w"},
    {"cluster": ["g", "h"]},
    {"time": "g", "bandwidth": 3},
]


@pytest.fixture(params=["frame", "parquet", "dask"])
def source(request, tmp_path):
    def given(data):
        if request.param == "dask":
            return pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
        if request.param == "parquet":
            for part, rows in data.groupby(data.index % 3):
                rows.to_parquet(tmp_path / f"{part}.parquet")
        return tmp_path if request.param == "parquet" else data

    return given


def repeated(data):
    return data.loc[data.index.repeat(data["count"])]


@pytest.fixture
def counted(data):
    return data.assign(count=np.random.default_rng(0).integers(4, size=len(data)))


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_frequency_is_repeating_the_rows(counted, name, errors):
    fit = ESTIMATORS[name](counted, frequency="count", **errors)
    same_fit(fit, ESTIMATORS[name](repeated(counted), **errors))
    assert fit.dropped_rows == (counted["count"] == 0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("errors", [{}, {"cluster": "g^kind"}, {"time": "g", "bandwidth": 3}])
def test_the_options_together_from_every_source(counted, source, errors):
    """A row that stands for two observations is no singleton."""
    options = {"frequency": "count", "subset": "z3 > -1", "absorb": ["h^kind", "year"]}
    fit = tsls(FORMULA, source(counted), **options, **errors)
    rows = repeated(counted.query("z3 > -1"))
    rows = rows.assign(cell=rows.h.astype(str) + rows.kind, both=rows.g.astype(str) + rows.kind)
    errors = {"cluster": "both"} if "cluster" in errors else errors
    expected = tsls(FORMULA, rows, absorb=["cell", "year"], **errors)
    same_fit(fit, expected)
    assert "singletons" in fit.notes[0]
    assert fit.absorbed["h^kind"] == expected.absorbed["cell"]


@pytest.mark.slow
@pytest.mark.parametrize("errors", [{"cluster": ["g", "h"]}, {"time": "g", "bandwidth": 3}])
@pytest.mark.parametrize("name", ["fuller", "two-step"])
def test_liml_and_gmm_from_every_source(counted, source, name, errors):
    fit = partial(ESTIMATORS[name], frequency="count", absorb="kind", subset="z3 > -2", **errors)
    same_fit(fit(source(counted)), fit(counted))


@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_bootstrap_draws_observations(counted, cluster):
    options = {"cluster": cluster, "replications": 9}
    draws = bootstrap(FORMULA, counted, frequency="count", **options).draws
    close(draws, bootstrap(FORMULA, repeated(counted), **options).draws)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_subset_is_filtering_first(data, name):
    data["age"] = (20.0 + data.h).mask(data.index < 7)
    fit = ESTIMATORS[name](data, subset="age > 25")
    same_fit(fit, ESTIMATORS[name](data[data.age > 25]))
    assert "7 for missing subset" in fit.notes[0] and "age > 25" in str(fit)
    assert fit.dropped_rows == len(data) - fit.nobs


def test_a_crossing_with_a_missing_part_is_missing(data):
    data.loc[:4, "kind"], data.loc[5:6, "year"] = "", np.nan
    fit = tsls(FORMULA, data, absorb="kind ^ year")
    dummies = tsls("y ~ x + kind:C(year) + [d ~ z1 + z2 + z3]", data)
    assert fit.nobs == 233
    close(fit.params["d"], dummies.params["d"])


def test_a_column_with_a_caret_in_its_name_is_that_column(data, source):
    same_fit(tsls(FORMULA, source(data.assign(**{"g^h": data.g})), "g^h"), tsls(FORMULA, data, "g"))


@pytest.mark.parametrize("bandwidth", [1, 4, 500])
@pytest.mark.parametrize("panel", [False, True])
def test_hac_is_the_kernel_sum_of_the_derivatives(data, bandwidth, panel):
    """The periods have gaps and come in no order."""
    data["time"] = 1900 + (data.g + data.g // 7 if panel else np.argsort(data.x) * 5 // 4)
    y, x, z = arrays(data)
    each = slopes(lambda w: weighted_gmm(y, x, z, w), data.w.to_numpy())
    fit = tsls(FORMULA, data, weights="w", time="time", bandwidth=bandwidth)
    close(fit.std_errors**2, np.diag(each.T @ bartlett(data.time, bandwidth) @ each), DERIVATIVE)


def test_c_is_linearmodels_kernel_and_unadjusted_variance(data):
    model = IV2SLS.from_formula(FORMULA.replace("~", "~ 1 +", 1), data, weights=data.w)
    data["month"] = pd.period_range("2000-01", periods=len(data), freq="M")
    fit = tsls(FORMULA, data, weights="w", time="month", bandwidth=5)
    close(fit.conventional_cov, model.fit(cov_type="kernel", kernel="bartlett", bandwidth=4).cov)
    fit = tsls(FORMULA, data, weights="w", homoskedastic=True)
    close(fit.conventional_cov, model.fit(cov_type="unadjusted").cov)
    close(fit.hansen_j.stat, model.fit().sargan.stat)
    close(fit.cov, tsls(FORMULA, data, weights="w").cov)
    assert "Sargan" in str(fit) and "assumes homoskedasticity" in str(fit)


def test_homoskedastic_c_of_the_other_estimators(data):
    options = {"homoskedastic": True, "weights": "w"}
    formula = "y ~ kind + [t ~ kind:C(z1 > 0)]"
    expected = tsls(formula, data, **options).conventional_cov
    close(propensity_iv(formula, data, **options).conventional_cov, expected)
    expected = tsls(FORMULA, data, **options).conventional_cov
    close(gmm(FORMULA, data, "x + z1 + z2 + z3", **options).conventional_cov, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "g"}, "time needs a bandwidth"),
        ({"bandwidth": 3}, "bandwidth needs time"),
        *[({"time": "g", "bandwidth": b}, "bandwidth is") for b in (0, 2.5, True, "3", np.nan)],
        ({"time": "g", "bandwidth": 3, "cluster": "h"}, "cluster and time"),
        ({"time": "g", "bandwidth": 3, "homoskedastic": True}, "time and homoskedastic"),
        ({"cluster": "g", "homoskedastic": True}, "cluster and homoskedastic"),
        ({"homoskedastic": "no"}, "homoskedastic is 'no'"),
        *[({"time": t, "bandwidth": 3}, "time .* whole numbers") for t in ("x", "kind", "day")],
        ({"time": "g", "bandwidth": 3, "subset": "g == 1"}, "only one period"),
        ({"frequency": "w"}, "frequency 'w' is not a whole number in row 0"),
        ({"frequency": "x"}, "negative"),
        ({"frequency": [1, 2]}, "frequency takes the name"),
        ({"subset": "x + 1"}, "subset .* is not true or false"),
        ({"subset": "x = 1"}, "subset .* is malformed"),
        ({"subset": made_up().x > 0}, "subset takes a condition"),
        ({"subset": "x > 99"}, "240 for being outside the subset"),
        ({"absorb": "g^nothing"}, "no column 'nothing'"),
    ],
)
def test_what_means_nothing_is_refused_by_name(data, options, message):
    with pytest.raises(InputError, match=message):
        tsls(FORMULA, data.assign(day=pd.date_range("2020", periods=len(data))), **options)


def test_what_an_estimator_cannot_honour_is_refused_by_name(counted):
    for name in ("gmm", "propensity"):
        with pytest.raises(InputError, match="cannot take absorb"):
            ESTIMATORS[name](counted, absorb="g")
    with pytest.raises(InputError, match="bootstrap cannot take time"):
        bootstrap(FORMULA, counted, time="g", bandwidth=2)
    with pytest.raises(InputError, match="exactly with frequency"):
        tsls("y ~ I(x - x.mean())", counted, frequency="count")


def test_the_remedy_for_streamed_frequencies_names_both_steps(data, tmp_path):
    data.assign(n=2).to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(InputError, match="into pandas and repeat the rows"):
        tsls("y ~ I(x - x.mean())", path, frequency="n")
