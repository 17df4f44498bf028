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


@pytest.mark.parametrize(
    "table",
    [
        [[0, 50], [0, 99]],
        [[9, 91], [3, 997]],
        [[40, 0], [30, 10]],
        [[1, 5], [5, 1]],
        [[2, 8], [9, 11]],
        [[1, 2], [3, 2]],
    ],
)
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


def same_edge(number, edge):
    """Whether a published number agrees up to this distance above ours, and no further."""
    near, far = (number.agrees_with(float(number) + share * edge, 0) for share in (0.99, 1.01))
    return near and not far


def test_a_short_run_is_allowed_students_multiple():
    draws = pd.Series([1.0, 2, 3, 4, 10])
    error = draws.std() * (1 / 5 + 1 / 10_000) ** 0.5
    assert same_edge(Average(draws), stats.t.isf(stats.norm.sf(4), 4) * error)


def test_a_standard_deviation_of_heavy_tailed_draws_has_the_error_of_its_kurtosis():
    draws = pd.Series(50 + 3 * np.random.default_rng(0).laplace(size=10_000))
    error = draws.std() * (stats.kurtosis(draws, fisher=False) - 1) ** 0.5 / 2 / 100
    assert same_edge(Spread(draws), 4 * error * 2**0.5)


def test_a_standard_deviation_has_at_least_the_error_of_normal_draws():
    """Here all the squared deviations are equal. The floor is 4% of the published number."""
    assert same_edge(Spread(pd.Series([-1.0, 1.0] * 5000)), 1 / 0.96 - 1)


@pytest.mark.parametrize("size", [3000, 10_000])
def test_a_rare_share_is_tested_at_the_level_of_four_standard_errors(size):
    for count in range(70):
        pvalue = stats.fisher_exact([[count, size - count], [20, 9980]]).pvalue
        share = RareShare(pd.Series(np.arange(size) < count))
        assert share.agrees_with(0.002, 0) == (pvalue >= 2 * stats.norm.sf(4))


@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_an_infinite_number_is_a_mismatch(value):
    assert cell(RHO, value).status == "mismatch"


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [
        (Key("text", "simulation", "n2000", "f_below_10"), 0.0002, "0.0002"),
        (RHO, -10.25, "-10.2500"),
        (TWICE, 0.5, "0.500"),
    ],
)
def test_a_number_far_from_the_papers_is_shown_whole(key, value, shown):
    assert cell(key, value).shown() == shown


def test_a_count_that_is_not_whole_is_stored_with_its_fraction():
    count = cell(Key("table1", "1920-29", "sample", "n"), 247199.25)
    assert from_csv(to_csv([count]))[0].computed == 247199.25


@pytest.mark.parametrize("end", ["1,extra,match", "1,agrees", ",match", "1,not_run"])
def test_a_row_that_is_no_cell_is_refused(end):
    with pytest.raises(ValueError, match="is not a cell"):
        from_csv(f"{to_csv([])}table3,all,sample,n,1,{end}\n")


def test_an_empty_cell_file_is_refused_for_its_header():
    with pytest.raises(ValueError, match="its header"):
        from_csv("")
