"""A wide design's effective F against its definition, with a weight for each pair of rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from mr2sls import tsls
from mr2sls.inference import strength
from tests.mr2sls.judges import cases
from tests.support import bartlett, close, together


@pytest.fixture
def effective_f(monkeypatch):
    found, real = [], strength.effective_f
    monkeypatch.setattr(strength, "effective_f", lambda *a: found.append(real(*a)) or found[-1])
    monkeypatch.setattr("mr2sls.design.layout.widths.WIDE_ABOVE", 0)

    def of_a_wide_fit(*arguments, **options):
        tsls(*arguments, **options)
        return found[-1].value

    return of_a_wide_fit


def by_definition(data, effects, pairs, groups):
    """The judges are the instruments. The factor is Stata's."""
    w, z = (
        linalg.orth(np.hstack([pd.get_dummies(data[name], dtype=float) for name in names]))
        for names in (effects, [*effects, "judge"])
    )
    d, projection, rows = data.d.to_numpy(), z @ z.T - w @ w.T, len(data)
    u = d - z @ z.T @ d
    factor = groups / (groups - 1) * (rows - 1) / (rows - z.shape[1])
    return d @ projection @ d / (u @ (projection * pairs) @ u) / factor


def test_periods_that_first_appear_out_of_order(effective_f):
    data = cases().assign(time=lambda data: data.day**2 // 20)
    data["period"] = pd.period_range("2000-01", periods=300, freq="M")[data.time]
    found = effective_f("y ~ C(court) + [d ~ C(judge)]", data, time="period", bandwidth=4)
    close(found, by_definition(data, ["court"], bartlett(data.time, 4), len(data)))


def test_clusters_that_are_summed_in_pieces_with_dummies_beside_an_effect(effective_f, monkeypatch):
    monkeypatch.setattr("mr2sls.inference.wide_effective_f._ROWS_AT_ONCE", 7)
    data = cases()
    found = effective_f("y ~ C(court) + [d ~ C(judge)]", data, "day", absorb="year")
    pairs = together(len(data), [data.day])
    close(found, by_definition(data, ["court", "year"], pairs, data.day.nunique()))
