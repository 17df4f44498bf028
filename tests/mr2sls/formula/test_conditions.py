"""Comparisons and logic, in a formula and in `subset`, against columns that were built first."""

import datetime
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mr2sls import InputError, tsls
from tests.support import FORMULA, close, same_effect, same_fit, warnings_of

TEXT_TYPES = [object, "string", "category", "string[pyarrow]"]


def same_as_column(term, values, given, data):
    """`term` on the `given` data is `values`, which are missing where the row must go."""
    fit = tsls(f"y ~ {term} + [d ~ z1 + z2]", given)
    same_fit_but_names(fit, tsls("y ~ v + [d ~ z1 + z2]", data.assign(v=values)))
    return fit


def same_fit_but_names(fit, expected):
    assert fit.nobs == expected.nobs
    close(fit.params, expected.params)
    same_effect(fit, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "query",
    [
        "g not in [5, 10, 15]",
        "g in (1, 2, 3) or kind == 'a'",
        "g > 25 and t == 1",
        "g > 25 & t == 1",
        "g > 25 | h < 9 & kind != 'b'",
        "20 < g <= 30",
        "not (x > 0)",
        "~(x > 0) | kind.isin(['a'])",
        "kind.str.upper().str.startswith('A')",
        "g.between(3, 20, inclusive='left')",
    ],
)
def test_a_pandas_query_is_a_subset_and_a_term(data, held, query):
    given = held(data)
    fit = tsls(FORMULA, given, subset=query)
    same_fit(fit, tsls(FORMULA, data.query(query)))
    assert "parentheses" not in " ".join(fit.warnings)
    same_as_column(f"I({query})", data.eval(query), given, data)


@pytest.mark.parametrize("term", ["I(t == 0 & old)", "{old & t == 0}", "I(1 * (t < 1 & `old`))"])
def test_a_comparison_binds_tighter_than_and(data, term):
    data["old"] = 1 * (data.g > 19)
    fit = same_as_column(term, (data.t == 0) & (data.g > 19), data, data)
    assert "parentheses" in fit.warnings[0]
    assert "'(t == 0) & old'" in warnings_of(FORMULA, data, subset="t == 0 & old")


def test_parentheses_that_python_finds_needless_are_kept(data):
    data["old"] = 1 * (data.g > 19)
    assert not same_as_column("I((old & t) == 0)", data.old * data.t == 0, data, data).warnings


CUTOFFS = [
    "I(dose > 0.1)",
    "I(dose >= 0.7)",
    "I(dose != 0.3)",
    "I(-dose < -0.1)",
    "I(dose - 0.7 >= 0)",
    "I(dose == 1 / 10)",
    "I(dose in [0.1, 0.2])",
    "dose.isin([0.1, -0.2])",
    "dose.between(-0.1, 0.3)",
    "dose.eq(0.1)",
    "np.where(dose <= 0.1, x, 0)",
    "np.digitize(dose, [0.7])",
    "C(dose, contr.treatment(0.1))",
    "C(dose > 0.1)",
]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", float])
def test_single_precision_meets_its_cutoff(data, dtype):
    data["dose"] = (data.g % 12 - 3) / 10
    single = data.astype({"dose": "float32"}).astype({"dose": dtype})
    for term in CUTOFFS:
        same_fit(tsls(f"y ~ {term}", single), tsls(f"y ~ {term}", data))


@pytest.mark.parametrize("digits", [15, 16])
def test_single_precision_that_was_written_out_meets_its_cutoff(data, digits):
    """R and Excel write the 0.1 of single precision as 0.100000001490116."""
    doses = (data.g % 4 / 10).astype("float32")
    data["dose"] = [float(f"{dose:.{digits}g}") for dose in doses.tolist()]
    same_as_column("I(dose > 0.1)", data.g % 4 > 1, data, data)


def test_single_precision_from_every_source(data, held):
    data["dose"] = data.g % 8 / 10
    formula, subset = "y ~ C(dose, contr.treatment(0.2)) + x:I(dose > 0.3)", "dose > 0.1"
    single = held(data.astype({"dose": "float32"}))
    same_fit(tsls(formula, single, subset=subset), tsls(formula, data[data.dose > 0.15]))


@pytest.mark.parametrize("tenth", ["np.float32(0.1)", "0.10000000149011612"])
def test_a_cutoff_that_is_already_rounded_is_met(data, tenth):
    data["dose"] = (data.g % 4 / 10).astype("float32")
    same_as_column(f"I(dose == {tenth})", data.g % 4 == 1, data, data)
    names = tsls(f"y ~ C(dose, contr.treatment({tenth}))", data).params.index[1:]
    assert [name.partition("[")[2] for name in names] == ["T.0]", "T.0.2]", "T.0.3]"]


