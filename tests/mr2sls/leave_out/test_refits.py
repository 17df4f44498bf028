"""The jackknife refits the few clusters that need it, and its work stays linear."""

import numpy as np
import pytest

from mr2sls import tsls
from mr2sls.inference import satterthwaite
from mr2sls.leave_out import refits
from tests.support import FORMULA, HARD, close, made_up


@pytest.fixture
def refitted(monkeypatch):
    calls, real = [], refits.refit
    monkeypatch.setattr(refits, "refit", lambda *given: calls.append(1) or real(*given))
    return calls


@pytest.mark.parametrize("size", [999_999, 1e15, 1e30])
@pytest.mark.parametrize("column", ["x", "z1"])
def test_a_huge_cell_is_no_lost_column(data, column, size, refitted):
    data.loc[3, column] = size
    result = tsls(FORMULA, data, "g").jackknife()
    loop = np.array([tsls(FORMULA, data[data.g != g]).params for g in range(40)])
    close(result.leave_out / loop, np.ones(loop.shape), HARD)
    assert not result.notes and len(refitted) == 1


def test_dummies_for_the_clusters_need_no_refit(data, refitted):
    result = tsls("y ~ x + C(g) + [d ~ z1 + z2]", data, "g").jackknife()
    assert result.std_errors["d"] > 0 and len(refitted) <= 1  # the base level has no dummy


def test_one_large_level_and_one_large_cluster_take_linear_work(monkeypatch):
    real, work = satterthwaite._squared_norm_of_product, []

    def counted(left, right):
        work.append(int(np.sum((left != 0).sum(axis=0) * (right != 0).sum(axis=1))))
        return real(left, right)

    monkeypatch.setattr(satterthwaite, "_squared_norm_of_product", counted)
    row = np.arange(4000)
    a, g = (np.where(row % 4 == unknown, 0, row // 4 + 1) for unknown in (0, 1))
    tsls("y ~ [d ~ z1]", made_up(4000).assign(a=a, g=g), "g", absorb="a").jackknife()
    assert 0 < sum(work) < 10 * len(row)
