"""Data as users hold them give the right answer, or an error that names the variable."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from mr2sls import EstimationWarning, InputError, tsls
from tests.support import FORMULA, close, made_up, same_effect, same_fit


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "int16", "float32", "Int8", "Float32", "int8[pyarrow]", object]
)
def test_narrow_and_nullable_numbers_do_not_overflow(data, dtype):
    data = data.assign(a=data.g + 80, b=data.h + 90, y=(data.y + 50).round())
    formula = "y ~ a + I(a**2) + a:b + I(b - a) + a:C(kind) + [d ~ z1 + z2]"
    narrow = data.astype(dict.fromkeys(["a", "b", "y"], dtype))
    same_fit(
        tsls(formula, narrow, weights="b"), tsls(formula, data.astype({"a": float}), weights="b")
    )


def test_float32_is_computed_in_double_precision(data):
    single = data.astype(dict.fromkeys(["y", "x", "d", "z1", "w"], "float32"))
    double = single.astype(dict.fromkeys(["y", "x", "d", "z1", "w"], float))
    formula = "y ~ x + I(x**2) + x:z1 + [d ~ z1 + z2]"
    same_fit(tsls(formula, single, weights="w"), tsls(formula, double, weights="w"), 1e-12)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object, int])
def test_booleans_are_zero_and_one(data, dtype):
    flags = data.assign(a=(data.z1 > 0).astype(dtype), b=(data.z2 > 0).astype(dtype))
    numbers = flags.astype({"a": float, "b": float})
    fit = tsls("y ~ a + [d ~ I(a + b) + I(a & ~b)]", flags)
    same_fit(fit, tsls("y ~ a + [d ~ b + a:b]", numbers))


def test_comparisons_add_up_as_numbers(data):
    fit = tsls("y ~ I(-(w > 1)) + [d ~ I((z1 > 0) + (z2 > 0))]", data)
    built = data.assign(a=-1.0 * (data.w > 1), b=1.0 * (data.z1 > 0) + (data.z2 > 0))
    close(fit.params, tsls("y ~ a + [d ~ b]", built).params)


def test_a_comparison_with_a_missing_value_is_missing(data):
    data = data.assign(a=data.x.where(data.g > 9), b=data.w.where(data.h > 9))
    filled = data.assign(a=data.a.fillna(data.b))
    same_effect(
        tsls("y ~ I(a.fillna(b) > 1) + [d ~ z1]", data), tsls("y ~ I(a > 1) + [d ~ z1]", filled)
    )
    assert tsls("y ~ I(2 * (log(x) > 0))", data).nobs == (data.x > 0).sum()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_empty_text_is_missing(data, dtype):
    data["id"] = data.g.astype(str).replace("0", "").astype(dtype)
    same_fit(tsls(FORMULA, data, "id"), tsls(FORMULA, data[data.g > 0], "g"))


def test_columns_named_like_types_and_constants(data):
    renamed = data.rename(columns={"x": "str", "w": "1", "z3": "0"})
    fit = tsls("y ~ I(str**2) + `1` + `0` + I((g > 9).astype(float)) + [d ~ z1]", renamed)
    same_effect(fit, tsls("y ~ I(x**2) + w + z3 + I(g > 9) + [d ~ z1]", data))


def test_long_ids_keep_their_last_digits(data):
    fit = tsls("y ~ C(year % 2)", data.assign(year=data.year + 2**60))
    same_fit(fit, tsls("y ~ C(year % 2)", data))


def test_decimals_are_numbers(data):
    same_fit(tsls(FORMULA, data.assign(x=data.x.map(Decimal))), tsls(FORMULA, data))


@pytest.mark.parametrize("dtype", [object, "string", pd.CategoricalDtype(["none", *"abcz"])])
def test_text_and_categories_with_unused_levels(data, dtype):
    formula = "y ~ kind + [d ~ z1:kind]"
    fit = tsls(formula, data.astype({"kind": dtype}))
    same_fit(fit, tsls(formula, data))
    assert list(fit.params.index) == ["Intercept", "kind[T.b]", "kind[T.c]", "d"]
    assert not fit.dropped_covariates and not fit.dropped_instruments


@pytest.mark.parametrize(
    "terms",
    [
        "C(kind) * C(year)",
        "C(kind):C(year)",
        "0 + kind + x:kind",
        "(x + z3 + kind)**2",
        "kind / x",
        "C(kind, contr.sum) + C(year, contr.treatment(33))",
        "C(kind, Treatment('b')) + C(year, contr.poly)",
        "C(kind, levels=['c', 'b', 'a'])",
        "poly(x, 3) + poly(z3, 2):kind",
        "bs(x, df=4)",
        "center(x) + scale(z3) + standardize(w) + I(center(x)**2) + center(center(x) * w)",
        "np.log(w) + {x * z3} + Q('year')",
        "I(x - x.mean()) + C(year // 2)",
    ],
)
def test_columns_are_those_of_formulaic(data, terms):
    matrix = model_matrix(terms, data)
    expected = pd.Series(np.linalg.lstsq(matrix.to_numpy(float), data.y)[0], index=matrix.columns)
    fit = tsls(f"y ~ {terms}", data)
    assert set(fit.params.index) == set(expected.index)
    close(fit.params, expected[fit.params.index])


@pytest.mark.parametrize("index", [np.zeros(240, int), np.arange(240)[::-1], [*"ab"] * 120])
def test_the_index_is_ignored(data, index):
    data.loc[[3, 50], "x"] = np.nan
    formula = "y ~ I(x * w) + C(kind) + [d ~ z1 + z2]"
    same_fit(
        tsls(formula, data.set_axis(index), "g", weights="w"), tsls(formula, data, "g", weights="w")
    )


@pytest.mark.parametrize(
    "relabel",
    [
        lambda g: "village " + g.astype(str),
        lambda g: g.astype(str).str.zfill(3),
        lambda g: g / 7 - 3,
        lambda g: g + 2**60,
        lambda g: pd.to_datetime(g, unit="D"),
        lambda g: pd.Categorical(g, categories=range(-5, 99)),
        lambda g: g.map(lambda v: v if v % 2 else f"v{v}"),
    ],
)
def test_ids_of_any_type(data, relabel):
    fit = tsls(FORMULA, data.assign(g=relabel(data.g)), "g", absorb="g")
    same_fit(fit, tsls(FORMULA, data, "g", absorb="g"))
    assert fit.n_clusters == fit.absorbed == {"g": 40}


def test_incomplete_rows_are_dropped_and_counted(data):
    formula = "y ~ center(x) + kind + [d ~ z1 + I(z2 > 0) + bs(z3, df=3)]"
    holed = data.astype({"g": "Int64", "h": float}).assign(unused=np.nan)
    names = ["y", "x", "kind", "d", "z2", "z3", "g", "h", "w"]
    for row, name in enumerate(names):
        holed.loc[row, name] = None
    holed.loc[9, "w"] = 0
    holed.loc[0, ["kind", "z1"]] = "only here", np.inf
    options = {"cluster": "g", "weights": "w", "absorb": "h"}
    fit = tsls(formula, holed, **options)
    same_fit(fit, tsls(formula, data.iloc[10:], **options))
    assert (fit.nobs, fit.dropped_rows) == (230, 10)
    assert "1 for missing g" in fit.notes[0] and "1 for zero weight w" in fit.notes[0]


def test_code_that_fills_missing_values_keeps_the_rows(data):
    data.loc[:9, "x"] = np.nan
    fit = tsls("y ~ x.fillna(0) + x.isna() + [d ~ z1 + z2]", data)
    filled = data.assign(x=data.x.fillna(0), gap=data.x.isna())
    same_effect(fit, tsls("y ~ x + gap + [d ~ z1 + z2]", filled))


def test_undefined_values_are_dropped_with_a_warning(data):
    with pytest.warns(EstimationWarning, match=rf"'log\(x\)' is undefined in {sum(data.x < 0)}"):
        fit = tsls("y ~ log(x) + [d ~ z1 + z2]", data)
    same_fit(fit, tsls("y ~ log(x) + [d ~ z1 + z2]", data[data.x > 0]))


def test_names_are_never_run_and_hide_nothing(data):
    names = {"y": "log wage (é)", "x": "C", "d": "a~b [1]", "z1": "1/0", "z2": "log", "z3": "np"}
    formula = "`log wage (é)` ~ C + [`a~b [1]` ~ I(2 * `1/0`) + log(exp(log)) + np]"
    renamed = data.rename(columns=names | {"g": "exit()"})
    same_effect(tsls(formula, renamed, "exit()"), tsls(FORMULA, data, "g"))


def test_the_frame_is_not_changed(data):
    data.loc[0, "x"] = np.nan
    before = data.copy()
    tsls("y ~ center(x) + kind + [d ~ z1 + z2]", data, "g", weights="w", absorb="h")
    pd.testing.assert_frame_equal(data, before)


def test_polars_frames(data):
    pl = pytest.importorskip("polars")
    data = data.assign(g=(data.g + 2**60).astype("Int64"), flag=(data.z3 > 0).astype("boolean"))
    data.loc[0, "g"], data.loc[1, "flag"], data.loc[2, "x"] = None, None, None
    formula = "y ~ x + kind + flag + [d ~ z1 + z2]"
    frame = pl.from_pandas(data)
    for kind in (pl.String, pl.Categorical, pl.Enum([*"abcz"])):
        same_fit(tsls(formula, frame.cast({"kind": kind}), "g"), tsls(formula, data, "g"))
    same_fit(tsls(formula, frame.lazy()), tsls(formula, data))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + [d ~ z1 + zz2]", "no column 'zz2'.*Did you mean 'z2'"),
        ("y ~ log(Year)", "no column 'Year'.*Did you mean 'year'"),
        ("y x", "malformed"),
        ("y ~", "malformed"),
        ("~ x", "malformed"),
        ("y ~ 0", "no regressor"),
        ("y ~ x +", "malformed"),
        ("y ~ x z1", "malformed"),
        ("y ~ (x + z1", "malformed"),
        ("y ~ I(x +)", "malformed"),
        ("y ~ `x", "malformed"),
        ("y ~ .", "malformed"),
        ("y ~ 2 * x", "malformed"),
        ("y ~ x + [d ~ z1", "malformed"),
        ("y ~ x + [d]", "malformed"),
        ("y ~ x + [~ z1]", "no endogenous"),
        ("y ~ x + + [d ~ z1]", "malformed"),
        ("y ~ x * [d ~ z1]", "must be added"),
        ("y ~ [d ~ z1] + [d2 ~ z2]", "at most one bracket"),
        ("y ~ x + (d ~ z1)", "malformed"),
        ("y ~ x | d ~ z1", "absorb"),
        ("y + d ~ x", "one outcome"),
        ("y - d ~ x", "one outcome"),
        ("y ~ x + x**2", r"I\(x\*\*2\)"),
        ("y ~ x + x^2", r"I\(x\*\*2\)"),
        ("y ~ (x + w)**2 + log(w)**2", r"I\(log\(w\)\*\*2\)"),
        ("y ~ lag(x)", "order of the rows"),
        ("y ~ nonsense(x)", "'nonsense\\(x\\)' cannot be evaluated"),
        ("y ~ np.mean(x)", "one value a row"),
        ("y ~ C(kind, levels=['a', 'b'])", "does not list the levels 'c'"),
        ("y ~ C(kind, contr.treatment('z'))", "do not fit its levels"),
        ("y ~ C(kind, [1, 2, 4])", "do not fit its levels"),
        ("y ~ C(kind, levels=3)", "not a list"),
        ("y ~ poly(x, 0)", "one value a row"),
        ("y ~ I(x^2)", "a power is written"),
        ("kind ~ x", "outcome 'kind' is not one column of numbers"),
        ("y ~ y + x", "'y' is both the outcome"),
        ("y ~ x + [d ~ ]", "too few instruments: 0.*'d'"),
        ("y ~ [d + d2 ~ z1]", "too few instruments: 1.*'d', 'd2'"),
        ("y ~ x + [d ~ I(2 * x)]", r"too few instruments: 0 after dropping 'I\(2 \* x\)'"),
        ("y ~ [d ~ z1 + d]", "'d' cannot be both endogenous and an instrument"),
        ("y ~ [d ~ z1 + z1:d]", "'d' cannot be both endogenous and an instrument"),
        ("y ~ d + [d ~ z1]", "'d' cannot be both endogenous and a covariate"),
        ("y ~ [d + I(2 * d) ~ z1 + z2]", r"'I\(2 \* d\)' is constant, or collinear"),
        ("y ~ log(t)", r"'log\(t\)' is infinite in row"),
        ("y ~ I(x * 1e200)", "too far from 1"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(InputError, match=message) as caught:
        tsls(formula, data)
    assert isinstance(caught.value, ValueError) and "\n" not in str(caught.value)


def with_value(name, value):
    def change(data):
        data = data.astype({name: object if isinstance(value, str) else float})
        data.loc[17, name] = value
        return data

    return change


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (with_value("x", np.inf), {}, "'x' is infinite in row 17"),
        (with_value("w", np.inf), {"weights": "w"}, "'w' is infinite in row 17"),
        (with_value("w", -1), {"weights": "w"}, "'w' are negative in row 17"),
        (with_value("x", 1e300), {}, "'x' overflow"),
        (with_value("x", "refused"), {}, "'x' holds numbers, but row 17 has 'refused'"),
        (lambda f: with_value("x", "refused")(f).astype({"x": str}), {}, "row 17 has 'refused'"),
        (lambda f: f.astype({"x": str}), {}, "'x' holds numbers stored as text"),
        (lambda f: f.assign(x=pd.Timestamp(0)), {}, "'x' has the type datetime"),
        (lambda f: f.assign(x=1j), {}, "'x' has the type complex"),
        (lambda f: f.assign(x="36,000.5"), {}, "'x' holds numbers stored as text"),
        (lambda f: f.assign(x=b"\xff"), {}, "'x' holds bytes"),
        (lambda f: f.assign(g=[[1]] * 240), {"cluster": "g"}, "'g' holds lists"),
        (with_value("g", "3"), {"cluster": "g"}, "'g' has levels that differ only in type"),
        (lambda f: f.assign(g=1), {"cluster": "g"}, "'g' forms only one cluster"),
        (lambda f: f.assign(x=np.nan), {}, "No rows are left.*240 for missing x"),
        (lambda f: f.assign(w=0), {"weights": "w"}, "No rows are left.*zero weight w"),
        (lambda f: f.assign(d=3.3), {}, "'d' is constant"),
        (lambda f: f.iloc[:0], {}, "no rows"),
        (lambda f: f.iloc[:2], {}, "too few rows: 2 for 3 coefficients"),
        (lambda f: f.assign(id=f.index), {"absorb": "id", "keep_singletons": True}, "too few rows"),
        (lambda f: pd.concat([f, f.x], axis=1), {}, "Two columns.*'x'"),
        (lambda f: f.to_numpy(), {}, "Pass a pandas"),
        (lambda f: pd.concat([f, f.assign(d=-f.d)]), {}, "do not identify 'd'"),
        (lambda f: f, {"cluster": "G"}, "Did you mean 'g'"),
        (lambda f: f, {"cluster": ["g", "h", "year"]}, "one or two"),
        (lambda f: f, {"cluster": np.arange(240)}, "name of a column"),
        (lambda f: f, {"weights": np.ones(240)}, "name of a column"),
        (lambda f: f, {"weights": "kind"}, "'kind' are not numbers"),
        (lambda f: f, {"small_sample": "no"}, "True, False or None"),
    ],
)
def test_bad_data(data, change, options, message):
    with pytest.raises(InputError, match=message):
        tsls(FORMULA, change(data), **options)


@pytest.mark.parametrize("term", ["C(person)", "C(a):C(b)"])
def test_a_design_too_wide_is_refused_before_it_is_built(term, monkeypatch):
    monkeypatch.delattr("mr2sls.design.layout.coding.columns")
    data = made_up(6000).assign(person=np.arange(6000), a=lambda f: f.person % 1000)
    with pytest.raises(InputError, match=r"alone gives .* 2,500 in all.*absorb"):
        tsls(f"y ~ {term} + [d ~ z1]", data.assign(b=data.person // 6))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ C(a):C(b) + [d ~ z1]", "pass it as absorb"),
        ("y ~ C(a) + [d ~ C(a):C(b)]", "instruments, so use fewer"),
        ("y ~ [C(a):C(b) ~ z1]", "endogenous regressors"),
    ],
)
def test_the_advice_on_a_wide_design_fits_the_term(formula, remedy):
    data = made_up(2000)
    with pytest.raises(InputError, match=remedy):
        tsls(formula, data.assign(a=data.index // 2, b=data.index % 1000))


def test_a_long_product_is_blamed_on_its_role(data):
    names = [f"v{j}" for j in range(12)]
    with pytest.raises(InputError, match=r"The instruments alone are 4,095 terms"):
        tsls(f"y ~ [d ~ {'*'.join(names)}]", data.assign(**dict.fromkeys(names, data.x)))


def test_the_remedies_for_an_implicit_categorical_work(data):
    data["class"] = [f"€{g % 8}" for g in data.g]
    (warning,) = tsls("y ~ `class`", data).warnings
    as_categories, conversion = re.search(r"Write (\S+) if .* as with (\..*\))", warning).groups()
    assert not tsls(f"y ~ {as_categories}", data).warnings
    assert eval(f"amounts{conversion}", {"amounts": data["class"]}).equals(
        data["class"].str[1].astype(float)
    )


def test_the_words_that_a_file_has_as_missing_do_not_make_numbers_a_category(data):
    data["dose"] = np.resize(["1", "2", "#N/A", "<NA>", ".a", "None"], len(data))
    with pytest.raises(InputError, match="'dose' holds numbers, but row 2 has '#N/A'"):
        tsls("y ~ dose + [d ~ z1]", data)
