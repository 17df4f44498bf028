"""However a table arrives, the answer is the literal dense fit's, or a refusal if it is in doubt.

CONTRIBUTING.md says how to run these for longer.
"""

import csv
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mr2sls import InputError, efficient_gmm, liml, tsls, ujive
from tests.one_answer import routes
from tests.one_answer.cases import Case, Term, cases
from tests.one_answer.dense import Answer, dense_fit, dense_fit_and_test
from tests.support import ITERATED

pytestmark = pytest.mark.slow


@contextmanager
def saved(frame, route, draw):
    """The frame by that route, and perhaps with the thresholds of large data lowered."""
    thresholds = draw(st.sampled_from([{}, routes.SMALL_PIECES, routes.SMALL_PIECES | routes.WIDE]))
    with tempfile.TemporaryDirectory() as folder, routes.lowered(thresholds):
        yield route(frame, Path(folder), draw)


def require(expected, estimator, case, data, doubt=""):
    """A refusal passes only if its one line has the words of the `doubt`, or of the case's own."""
    doubts = [doubt] * bool(doubt) + ["as a date without a guess"] * case.is_in_doubt
    try:
        fit = estimator(case.formula, data, **case.arguments)
    except InputError as error:
        if not any(words in str(error) for words in doubts) or "\n" in str(error):
            raise
    else:
        Answer.of(fit).require(expected)


@pytest.mark.parametrize("route", routes.ROUTES)
@given(case=cases(), drawing=st.data())
def test_each_route_gives_the_dense_fit(route, case, drawing):
    expected = dense_fit(case)
    with saved(case.table.stored, route, drawing.draw) as data:
        require(expected, tsls, case, data)


@pytest.mark.parametrize("route", routes.FILES)
@given(case=cases(), drawing=st.data())
def test_the_command_gives_the_dense_fit(route, case, drawing):
    expected = dense_fit(case)
    with saved(case.table.stored, route, drawing.draw) as path:
        require(expected, routes.command, case, path)


@pytest.mark.parametrize("estimator", [liml, efficient_gmm, ujive])
@given(case=cases(), drawing=st.data())
def test_the_other_estimators_give_one_answer(estimator, case, drawing):
    dense_fit(case)  # to discard the cases that have too little data
    try:
        expected = Answer.of(estimator(case.formula, case.table.stored, **case.arguments))
    except InputError:  # as for a singular weight matrix
        assume(False)
    route = drawing.draw(st.sampled_from([*routes.FRAMES, *routes.FILES]))
    with saved(case.table.stored, route, drawing.draw) as data:
        require(expected, estimator, case, data)


@given(case=cases(), drawing=st.data())
def test_the_lates_and_the_set_are_the_same_by_each_route(case, drawing):
    expected, pvalue = dense_fit_and_test(case)
    assume(not case.is_in_doubt)
    route = drawing.draw(st.sampled_from(routes.ROUTES))
    in_memory = tsls(case.formula, case.table.stored, **case.arguments)
    pieces = drawing.draw(st.sampled_from([{}, routes.SMALL_PIECES]))
    with tempfile.TemporaryDirectory() as folder, routes.lowered(pieces):
        data = route(case.table.stored, Path(folder), drawing.draw)
        fit = tsls(case.formula, data, **case.arguments)
        ends = [end for end in np.ravel(fit.weak_instrument_set()) if np.isfinite(end)]
    for end in ends:
        with suppress(np.linalg.LinAlgError):  # the literal test fails on some two-way clusters
            assert pvalue(end) == pytest.approx(0.05, rel=1e-4)
    lates = fit.lates()
    if lates.params.notna().all():
        assert lates.tsls_weights @ lates.params == pytest.approx(expected.estimate, ITERATED, 1e-9)
    if list(lates.params.index) == list(in_memory.lates().params.index):  # a file may rename levels
        tables = (each.lates().summary().to_frame() for each in (fit, in_memory))
        pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@given(case=cases(), drawing=st.data())
def test_thousands_separators_are_refused_until_the_mark_is_known(case, drawing):
    """The other numbers are whole here, so that none of them shows the decimal mark."""
    meant = case.table.meant[["y", "d", "z1", "income"]].mul([10, 10, 10, 1]).round()
    terms = [(Term(name, meant[name].to_numpy()),) for name in ("income", "z1")]
    case = Case(replace(case.table, meant=meant), *terms, None, {})
    frame = meant.astype("Int64").assign(income=meant.income.map("{:,.0f}".format))
    frame = frame.join(case.table.stored[case.table.types["unused"]])
    expected, delimiter = dense_fit(case), drawing.draw(st.sampled_from(",\t"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        frame.to_csv(path, sep=delimiter, index=False)
        with pytest.raises(InputError, match=r"'income' has .* ambiguous. Pass --decimal"):
            routes.command(case.formula, path)
        require(expected, partial(routes.command, decimal="."), case, path)
        frame.loc[meant.income.idxmax(), "income"] += ".0"  # one such cell proves the mark
        frame.to_csv(path, sep=delimiter, index=False)
        require(expected, routes.command, case, path)


@given(case=cases(), drawing=st.data())
def test_quotes_in_an_unused_column_are_harmless_or_refused(case, drawing):
    expected, frame = dense_fit(case), case.table.stored.drop(columns="notes", errors="ignore")
    lines = frame.to_csv(sep="\t", index=False, quoting=csv.QUOTE_NONE, quotechar="~").splitlines()
    rows = drawing.draw(st.sets(st.integers(1, len(frame)), min_size=2, max_size=3))
    notes = {row: drawing.draw(st.sampled_from(['"a', 'b"', '"c"'])) for row in sorted(rows)}
    form = drawing.draw(st.sampled_from(["{0}\t{1}\n", "{1}\t{0}\n"]))
    text = "".join(form.format(notes.get(row, "note"), line) for row, line in enumerate(lines))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.tsv")).write_text(text, encoding="utf-8")
        require(expected, routes.command, case, path, "A quote in row" * ('"a' in notes.values()))
