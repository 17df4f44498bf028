"""Terms are those that formulaic gives, and text that may mean something else is warned of."""

import re

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from formulaic.parser import DefaultFormulaParser
from hypothesis import given, settings
from hypothesis import strategies as st

from mr2sls import InputError, tsls
from mr2sls.design.layout.full_rank import full_rank_parts
from mr2sls.formula.expressions import Expression
from mr2sls.formula.terms import parse_side
from tests.support import close, same_fit, warnings_of

SIDES = st.recursive(
    st.sampled_from("abcde"),
    lambda side: (
        st.builds("({} {} {})".format, side, st.sampled_from("++-*:"), side)
        | st.builds("({} + {})**{}".format, side, side, st.integers(1, 3))
        | st.builds("((a + {}) / {})".format, side, side)
    ),
    max_leaves=7,
)


def parse_terms(text):
    return parse_side(text, "covariates", intercept=True).terms


@pytest.mark.slow
@settings(max_examples=150)
@given(SIDES, st.sampled_from(["", " - 1", " + 0"]))
def test_terms_and_their_coding_are_those_of_formulaic(side, ending):
    text = f"e + {side}{ending}"
    theirs = DefaultFormulaParser(feature_flags=set()).get_terms(text).root
    expected = [[f.expr for f in term.factors if f.expr != "1"] for term in theirs]
    terms = parse_terms(text)
    assert [[factor.text for factor in term] for term in terms] == expected

    toy = pd.DataFrame({name: ["p", "q"] for name in "abcd"} | {"e": [0, 1]})
    structure = model_matrix(text, toy).model_spec.structure
    coded = {
        str(entry.term): [
            [(f.factor.expr, f.reduced) for f in p.factors] for p in entry.scoped_terms
        ]
        for entry in structure
    }
    ordered = parse_terms(" + ".join(["0", *coded]))
    ours = full_rank_parts(ordered, set(map(Expression.column, "abcd")))
    named = [[[(f.text, reduced) for f, reduced in part] for part in parts] for parts in ours]
    assert named == list(coded.values())


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("y ~ x*x", "I(x**2)"),
        ("y ~ x + x:x", "I(x**2)"),
        ("y ~ x*x*x + I(x**2)", "I(x**3)"),
        ("y ~ x:w:x", "I(x**2)"),
        ("y ~ kind*x*x", "I(x**2)"),
        ("y ~ (x + w)*(x + z1)", "I(x**2)"),
        ("y ~ (x + w)**2", "I(w**2)"),
        ("y ~ (x + w)^2", "I(x**2)"),
        ("y ~ np.log(w):np.log(w)", "I(np.log(w)**2)"),
        ("y ~ center(x)*center(x)", "I(center(x)**2)"),
        ("y ~ [d*d ~ z1 + z2]", "I(d**2)"),
        ("y ~ [d ~ z1*z1]", "I(z1**2)"),
        ("y ~ x/w", "I(x / w)"),
        ("y ~ z1-z3", "'z3' removed nothing"),
        ("y ~ x-w", "`x-w`"),
        ("y ~ x*w - x:z1", "'x:z1' removed nothing"),
        ("y ~ x - 2", "'2' removed nothing"),
        ("y ~ x + [d ~ z1 + z2] - z2", "never across the bracket"),
        ("y ~ x + [d ~ z1 - x]", "from the instruments"),
        ("y ~ [d + x ~ z1 + x]", "fitted as an exogenous covariate"),
    ],
)
def test_what_may_mean_something_else_is_warned_of(data, formula, spelling):
    assert spelling in warnings_of(formula, data)


def test_a_power_is_warned_of_once_from_every_source(data, held):
    data.loc[:119, "x"] = data.t
    assert warnings_of("y ~ x*x", held(data)).count("crossed with itself") == 1


@pytest.mark.parametrize(
    "terms",
    [
        "x*w - x:w",
        "x - 1",
        "x + 0",
        "0 + x - 1",
        "x + [d ~ z1 + z2 - 1]",
        "t*t + kind:kind + C(year)*C(year)",
        "(t + kind)**2",
        "(x + w + kind)**2",
        "(x + w)**2 + I(x**2) + I(w**2)",
        "x*w + x*z1 + x:I(x**2)",
        "kind/x + t/w",
        "I((t == 0) & (x > 0)) + I(((x > 0) & t) == 1)",
    ],
)
def test_ordinary_formulas_are_quiet(data, terms):
    assert warnings_of(f"y ~ {terms}", data) == ""


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("w + [d*w ~ z1*w]", "w + [d + d:w ~ z1 + z1:w]"),
        ("w + [d*w ~ z1 + z1:w]", "w + [d + d:w ~ z1 + z1:w]"),
        ("[d*w ~ z1*w]", "w + [d + d:w ~ z1 + z1:w]"),
        ("x + [d ~ x + z1]", "x + [d ~ z1]"),
        ("x + [d + x ~ z1 + x]", "x + [d ~ z1]"),
        ("x*w + [d + w:x ~ z1 + x:w]", "x*w + [d ~ z1]"),
        ("C(kind) + [d*C(kind) ~ z1*C(kind)]", "C(kind) + [d + d:C(kind) ~ z1 + z1:C(kind)]"),
        ("kind + [kind/d ~ kind/z1]", "kind + [kind:d ~ kind:z1]"),
    ],
)
def test_a_covariate_in_the_bracket_stays_exogenous(data, written, meant):
    fit, expected = tsls(f"y ~ {written}", data), tsls(f"y ~ {meant}", data)
    same_fit(fit, expected)
    assert fit.warnings == expected.warnings


