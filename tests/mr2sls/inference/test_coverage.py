"""The paper's claim, where the truth is known. A share near 0.95 of 600 has an s.e. of 0.009."""

import pytest

from benchmarks import coverage_jackknife, coverage_panels
from benchmarks.coverage import DESIGNS, coverage, estimand, limit


@pytest.mark.slow
def test_mr_covers_and_c_does_not_when_the_lates_differ():
    result = coverage(DESIGNS["different LATEs"], 600)
    assert result["least F"] > 50
    assert 0.925 < result["MR covers"] < 0.975
    assert result["C covers"] < 0.88
    assert abs(result["mean MR"] / result["s.d."] - 1) < 0.1 < 1 - result["mean C"] / result["s.d."]


@pytest.mark.slow
def test_the_two_agree_when_the_lates_are_equal():
    result = coverage(DESIGNS["equal LATEs"], 600)
    assert abs(result["mean MR"] / result["mean C"] - 1) < 0.005
    assert 0.925 < result["MR covers"] < 0.975 and 0.925 < result["C covers"] < 0.975


def test_the_population_that_gives_the_other_limits_gives_that_of_tsls():
    for effects in DESIGNS.values():
        assert limit(effects, "2SLS") == pytest.approx(estimand(effects), rel=1e-9)


def test_limls_limit_can_lie_outside_the_lates():
    assert round(limit((2, -3), "LIML"), 1) == -6.4


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "id"])
def test_two_periods(cluster):
    result = coverage_panels.rates(2, cluster, 600)
    assert 0.925 < result["MR covers"] < 0.975 and 0.025 < result["J rejects"] < 0.075


@pytest.mark.slow
@pytest.mark.parametrize("name", ["4 of 50 clusters treated", "100 rows, lognormal z"])
def test_the_jackknife_covers_where_mr_does_not_and_is_warned_of(name):
    result = coverage_jackknife.rates(name, True, 600)
    assert result["MR covers"] < 0.85 and result["jackknife covers"] > 0.9
    assert result["warned"] > 0.9
