import numpy as np
import pandas as pd
import pytest
from scipy import stats

from replication.report.cells import Key, compare, from_csv, published, to_csv
from replication.report.monte_carlo import Average, RareShare, Share, Spread, fisher_pvalue
from replication.report.outcome import StudyOutcome, Verdict
from replication.report.render import latex_table
from replication.report.tables import build_table

RHO = Key("table2", "worked", "both", "rho")  # -.1128
TWICE = Key("table2", "weeks", "both", "se_mr")  # 1.203


def cell(key, value):
    return next(c for c in compare({key.exhibit: None}, {key: value}) if c.key == key)


@pytest.mark.parametrize(
    ("key", "value", "status", "shown"),
    [
        (RHO, -0.112849, "match", "-.1128"),
        (RHO, -0.112851, "mismatch", "-.1129"),
        (RHO, -0.112746, "mismatch", "-.1127"),  # would match if rounded twice, but is not listed
        (RHO, 0.1128, "mismatch", ".1128"),
        (RHO, float("nan"), "mismatch", "undefined"),
        (TWICE, 1.20247, "rounding", "1.202"),
        (TWICE, 1.20244, "mismatch", "1.202"),
        (TWICE, 1.2031, "match", "1.203"),
    ],
)
def test_statuses(key, value, status, shown):
    assert (cell(key, value).status, cell(key, value).shown()) == (status, shown)


@pytest.mark.parametrize(
    ("size", "count", "status"),
    [(2000, 0, "simulated"), (2000, 2, "simulated"), (2000, 30, "mismatch"), (1000, 0, "mismatch")],
)
def test_a_printed_zero_is_neither_exact_nor_a_half(size, count, status):
    share = RareShare(pd.Series(np.arange(10_000) < count))
    assert cell(Key("text", "simulation", f"n{size}", "f_below_10"), share).status == status


@pytest.mark.parametrize(
    ("kind", "error"), [(Average, 0.01), (Spread, 0.01 / 2**0.5), (Share, 0.005)]
)
def test_the_band_is_four_standard_errors_of_a_difference(kind, error):
    draws = pd.Series(np.random.default_rng(0).normal(size=10_000))
    number = kind(draws > 0 if kind is Share else draws)
    edge = 4 * error * 2**0.5
    assert number.agrees_with(float(number) + 0.95 * edge, 0)
    assert not number.agrees_with(float(number) + 1.05 * edge, 0)
    assert number.agrees_with(float(number) + 1.05 * edge, rounding=0.1 * edge)


def test_a_cell_file_of_the_first_release_opens():
    text = (
        "exhibit,panel,row,statistic,published,computed,status\n"
        "table1,1920-29,sample,n,247199,247199,match\n"
        "table1,1920-29,col0,rho,.0634,0.0633510000000,match\n"
        "table1,1940-49,col0,rho,-.0612,,not_run\n"
    )
    assert [c.computed for c in from_csv(text)] == [247199, 0.063351, None]
    assert to_csv(from_csv(text)) == text


def test_a_table_prints_the_computed_number_and_marks_a_mismatch():
    tex = latex_table(build_table(compare({"table2": None}, {RHO: -0.5, TWICE: 1.2031})))
    assert r"$-.5000$\rlap{$^\ddagger$}" in tex and r"\textbf{1.203}" in tex
    assert ".1128" not in tex and "not run" in tex


def test_only_a_whole_run_is_called_complete():
    values = {key: float(number) for key, number in published().items()}
    whole = StudyOutcome("a", "ran", compare({"table3": None}, values))
    assert Verdict([whole]).kind == "COMPLETE"
    assert Verdict([whole], ["fewer replications"]).kind == "INCOMPLETE"
    for state in ("ran", "not selected", "no data", "failed"):
        other = StudyOutcome("b", state, compare({"table2": None}, {}))
        assert Verdict([whole, other]).kind == "INCOMPLETE"
    wrong = StudyOutcome("b", "ran", compare({"table2": None}, values | {RHO: 0.0}))
    assert Verdict([whole, wrong]).kind == "DIFFERS"


@pytest.mark.parametrize("table", [[[0, 50], [0, 99]], [[9, 91], [3, 997]], [[40, 0], [30, 10]]])
def test_fishers_test_is_scipys(table):
    (a, b), (c, d) = table
    expected = stats.fisher_exact(table).pvalue
    assert fisher_pvalue(a, a + b, a + c, a + b + c + d) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("key", "last_digit"),
    [(Key("table4", "worked", "n1000", "rho_mean"), 0.0001), (TWICE, 0.001)],
    ids=["four digits", "three digits"],
)
def test_a_simulated_number_is_allowed_half_of_the_last_printed_digit(key, last_digit, sign):
    """Draws that do not vary have no simulation error, so only the rounding is left."""
    for gap, status in ((0.49, "simulated"), (0.51, "mismatch")):
        draws = pd.Series(np.full(100, float(published()[key]) + sign * gap * last_digit))
        assert cell(key, Average(draws)).status == status