def test_doubles_that_single_precision_could_hold_are_left_alone(data):
    data = data.assign(day=20200100.0 + data.g % 3, share=data.g % 3 / 2)
    same_as_column("I(day >= 20200101)", data.g % 3 > 0, data, data)
    same_as_column("I(share > 0.99999999)", data.g % 3 == 2, data, data)


@pytest.mark.parametrize("dtype", TEXT_TYPES)
@pytest.mark.parametrize(
    "term",
    [
        "I(a == 'Y')",
        "I(not a != 'Y')",
        "a.isin(['Y'])",
        "I(a in ['Y'])",
        "a.eq('Y')",
        "a.str.contains('Y')",
        "I(a.str[0] == 'Y')",
        "np.where(a == 'Y', 1, 0)",
        "np.select([a == 'Y'], [1], 0)",
    ],
)
def test_missing_text_stays_missing(data, term, dtype):
    data["a"] = pd.Series(np.resize(["Y", "N", "", None, "  ", "N"], 240)).astype(dtype)
    values = np.resize([1, 0, np.nan, np.nan, np.nan, 0], 240)
    assert not same_as_column(term, values, data, data).warnings
    assert tsls(FORMULA, data, subset=f"~{term}").nobs == 80


@pytest.mark.parametrize("dtype", TEXT_TYPES)
def test_missing_text_can_be_asked_for(data, dtype):
    data["a"] = pd.Series(np.resize(["Y", "N", "", None], 240)).astype(dtype)
    for term in ("I(a == '')", "a.isna()", "I(a.replace('', 'none') == 'none')"):
        same_as_column(term, np.resize([0, 0, 1, 1], 240), data, data)
    assert tsls(FORMULA, data, subset="a != ''").nobs == 120


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(g == 'CA')", "numbers with text. They are never equal"),
        ("I(g != 'CA')", "numbers with text"),
        ("g.isin(['CA', 'NY'])", "numbers with text"),
        ("I(coded == 'CA')", "numbers with text"),
        ("I(kind == 1)", "text with a number"),
        ("I(kind in [1, 2])", "text with a number"),
        ("I(kind == g)", "a number with text"),
        ("I(kind == 'A')", "looks for 'A', and the data have 'a'"),
    ],
)
def test_a_comparison_that_cannot_hold_is_warned_of(data, held, term, message):
    given = held(data.assign(coded=pd.Categorical(data.g)))
    assert warnings_of(f"y ~ x + {term}", given).count(message) == 1


def test_a_number_in_quotes_is_that_number(data):
    assert "text" in same_as_column("I(year == '31')", data.year == 31, data, data).warnings[0]


@pytest.mark.parametrize(
    ("formula", "subset"),
    [("y ~ [d ~ I(g == 'CA')]", None), ("y ~ I(kind > 1)", None), (FORMULA, "kind != 1")],
)
def test_a_mismatch_that_leaves_no_fit_is_named(data, formula, subset):
    with pytest.raises(InputError, match=r"compares .*text"):
        tsls(formula, data, subset=subset)


def days(data):
    return [datetime.date(2020, 1, 1) + datetime.timedelta(int(g)) for g in data.g]


@pytest.mark.parametrize(
    "subset", ["day > '2020-01-30'", "day.dt.month == 2 | day == '2020-01-31'"]
)
def test_dates_are_compared_with_text_as_dates(data, held, subset):
    fit = tsls(FORMULA, held(data.assign(day=days(data))), subset=subset)
    same_fit(fit, tsls(FORMULA, data[data.g >= 30]))


