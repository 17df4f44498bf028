"""Each verdict on a claim follows the numbers, and can go either way."""

import numpy as np
import pandas as pd
import pytest

from replication.report.cells import Key, compare, published
from replication.report.claims import claims

PAPER = {key: float(text) for key, text in published().items()}
EXHIBITS = dict.fromkeys(key.exhibit for key in PAPER)


def verdict(words, changed=None, **findings):
    values = PAPER | {Key(*key.split("/")): value for key, value in (changed or {}).items()}
    cells = compare(EXHIBITS, {key: value for key, value in values.items() if value is not None})
    (claim,) = (claim for claim in claims(cells, findings) if words in claim.text)
    return claim.verdict


def test_nothing_is_judged_from_the_published_numbers():
    assert {claim[2:] for claim in claims(compare(EXHIBITS, {}), {})} == {("not run", "")}


def everywhere(table, row, statistic, value):
    keys = (k for k in PAPER if (k.exhibit, k.statistic) == (table, statistic))
    return {str(key): value for key in keys if row in (None, key.row)}


@pytest.mark.parametrize(
    ("words", "changed", "expected"),
    [
        ("below MR", {"table1/1940-49/col0/se_mr": None}, "holds where run"),
        ("below MR", {"table1/1920-29/col0/se_mr": 0.001}, "partly"),
        ("below MR", everywhere("table1", None, "se_mr", 0.001), "does not hold"),
        ("F is below", {"table1/1920-29/col0/f": 9.9}, "partly"),
        ("F is below", {"table1/1920-29/col2/f": 10.1}, "partly"),
        ("than OLS", {"table2/worked/both/rho": 0.2}, "partly"),
        ("almost equal", {"table2/weeks/both/se_mr": 1.24}, "partly"),
        ("more precise", {"table2/weeks/two_girls/se_c": 1.2}, "partly"),
        ("more precise", everywhere("table2", "two_boys", "se_c", 0.001), "does not hold"),
        ("significant", {"table3/number_of_condoms/rho2/se_mr_cluster": 1.02}, "partly"),
        ("significant", {"table3/number_of_condoms/rho2/se_c_cluster": 0.87}, "partly"),
    ],
)
def test_a_claim_that_holds_in_the_papers_tables_fails_on_other_numbers(words, changed, expected):
    assert (verdict(words), verdict(words, changed)) == ("holds", expected)


@pytest.mark.parametrize(
    ("p", "expected"), [(0.009, "holds"), (0.02, "partly"), (0.06, "does not hold")]
)
def test_j_must_reject_at_one_percent(p, expected):
    changed = everywhere("table3", None, "j_p", p)
    assert verdict("J rejects", changed, table3_hansen={"a": (0.5, 0.5)}) == expected


@pytest.mark.parametrize(
    ("weight", "without", "expected"),
    [(0.5, 0.01, "holds"), (0.5, -0.01, "partly"), (0.01, -0.01, "does not hold")],
)
def test_the_second_quarter_must_give_most_of_the_estimate_and_its_sign(weight, without, expected):
    rest = (1 - weight) / 2
    quarters = pd.DataFrame({"estimate": [-0.02, -1, -0.02], "weight": [rest, weight, rest]})
    assert verdict("second quarter", quarters=(quarters, without)) == expected


@pytest.mark.parametrize(
    ("last_c", "expected"),
    [(0.99, "holds"), (1.012, "holds within simulation error"), (1.016, "partly")],
)
def test_a_simulated_exception_counts_only_beyond_two_standard_errors(last_c, expected):
    """The standard deviation of 10,000 normal draws has a standard error of 0.007."""
    rho = pd.Series(np.random.default_rng(0).normal(size=10_000))
    draws = {
        ("worked", size): pd.DataFrame({"rho": rho / rho.std(), "se_c": c, "se_mr": c + 0.001})
        for size, c in enumerate([0.9, 0.9, last_c])
    }
    for words in ("below the standard deviation", "nearer"):
        assert verdict(words, table4_draws=draws, table4_population=100) == expected


@pytest.mark.parametrize(
    ("on_j", "on_f", "expected"), [(-3, -1, "holds"), (-1, -3, "partly"), (1, 0.5, "does not hold")]
)
def test_the_gap_must_follow_j_more_than_f(on_j, on_f, expected):
    j, f = np.random.default_rng(0).random((2, 500))
    fits = pd.DataFrame({"j_p": j, "f": f, "se_c": 10, "se_mr": 10 + on_j * j + on_f * f})
    assert verdict("exceeds C", figure1={1000: fits}) == expected
