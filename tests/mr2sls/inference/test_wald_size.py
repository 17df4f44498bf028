"""The one rule for Wald statistics that reject too often."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import joint_tests
from mr2sls import tsls
from mr2sls.inference.wald_size import rejection_rate
from tests.support import FORMULA, made_up


def codes(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return [each.message.code for each in caught]


@pytest.mark.parametrize(("count", "clusters"), [(1, 5), (3, 15), (12, 40)])
def test_the_prediction_is_exact_for_normal_means(count, clusters):
    draws = np.random.default_rng(0).normal(size=(20_000, clusters, count))
    means = draws.mean(axis=1, keepdims=True)
    covariances = (draws - means).mT @ (draws - means) / (clusters * (clusters - 1))
    wald = means @ np.linalg.solve(covariances, means.mT)
    rejected = np.mean(wald > stats.chi2.ppf(0.95, count))
    assert rejection_rate(count, clusters) == pytest.approx(rejected, abs=0.01)


@pytest.mark.parametrize("test", ["wald_test", "Anderson-Rubin"])
@pytest.mark.parametrize(
    ("family", "kind", "size", "few", "many"),
    [
        (joint_tests.rows, "normal", 500, 12, 38),
        (joint_tests.rows, "binary", 124, 3, 24),
        (joint_tests.rows, "dummies", 500, 12, 48),
        (joint_tests.rows, "few", 1000, 3, 12),
        (joint_tests.rows, "homoskedastic", 124, 6, 24),
        (joint_tests.clustered, "event study", 40, 3, 24),
        (joint_tests.clustered, "8 treated", 100, 1, 4),
        (joint_tests.clustered, "regions", 100, 3, 12),
        (joint_tests.periods, "AR(1)", 200, 1, 12),
    ],
)
def test_it_warns_of_many_restrictions_and_not_of_few(test, family, kind, size, few, many):
    """In the benchmark, the tests of the few reject under 15%, and those of the many over 20%."""
    for count in (few, many):
        warned = joint_tests.rates(partial(family, count, kind=kind, n=size), test, 1)["warned"]
        assert warned == (count == many)


@pytest.mark.parametrize("count", [3, 38])
def test_the_fit_the_set_and_a_test_without_the_rows_follow_the_same_rule(count, tmp_path):
    z = pd.DataFrame(np.random.default_rng(1).random((500, count)) < 0.5).add_prefix("v")
    data = made_up(500).join(z).assign(d=lambda a: a.d + z.sum(axis=1), y=lambda a: a.x)
    expected, names = ["too_many_moments"] * (count == 38), " + ".join(z)
    fit = tsls(f"y ~ [d ~ {names}]", data)
    assert [code for code in fit.warning_codes if code != "weak_instruments"] == expected
    assert codes(fit.anderson_rubin_set)[-1:] == expected
    data.to_parquet(tmp_path / "a.parquet")
    streamed = tsls(f"y ~ {names}", tmp_path / "a.parquet")
    for ols in (streamed, pickle.loads(pickle.dumps(streamed))):
        assert codes(partial(ols.wald_test, ", ".join(z))) == expected


def test_a_test_that_is_not_in_doubt_makes_no_pass(monkeypatch):
    fit = tsls(FORMULA, made_up(2000))
    monkeypatch.delattr("mr2sls.design.build.Design.total")
    assert codes(lambda: fit.wald_test("x = 0, d = 0")) == []