def test_text_is_read_in_the_time_zone_of_the_dates(data):
    data["at"] = pd.to_datetime(days(data)).tz_localize("Asia/Tokyo")
    assert tsls(FORMULA, data, subset="at >= '2020-02-08' | at == '2020-01-01'").nobs == 18


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ("(a > 1) | (b > 2)", [1, 2, 5]),
        ("a > 1 or b > 2", [1, 2, 5]),
        ("~((a > 1) & (b > 2))", [0, 1, 3]),
        ("np.logical_or(a > 1, b > 2)", [1, 2, 5]),
        ("a != 2", [0]),
        ("a not in [2]", [0]),
        ("~a.between(2, 3)", [0]),
        ("np.where(a > 1, 0, 1)", [0]),
        ("(a > 1).astype(int) == 0", [0]),
        ("a.notna()", [0, 1, 5]),
        ("a.isna() & b > 2", [2]),
        ("flag", [1, 5]),
        ("not flag", [0]),
        ("flag | (b > 2)", [1, 2, 5]),
        ("~word.str.contains('p')", [1, 5]),
        ("word == 'q' | b == 3", [1, 2, 5]),
    ],
)
def test_a_subset_has_three_values(data, held, subset, rows):
    """The third part of the data has no `a`, `flag` or `word` at all."""
    case = np.repeat(np.arange(6), 40)
    data["a"] = np.array([0, 2, np.nan, np.nan, np.nan, 2])[case]
    data["b"] = np.array([0, 0, 3, 0, np.nan, 3])[case]
    data["flag"] = (data.a > 1).astype("boolean").mask(data.a.isna())
    data["word"] = pd.Series(np.array(["p", "q", "", None, None, "q"])[case], dtype=object)
    fit = tsls(FORMULA, held(data), subset=subset)
    same_fit(fit, tsls(FORMULA, data[np.isin(case, rows)]))
    assert fit.dropped_rows == 240 - 40 * len(rows)


def test_rows_outside_the_subset_are_not_checked(data):
    spoilt = data.astype({"x": object, "g": float})
    spoilt.loc[0, ["x", "z1", "w", "h"]] = "refused", np.inf, -1, -1
    spoilt.loc[1, "g"] = np.inf
    fit = tsls(FORMULA, spoilt, weights="w", subset="h >= 0 & g >= 0")
    same_fit(fit, tsls(FORMULA, data.iloc[1:], weights="w"))