@pytest.mark.parametrize(
    "terms",
    ["x + [d + x ~ z1 + z2]", "d + w + [d*w ~ z1*w]", "[d + x ~ d + x]", "d + [d*w ~ z1*w]"],
)
def test_a_conflict_of_roles_is_refused(data, terms):
    with pytest.raises(InputError, match="cannot be both endogenous"):
        tsls(f"y ~ {terms}", data)


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("y ~ c.x#c.x", "I(x**2)"),
        ("y ~ i.year##c.x", "a##b is a*b"),
        ("y ~ x + i.year#i.g", "C(year)"),
        ("y ~ z*", "wildcard"),
        ("y ~ x + [d ~ z*]", "wildcard"),
        ("y ~ z* + x", "wildcard"),
        ("y ~ .", "name each"),
        ("y ~ factor(year)", "C(year)"),
        ("y ~ as.factor(year)", "C(year)"),
        ("y ~ ifelse(x > 0, 1, 0)", "np.where"),
        ("y ~ is.na(x)", "x.isna()"),
        ("y ~ ln(w)", "log()"),
        ("y ~ I(x^2)", "I(x**2)"),
        ("y ~ w^2", "I(w**2)"),
        ("y ~ I(x > 0 && w > 1)", "& and | once"),
        ("y ~ I(g %in% c(1, 2))", "in [1, 2]"),
        ("log-wage ~ x", "`log-wage`"),
        ("y ~ x + 2019-income", "`2019-income`"),
    ],
)
def test_the_habits_of_stata_and_r_get_the_spelling(data, formula, spelling):
    with pytest.raises(InputError, match=re.escape(spelling)):
        tsls(formula, data)


def test_exp10_is_a_power_of_ten(data):
    close(tsls("y ~ exp10(w)", data).params, tsls("y ~ I(10**w)", data).params)


def chained(symbol, count):
    return symbol.join(f"v{i}" for i in range(count))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (chained("*", 20), "too many terms.*absorb"),
        (f"[d ~ {chained('*', 20)}]", "instruments .* too many terms(?!.*absorb)"),
        (f"({chained('+', 20)})**20", "too many terms"),
        (f"({chained('+', 3000)}):({chained('+', 3000)})", "too many terms"),
        (f"I({'<'.join('x' * 3000)})", "too many operations"),
        (chained("/", 4000), "too many terms"),
        ("I(x * pow(9, 9**9))", "too large for double"),
        (chained("+", 6000), "too many terms"),
        (chained(" + ", 50_000), "too long"),
        ("(" * 10_000 + "x" + ")" * 10_000, "nested too deeply"),
        *[(f"I({'+'.join('x' * count)})", "too many operations") for count in (250, 50_000)],
        (f"I({'-' * 50_000}x)", "too many operations"),
        ("poly(x, 10**9)", "degree .* too large"),
        ("bs(x, df=10**8)", "df .* too large"),
        ("bs(x, 2000, degree=1999)", "degree .* too large"),
        ("I(x * 9**9**9)", "too large for double"),
        ("I(x * (1 << 10**12))", "too large for double"),
        ("C(g, levels=range(10**12))", "range .* too large"),
        ("g.isin([1] * 10**12)", "list .* too large"),
        (":".join(f"C(g + {i})" for i in range(20)), "Too many categorical"),
        ("*".join(f"C(g + {i})" for i in range(11)), "columns"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_past_a_limit_is_refused(data, terms, message):
    with pytest.raises(InputError, match=message) as caught:
        tsls(f"y ~ {terms}", data)
    assert len(str(caught.value)) < 500


def test_a_formula_within_the_limits_is_read(data, held):
    assert len(parse_terms(chained(" + ", 4999))) == 5000
    assert parse_terms("(a + b + c)**1000000000") == parse_terms("(a + b + c)**3")
    total = f"{'(' * 99}I({' + '.join('x' * 200)}){')' * 99}"
    fit = tsls(f"y ~ {total}", held(data))
    close(fit.params.iloc[1] * 200, np.polyfit(data.x, data.y, 1)[0])
