"""However a model is spelt, the answer is the literal dense fit's."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mr2sls import tsls
from tests.one_answer import routes
from tests.one_answer.cases import Term, cases, conditions
from tests.one_answer.dense import Answer, dense_fit, group_numbers

pytestmark = pytest.mark.slow

CASES = cases().filter(lambda case: not case.is_in_doubt)
#: Names that are also functions, that need backticks, or that differ only in letter case.
NAMES = ["log", "C", "np", "Y", "n", "é", "log wage", "a-b", "a-b c", "1", "a:b", "_0", "lambda"]


def require(case, expected, data=None):
    data = case.table.stored if data is None else data
    Answer.of(tsls(case.formula, data, **case.arguments)).require(expected)


def without(options, *names):
    return {name: value for name, value in options.items() if name not in names}


@given(CASES, st.randoms(use_true_random=False))
def test_the_order_of_rows_columns_and_terms(case, random):
    def shuffled(items):
        return random.sample(list(items), len(items))

    expected, frame = dense_fit(case), case.table.stored
    options = {k: shuffled(v) if isinstance(v, list) else v for k, v in case.options.items()}
    terms = {"covariates": shuffled(case.covariates), "instruments": shuffled(case.instruments)}
    frame = frame.sample(frac=1, random_state=random.randrange(99))[shuffled(frame.columns)]
    require(replace(case, options=options, **terms), expected, frame)


@given(CASES, st.permutations(NAMES))
def test_the_names_of_the_columns(case, names):
    new = dict(zip(["y", "d", "x", "t", "g", "h", "z1", "flag", "day"], names, strict=False))

    def renamed(text, form="`{}`"):
        """Text in quotes is left alone."""
        return re.sub(r"'.*?'|\w+", lambda m: form.format(new[m[0]]) if m[0] in new else m[0], text)

    arguments = case.arguments | {"subset": case.subset and renamed(case.subset.text)}
    for option in {"cluster", "absorb"} & case.options.keys():
        arguments[option] = [renamed(label, "{}") for label in arguments[option]]
    expected = dense_fit(case)
    fit = tsls(renamed(case.formula), case.table.stored.rename(columns=new), **arguments)
    Answer.of(fit).require(expected)


@given(CASES, st.data())
def test_redundant_parentheses(case, drawing):
    subset, term = (drawing.draw(conditions(case.table, depth=3)) for _ in range(2))
    case = replace(case, subset=subset, covariates=(term.term(),))
    assume(not case.is_in_doubt)
    expected = dense_fit(case)
    for field in ("text", "compared", "enclosed"):
        spelt = [replace(each, text=getattr(each, field)) for each in (subset, term)]
        require(replace(case, subset=spelt[0], covariates=(spelt[1].term(),)), expected)


@given(CASES, st.booleans())
def test_a_computed_term_is_the_column_built_first(case, absorbing):
    """Beside dummy instruments, large sets of dummies are absorbed. With clusters, and with no
    singletons or small-sample factor, that changes nothing."""
    if absorbing:
        judges = Term("C(judge)", case.table.column("judge"), categorical=True)
        case = replace(case, instruments=(*case.instruments, judges))
        case = replace(case, options=case.options | {"cluster": ["h"], "keep_singletons": True})
        case = replace(case, options=case.options | {"absorb": ["flag"], "small_sample": False})
    expected, frame = dense_fit(case), case.table.stored.copy()

    def built(term):
        frame[name := f"v{frame.shape[1]}"] = term.values
        return replace(term, text=f"C({name})" if term.categorical else name)

    terms = {role: [*map(built, getattr(case, role))] for role in ("covariates", "instruments")}
    with routes.lowered(
        routes.WIDE | {"design.layout.widths._MOST_REPORTED": 3} if absorbing else {}
    ):
        require(case, expected)
        require(replace(case, **terms), expected, frame)


@given(CASES.filter(lambda case: "absorb" in case.options))
def test_dummies_are_absorbed_effects(case):
    """The small-sample factor is off, as it counts nested dummies and not nested effects."""
    fixed = {"keep_singletons": True, "small_sample": False}
    case = replace(case, options={"cluster": ["g"]} | case.options | fixed)
    dummies = [
        Term(":".join(f"C({p})" for p in name.split("^")), group_numbers(case.table, name), True)
        for name in case.options["absorb"]
    ]
    options = without(case.options, "absorb", "keep_singletons")
    expected = dense_fit(case)
    require(case, expected)
    require(replace(case, covariates=(*case.covariates, *dummies), options=options), expected)


@given(CASES.filter(lambda case: case.subset))
def test_a_subset_is_filtering_first(case):
    expected = dense_fit(case)
    require(replace(case, subset=None), expected, case.table.stored[case.subset.truth == 1])


@given(CASES)
def test_frequencies_are_repeated_rows(case):
    frame, options = case.table.stored, without(case.options, "frequency")
    counted = replace(case, options=options | {"frequency": "copies"})
    expected, rows = dense_fit(counted), np.repeat(frame.index, frame.copies)
    require(counted, expected)
    require(replace(case, options=options), expected, frame.loc[rows])