def test_a_subset_tells_long_ids_apart(data):
    fit = tsls(FORMULA, data.assign(id=data.g + 2**60), subset=f"id != {2**60 + 1}")
    assert fit.nobs == 234


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("g", "not true or false"),
        ("kind", "not true or false"),
        ("nothing > 1", "240 for missing subset"),
        ("g = 1", "Equality is =="),
        ("g < .", "x.notna()"),
        ("!missing(g)", "g.notna()"),
        ("inlist(g, 1, 2)", "x in [1, 2]"),
        ("(" * 500 + "g" + ")" * 500, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_condition_is_refused(data, subset, message):
    with pytest.raises(InputError, match=re.escape(message)):
        tsls(FORMULA, data.assign(nothing=None), subset=subset)


@pytest.mark.parametrize("subset", ["center(x) > 0", "g in h", "g.isin(h)", "x > x.mean()"])
def test_a_subset_that_needs_other_rows_is_not_streamed(data, tmp_path, subset):
    data.to_parquet(tmp_path / "a.parquet")
    assert tsls(FORMULA, data, subset=subset).nobs < 240
    with pytest.raises(InputError, match="may depend on other rows"):
        tsls(FORMULA, tmp_path / "a.parquet", subset=subset)


def stamps(data):
    return pd.Series(pd.to_datetime(days(data)))


@pytest.mark.parametrize(
    ("column", "what"),
    [
        (days, "dates"),
        (lambda f: stamps(f).astype(object), "dates"),
        (lambda f: stamps(f).astype("category"), "dates"),
        *[
            (lambda f, form=form: stamps(f).dt.strftime(form), "dates")
            for form in (
                "%Y-%m-%d",
                "%m/%d/%Y",
                "%d%b%Y",
                "%Y-%m-%dT%H:%M:%S",
                "%b %d, %Y",
                "%Y-%m",
            )
        ],
        (lambda f: [datetime.time(9, g) for g in f.g], "times"),
        (lambda f: [f"9:{g:02}" for g in f.g], "times"),
        (lambda f: pd.Categorical([g or "none" for g in f.g]), "some of them labelled"),
        (lambda f: pd.Categorical([str(g or "none") for g in f.g]), "some of them labelled"),
        (lambda f: [["no", 2, "maybe", "yes"][g % 4] for g in f.g], "some of them labelled"),
        (lambda f: pd.Categorical(f.g / 4), "many numbers"),
        (lambda f: pd.Categorical(f.index % 70), "many numbers"),
    ],
)
def test_dummies_that_nobody_asked_for_are_warned_of(data, column, what):
    data["v"] = column(data)
    assert re.search(rf"'v' holds .*{what}.*C\(v\)", warnings_of("y ~ v", data))
    assert "holds" not in warnings_of("y ~ C(v)", data) + warnings_of("y ~ x", data, absorb="v")


def test_dates_are_warned_of_from_every_source(data, held):
    assert warnings_of("y ~ day", held(data.assign(day=days(data)))).count("holds dates") == 1


@pytest.mark.parametrize(
    "levels", [[1990, 1991, 1992], ["18-24", "25-34", "35-44"], ["May", "June"], ["0", "1", "2+"]]
)
def test_ordinary_categories_are_quiet(data, levels):
    assert warnings_of("y ~ v", data.assign(v=pd.Categorical(np.resize(levels, 240)))) == ""


@pytest.mark.parametrize("dtype", ["int64", "Int32", "float64"])
def test_whole_numbers_become_text_without_a_decimal_point(data, dtype):
    data["fips"] = pd.Series(np.resize([6001, 6010, 36061, 48201], len(data)), dtype=dtype)
    assert tsls("y ~ x", data, subset="fips.astype(str).str.endswith('0')").nobs == 60
    close(
        tsls("y ~ C(fips.astype(str).str[:-3])", data).params.sort_values(),
        tsls(
            "y ~ C(s)", data.assign(s=(data.fips.astype(int) // 1000).astype(str))
        ).params.sort_values(),
    )


def test_or_with_a_constant_is_warned_of(data):
    assert "every row" in tsls("y ~ x", data, subset="t == 0 or 1").warnings[0]


def test_amounts_as_text_do_not_become_dummies_unasked(data):
    assert "amounts" in tsls("y ~ pay", data.assign(pay="$" + data.year.astype(str))).warnings[0]
    assert not tsls("y ~ pay", data.assign(pay="$" + (data.year % 3).astype(str))).warnings


@pytest.mark.parametrize("form", ["{} e", "{}.5 bp", "{}p", "{} (r)", "{}[x]", "{}*", "-{} E"])
def test_numbers_with_flags_do_not_become_dummies_unasked(data, form):
    flagged = data.assign(rate=(data.g % 8).map(form.format).mask(data.g == 0, ":"))
    assert "C(rate)" in tsls("y ~ rate", flagged).warnings[0]
    assert not tsls("y ~ rate", data.assign(rate=(4 + data.g % 8).map("{}th".format))).warnings


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("not (t == 1) & (x > 0)", "(t != 1) & (x > 0)"),
        ("not (t == 1) | (x > 0)", "(t != 1) | (x > 0)"),
        ("(t == 1) and (x > 0) | (g > 30)", "((t == 1) & (x > 0)) | (g > 30)"),
        ("(g > 30) | (t == 1) and (x > 0)", "(g > 30) | ((t == 1) & (x > 0))"),
    ],
)
def test_and_and_or_bind_alike_as_words_and_as_signs(data, written, meant):
    fit = tsls(FORMULA, data, subset=written)
    assert fit.nobs == data.eval(meant).sum() and "parentheses" in fit.warnings[0]
    same_as_column(f"I({written})", data.eval(meant), data, data)


@pytest.mark.parametrize(
    "subset", ["not ((t == 1) & (x > 0))", "(t == 1) and (x > 0) & (g > 9) or (h > 9) | (g < 3)"]
)
def test_logic_with_one_reading_is_quiet(data, subset):
    fit = tsls(FORMULA, data, subset=subset)
    assert (fit.nobs, fit.warnings) == (data.eval(subset).sum(), ())


@pytest.mark.parametrize("first", [2**60, -(2**60), 2**63])
@pytest.mark.parametrize(
    ("term", "meant"),
    [
        ("I(id == {} + 1)", "g == 1"),
        ("id.isin([{0} + 1, {0} + 2])", "g in [1, 2]"),
        ("I(id - {})", "g"),
        ("I(-({} - id + h))", "g - h"),
        ("I(id % 2)", "g % 2"),
        ("id.sub({})", "g"),
        ("np.subtract(id.add(1), {})", "g + 1"),
        ("C((id - {}) // 20)", "g // 20"),
        ("np.where(id > {} + 9, log(w), 0)", "(g > 9) * log(w)"),
    ],
)
def test_long_ids_stay_apart_in_a_term(data, term, meant, first):
    data["id"] = [first + g for g in data.g.tolist()]
    data.loc[0, "y"] = np.nan
    same_as_column(term.format(first), data.eval(meant), data, data)


@pytest.mark.parametrize("term", ["I(n * n / 1e36)", "I(n**2 / 1e36)", "I(np.square(n) / 1e36)"])
def test_long_numbers_do_not_overflow(data, term):
    data["n"] = data.g * 10**17
    same_as_column(term, (data.g / 10) ** 2, data, data)


def test_a_long_id_that_is_built_from_short_ones_is_exact(data):
    data["home"] = 10**9 + data.g % 2
    same_as_column(
        "C(home * 10**8 + h % 2)", (data.g % 2 * 2 + data.h % 2).map("k{}".format), data, data
    )


@pytest.mark.parametrize("subset", [f"id != {2**60 + 1}", "id % 2 == 0", "id // 10 > 5"])
def test_a_long_id_that_a_double_has_lost_is_refused(data, subset):
    with pytest.raises(InputError, match="too many digits"):
        tsls(FORMULA, data.assign(id=data.g + 2.0**60), subset=subset)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M+02:00", "%d%b%Y", "%b %d, %Y"],
)
@pytest.mark.parametrize(
    "subset",
    ["day <= '2020-01-30'", "'2020-1-31' > day", "day < '2020-01-30' | day == '2020-01-30'"],
)
def test_dates_in_text_are_compared_as_dates(data, form, subset):
    fit = tsls(FORMULA, data.assign(day=stamps(data).dt.strftime(form)), subset=subset)
    assert (fit.nobs, fit.warnings) == (180, ())


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%d-%b-%y"])
@pytest.mark.parametrize(
    "subset", ["day >= '2020-01-30'", "day != '2020-01-30'", "day > '15/01/2020'", "day < stamp"]
)
def test_dates_in_text_with_two_readings_are_refused(data, form, subset):
    data = data.assign(day=stamps(data).dt.strftime(form), stamp=stamps(data))
    with pytest.raises(InputError, match="without a guess"):
        tsls(FORMULA, data, subset=subset)


