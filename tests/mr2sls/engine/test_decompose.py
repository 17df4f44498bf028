"""Invariances, near-collinearity and exact collinearity."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mr2sls import InputError, tsls
from tests.support import FORMULA, INVARIANT, SINGLE, close, made_up, same_effect, same_fit

seeds = st.integers(0, 1000)
clusters = st.sampled_from([None, "g"])


@given(seeds, clusters, st.sampled_from(["x", "z1", "y", "d"]), st.floats(-1e6, 1e6))
def test_a_shift_moves_only_the_intercept(seed, cluster, name, shift):
    data = made_up(seed=seed)
    shifted = data.assign(**{name: data[name] + shift})
    same_effect(tsls(FORMULA, shifted, cluster), tsls(FORMULA, data, cluster), INVARIANT)


@given(seeds, clusters, st.lists(st.integers(-40, 40), min_size=5, max_size=5))
def test_units_scale_only_their_own_coefficients(seed, cluster, exponents):
    data = made_up(seed=seed)
    units = dict(zip(["y", "x", "d", "z1", "w"], 10.0 ** np.array(exponents), strict=True))
    scaled = data.assign(**{name: data[name] * unit for name, unit in units.items()})
    fit, plain = (tsls(FORMULA, frame, cluster, weights="w") for frame in (scaled, data))
    back = np.array([1, units["x"], units["d"]]) / units["y"]
    close(fit.params * back, plain.params, INVARIANT)
    close(fit.std_errors * back, plain.std_errors, INVARIANT)
    close(fit.hansen_j.stat, plain.hansen_j.stat, INVARIANT)
    close(fit.first_stage_f, plain.first_stage_f, INVARIANT)


@given(seeds, clusters)
def test_only_the_span_of_the_instruments_and_the_set_of_rows_matter(seed, cluster):
    data, names = made_up(seed=seed), ["z1", "z2", "z3"]
    mixed = data.sample(frac=1, random_state=seed)
    mixed[names] = mixed[[*names, "x"]].to_numpy() @ np.random.default_rng(seed).normal(size=(4, 3))
    same_fit(tsls(FORMULA, mixed, cluster), tsls(FORMULA, data, cluster), INVARIANT)


@given(seeds)
def test_a_whole_weight_is_that_many_clustered_copies(seed):
    data = made_up(seed=seed).assign(w=lambda f: f.w.round().astype(int) + 1, id=lambda f: f.index)
    copies = tsls(FORMULA, data.loc[data.index.repeat(data.w)], "id", small_sample=False)
    close(tsls(FORMULA, data, weights="w").cov, copies.cov)


@pytest.fixture(scope="module")
def census():
    """Age in quarters, which the quarter and the year of birth determine."""
    rng = np.random.default_rng(3)
    yob, qob = rng.integers(30, 40, 20_000), rng.integers(1, 5, 20_000)
    d = 0.5 * (qob == 2) * (yob - 34) + rng.normal(size=20_000)
    y = d * (yob % 3) + rng.normal(size=20_000)
    return pd.DataFrame({"y": y, "d": d, "yob": yob, "qob": qob, "age": 80 - yob - (qob - 1) / 4})


@pytest.mark.parametrize("shift", [1900, 1900.1, -45])
@pytest.mark.parametrize(
    ("covariates", "absorb"),
    [
        ("C(yob) + age + I(age**2)", None),
        ("age + I(age**2) + C(yob)", None),
        ("0 + C(yob) + age + I(age**2)", None),
        ("age + I(age**2)", "yob"),
    ],
)
def test_shifted_and_squared_age_keeps_its_digits(census, covariates, absorb, shift):
    formula = f"y ~ {covariates} + [d ~ C(qob):C(yob)]"
    plain = tsls(formula, census, absorb=absorb)
    shifted = tsls(formula, census.assign(age=census.age + shift), absorb=absorb)
    same_effect(shifted, plain, INVARIANT)
    assert shifted.one_step_j.df == 27 and not shifted.dropped_covariates
    close(shifted.params["I(age ** 2)"], plain.params["I(age ** 2)"], INVARIANT)
    close(shifted.std_errors["I(age ** 2)"], plain.std_errors["I(age ** 2)"], INVARIANT)


def test_a_cubic_in_the_calendar_year_is_not_taken_for_collinear(data):
    formula = "y ~ year + I(year**2) + I(year**3) + [d ~ z1 + z2]"
    same_effect(tsls(formula, data.assign(year=data.year + 1900)), tsls(formula, data), 1e-6)


def test_a_shifted_slope_for_each_category(data):
    formula = "y ~ C(kind) * x + [d ~ z1 + z2]"
    same_effect(tsls(formula, data.assign(x=data.x + 1e5)), tsls(formula, data), INVARIANT)


def test_collinear_instruments_are_dropped_named_and_not_counted(data):
    data = data.assign(total=data.z1 - 2 * data.z2 + data.x, zero=0.0, seven=0.7)
    fit = tsls("y ~ x + [d ~ z1 + z2 + total + zero + seven + x + z3]", data)
    assert set(fit.dropped_instruments) == {"total", "zero", "seven", "x"}
    same_fit(fit, tsls(FORMULA, data))


def test_a_nearly_collinear_instrument_is_kept(data):
    nearly = data.assign(z3=data.z1 + 1e-7 * data.z3)
    same_fit(tsls(FORMULA, nearly), tsls(FORMULA, data), INVARIANT)


def test_the_dummy_trap_drops_the_last_dummy(data):
    data = data.join(pd.get_dummies(data.kind))
    fit = tsls("y ~ a + b + c + [d ~ z1 + z2]", data, "g")
    assert fit.dropped_covariates == ("c",) and "'c'" in str(fit)
    same_fit(fit, tsls("y ~ a + b + [d ~ z1 + z2]", data, "g"))


def test_collinearity_that_rounding_hides_is_an_error(data):
    formula = "y ~ q + I(q**2) + I(q**3) + I(q**4) + C(q) + [d ~ z1 + z2]"
    same_effect(
        tsls(formula, data.assign(q=data.g % 20)), tsls("y ~ C(g % 20) + [d ~ z1 + z2]", data)
    )
    with pytest.raises(InputError, match=r"cannot tell.*Centre"):
        tsls(formula, data.assign(q=1980 + data.g % 20))


@pytest.mark.parametrize("kept_as", ["float32", "float64", "text"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + [d ~ z1 + s1 + s2 + s3]", {}),
        ("y ~ s1 + s2 + s3 + [d ~ z1]", {"absorb": "kind", "weights": "w"}),
        ("y ~ I(100 * s1) + s2 + s3 + [d ~ z1]", {}),
        ("y ~ kind + kind:(s1 + s2 + s3) + [d ~ z1]", {}),
        ("y ~ born + age + C(year) + [d ~ z1]", {}),
        ("y ~ s1 + s2 + [d ~ z1 + z2 + total]", {}),
        ("y ~ born + I(born**2) + year + age + I(age**3) + [d ~ z1]", {}),
        ("y ~ [d ~ z1 + s1 + s2 + s3 + I(s1**2) + I(s2**2) + I(s3**2)]", {}),
        ("y ~ center(born) + year + center(age) + [d ~ z1]", {}),
    ],
)
def test_collinearity_in_single_precision(data, formula, options, kept_as):
    data[["s1", "s2", "s3"]] = np.random.default_rng(0).dirichlet([2, 2, 2], len(data))
    data = data.assign(born=1900 + 10 * data.w, total=data.z1 + data.z2)
    data["age"] = 1950 + data.year - data.born
    single = data.astype(dict.fromkeys(data.select_dtypes(float), "float32"))
    if kept_as == "text":
        single = pd.read_csv(io.StringIO(single.to_csv()))
    elif kept_as == "float64":
        single = single.astype(data.dtypes)
    fit, expected = tsls(formula, single, **options), tsls(formula, data, **options)
    assert expected.dropped_covariates or expected.dropped_instruments
    assert fit.dropped_covariates == expected.dropped_covariates
    assert fit.dropped_instruments == expected.dropped_instruments
    close(fit.std_errors["d"], expected.std_errors["d"], SINGLE)


def test_single_precision_keeps_columns_that_are_only_nearly_collinear(data):
    data = data.assign(year=data.year + 1900, born=1900 + 10 * data.w)
    data = data.assign(square=data.year**2).astype(dict.fromkeys(["year", "square", "born"], "f4"))
    fit = tsls("y ~ year + square + born + I(born**2) + I(born**3) + [d ~ z1]", data)
    assert not fit.dropped_covariates


@pytest.mark.parametrize("terms", ["lat * lon", "lat:lon + lon + lat", "kind * lat * lon", "day"])
def test_single_precision_keeps_products_of_variables_far_from_zero(data, terms):
    data = data.assign(lat=40.7 + 0.01 * data.z2, lon=-74 + 0.01 * data.z3)
    data = data.assign(day=20200102 + 2 * data.t).astype(dict.fromkeys(["lat", "lon"], "f4"))
    assert not tsls(f"y ~ {terms} + [d ~ z1]", data).dropped_covariates
