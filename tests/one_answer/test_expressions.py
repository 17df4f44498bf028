"""Nested code over columns with gaps means what plain numbers with NaN say that it does."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mr2sls import tsls
from tests.one_answer import routes
from tests.one_answer.test_routes import saved
from tests.support import close

pytestmark = pytest.mark.slow
MORE = settings(max_examples=6 * settings().max_examples)

_rng = np.random.default_rng(0)
DATA = pd.DataFrame(_rng.normal(size=(90, 4)).round(3), columns=[*"yabc"])
DATA.loc[:29, "a"] = DATA.loc[20:80:3, "b"] = np.nan  # the first part of the data has no a


@dataclass(frozen=True)
class Code:
    text: str
    values: np.ndarray = field(repr=False)
    variables: frozenset = field(repr=False)
    handled: frozenset = field(default=frozenset(), repr=False)


def passing(function):
    """The function, with NaN wherever an operand has it."""
    return lambda *x: np.where(np.isnan(x).any(axis=0), np.nan, 1.0 * function(*x))


def filled(x, value):
    return np.where(np.isnan(x), value, x)


def either(p, q):
    return np.where((p == 1) | (q == 1), 1, p + q)


def chosen(p, x, y):
    return np.where(np.isnan(p), np.nan, np.where(p == 1, x, y))


# Each form has the kinds of its operands: n for a number, which may be a condition, or c.
NUMBERS = [
    ("np.log({})", "n", lambda x: np.log(x)),
    ("np.exp({})", "n", np.exp),
    ("np.sin({})", "n", np.sin),
    ("np.sqrt({})", "n", np.sqrt),
    ("({} / 7)", "n", lambda x: x / 7),
    ("({} ** 0)", "n", passing(np.ones_like)),
    ("({} - {})", "nn", np.subtract),
    ("{}.add({})", "nn", np.add),
    ("{}.mul({})", "nn", np.multiply),
    ("np.add({}, {})", "nn", np.add),
    ("np.maximum({}, {})", "nn", np.maximum),
    ("np.sum([{}, {}], axis=0)", "nn", np.add),
    ("{}.clip(upper={})", "nn", np.minimum),
    ("np.digitize({}, [0.0005, 0.7005])", "n", passing(lambda x: 1 * (x > 5e-4) + (x > 0.7005))),
    ("np.where({}, {}, {})", "cnn", chosen),
    ("{1}.where({0}, {2})", "cnn", chosen),
    ("{}.fillna(2)", "n", lambda x: filled(x, 2)),
    ("{}.fillna({})", "nn", filled),
]
CONDITIONS = [
    ("({} > 0.1005)", "n", passing(lambda x: x > 0.1005)),
    ("np.isclose({}, 0.0005, atol=0.6)", "n", passing(lambda x: abs(x - 5e-4) < 0.6)),
    ("np.signbit({} - 0.0005)", "n", passing(lambda x: x < 5e-4)),
    ("{}.isna()", "n", lambda x: 1.0 * np.isnan(x)),
    ("{}.notna()", "n", lambda x: 1.0 - np.isnan(x)),
    ("(~{})", "c", lambda p: 1 - p),
    ("({} | {})", "cc", either),
    ("({} & {})", "cc", lambda p, q: 1 - either(1 - p, 1 - q)),
    ("np.logical_xor({}, {})", "cc", lambda p, q: abs(p - q)),
    ("{}.fillna(True)", "c", lambda p: filled(p, 1)),
    ("{}.fillna(0)", "c", lambda p: filled(p, 0)),
]


@st.composite
def codes(draw, kind, depth):
    if kind == "n" and (depth <= 0 or not draw(st.integers(0, 4))):
        name = draw(st.sampled_from("abc"))
        return Code(name, DATA[name].to_numpy(), frozenset(name))
    forms = NUMBERS + CONDITIONS if kind == "n" else CONDITIONS[: 5 if depth <= 1 else None]
    form, kinds, meaning = draw(st.sampled_from(forms))
    parts = [draw(codes(each, depth - 1)) for each in kinds]
    with np.errstate(all="ignore"):
        values = meaning(*(part.values for part in parts))
    assume(not (abs(values) > 1e6).any())
    variables = frozenset().union(*(part.variables for part in parts))
    handled = variables if "na(" in form else frozenset().union(*(p.handled for p in parts))
    return Code(form.format(*(part.text for part in parts)), values, variables, handled)


def fitted(formula, drawing, **options):
    route = drawing.draw(st.sampled_from([routes.pandas, routes.arrow_backed, routes.csv]))
    with saved(DATA, route, drawing.draw) as data:
        return tsls(formula, data, **options)


@MORE
@given(codes("n", 3), st.data())
def test_a_term(code, drawing):
    required = DATA[sorted(code.variables - code.handled)].notna().all(axis=1)
    kept = required.to_numpy() & ~np.isnan(code.values)
    assume(kept.sum() > 5 and code.values[kept].std() > 0.01)
    fit = fitted(f"y ~ I({code.text})", drawing)
    assert fit.nobs == kept.sum()
    close(fit.params, np.polyfit(code.values[kept], DATA.y[kept], 1)[::-1])


@MORE
@given(codes("c", 4), st.sampled_from(["", " & (c > -99)", " | (c < -99)"]), st.data())
def test_a_subset(code, needless, drawing):
    assume((kept := code.values == 1).sum() > 5)
    fit = fitted("y ~ 1", drawing, subset=code.text + needless)
    assert fit.nobs == kept.sum()
    close(fit.params, [DATA.y[kept].mean()])