def test_a_day_with_two_readings_is_warned_of(data):
    data["day"] = stamps(data)
    assert "month first" in warnings_of(FORMULA, data, subset="day < '02/01/2020'")


@pytest.mark.parametrize(
    ("values", "least", "rows", "warned"),
    [
        (["2009-10", "2010-11", "2013-14"], "2010-11", 160, False),
        (["2020m2", "2020m9", "2020m10"], "2020m9", 160, False),
        (["A01", "B20", "C03"], "B10", 160, False),
        (["2", "9", "10"], "9", 80, True),
        (["wave 8", "wave 9", "wave 10"], "wave 9", 80, True),
    ],
)
def test_the_order_of_other_text(data, values, least, rows, warned):
    fit = tsls("y ~ x", data.assign(v=np.resize(values, 240)), subset=f"v >= '{least}'")
    assert (fit.nobs, "alphabetically" in str(fit.warnings)) == (rows, warned)


def test_whether_text_is_numbers_is_judged_on_the_whole_column(data, held):
    data["v"] = np.r_[np.resize(["1", "2"], 60), np.resize([*"abc"], 180)]
    assert len(tsls("y ~ v", held(data)).params) == 5
    data["v"] = np.where(data.index % 3, np.resize([*"abc", "d"], 240), data.index // 60)
    with pytest.raises(InputError, match="'v' holds numbers, but"):
        tsls("y ~ v", held(data))


def test_an_arrow_dictionary_is_a_categorical(data):
    data["v"] = pd.Categorical(data.kind, ["c", "a", "b"], ordered=True)
    arrow = pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)
    same_fit(*(tsls("y ~ v", frame, subset="v >= 'a' | x > 0") for frame in (arrow, data)))


@pytest.mark.parametrize(
    ("values", "subset", "rows"),
    [
        (["Q4 2019", "Q1 2020", "Q2 2020"], "v >= 'Q1 2020'", 160),
        (["2020-Feb", "2020-Mar", "2020-Apr"], "v >= '2020-Mar'", 160),
        (["2020-Feb-05", "2020-Mar-05", "2020-Apr-05"], "v >= '2020-03-01'", 160),
        (["09:30 AM", "01:15 PM", "11:00 AM"], "v >= '11:00 AM'", 160),
        (["8:30", "9:30", "10:00"], "v >= '9:00'", 160),
        (["2020-01-05", "2020-03-01", "2020-03-02"], "v != end", 160),
        (["01/03/2020", "2020-03-01 00:00:00", "none"], "v == end", 80),
    ],
)
def test_other_dates_and_times_in_text(data, values, subset, rows):
    data = data.assign(v=np.resize(values, 240), end="2020-03-01 00:00:00")
    fit = tsls("y ~ x", data, subset=subset)
    assert (fit.nobs, fit.warnings) == (rows, ())


@pytest.mark.parametrize(
    ("values", "subset", "rows"),
    [
        (["0101.21.00", "8471.12.01", "8703.23.00"], "v >= '84'", 160),
        (["ongoing", "2020-01-05", "2021-02-02"], "v != 'ongoing' & v >= '2020-06-01'", 80),
        (["0000-00-00", "1991-00-00", "2021-02-02"], "v >= '1991'", 160),
    ],
)
def test_text_that_is_no_date_is_ordered_alphabetically_with_a_warning(data, values, subset, rows):
    fit = tsls("y ~ x", data.assign(v=np.resize(values, 240)), subset=subset)
    assert fit.nobs == rows and "is not a date" in fit.warnings[0]


@pytest.fixture
def gappy(data):
    """The first quarter of the rows, and a few others, have no pay, name or day."""
    known = (data.index >= len(data) // 4) & (data.index % 9 > 0)
    day = pd.Timestamp("2020-01-29") + pd.to_timedelta(data.index % 5, "D")
    columns = {"pay": data.x + 1, "name": data.kind.astype(object), "day": pd.Series(day)}
    return data.assign(**{name: column.where(known) for name, column in columns.items()})


@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        ("np.log(pay).fillna(0)", lambda f: np.log(f.pay.where(f.pay > 0)).fillna(0)),
        ("(pay > 1).fillna(0.5)", lambda f: (1.0 * (f.pay > 1)).where(f.pay.notna(), 0.5)),
        ("center(pay).fillna(0)", lambda f: (f.pay - f.pay.mean()).fillna(0)),
        ("I(np.where(pay.isna(), x * x, pay))", lambda f: f.pay.fillna(f.x**2)),
        ("I(pay.fillna(0) + pay**0)", lambda f: f.pay + 1),
        ("I(np.isclose(pay, 1, atol=1).fillna(1))", lambda f: 1.0 * ~(abs(f.pay - 1) > 1)),
        ("name.str.upper().eq('A').fillna(True)", lambda f: f.name.isin(["a", np.nan])),
        ("I(day.dt.is_month_end.fillna(True))", lambda f: f.day.isna() | (f.day.dt.day == 31)),
    ],
)
def test_a_gap_passes_through_until_it_is_handled(gappy, held, term, meaning):
    fit = same_as_column(term, meaning(gappy), held(gappy), gappy)
    assert "undefined_term" not in fit.warning_codes


@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        ("I(pay.fillna(np.median(pay)))", lambda f: f.pay.fillna(f.pay.median())),
        ("I(pay.replace(np.nan, 7))", lambda f: f.pay.fillna(7)),
        ("I(pay.add(x, fill_value=0))", lambda f: f.pay.fillna(0) + f.x),
        (
            "I(name.map({'a': 3, 'b': 1}).fillna(0))",
            lambda f: 3 * (f.name == "a") + (f.name == "b"),
        ),
        ("I(np.fmax(np.log(pay), 0))", lambda f: np.log(f.pay.clip(1))),
        ("I(x - x[t].mean())", lambda f: f.x - f.x[f.t == 1].mean()),
        ("I(x - x[(x > 0).mul(t)].mean())", lambda f: f.x - f.x[(f.x > 0) & (f.t == 1)].mean()),
        ("I(np.fmax(pay, 0).fillna(9))", lambda f: f.pay.clip(0).fillna(9)),
        ("I(np.invert(pay > 1))", lambda f: (1.0 * (f.pay <= 1)).where(f.pay.notna())),
    ],
)
def test_other_ways_with_gaps(gappy, term, meaning):
    same_as_column(term, meaning(gappy), gappy, gappy)


@pytest.mark.parametrize(
    "condition",
    ["~np.isfinite(1 / (pay > 1))", "~day.dt.is_month_end", "pay.where(pay > 1, 0) == 0"],
)
def test_a_true_condition_adds_no_row(gappy, condition):
    alone, both = (tsls("y ~ x", gappy, subset=condition + more) for more in ("", " and x > -99"))
    assert alone.nobs == both.nobs < gappy.pay.count()


def test_a_term_that_drops_what_another_keeps_is_named(gappy):
    assert "but 'I(pay > 1)' does not" in warnings_of("y ~ pay.isna() + I(pay > 1)", gappy)
    assert not warnings_of("y ~ pay.isna() + I(pay.fillna(0) > 1)", gappy)
