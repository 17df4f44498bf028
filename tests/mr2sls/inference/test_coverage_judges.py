"""UJIVE where the truth is known. A share near 0.95 of 100 has an s.e. of 0.02."""

import pytest

from benchmarks.coverage_judges import Court, coverage


@pytest.mark.slow
def test_only_leaving_out_the_shift_covers_when_shifts_are_assigned():
    table = coverage(Court(50, 50, 0.3, shift=5), 100)
    assert (table.loc["UJIVE, shifts left out", ["MR covers", "set covers"]] >= 0.9).all()
    assert (table.loc[["2SLS", "UJIVE"], "MR covers"] < 0.6).all()
    bias = table["median bias"].abs()
    assert bias["UJIVE, shifts left out"] < bias["UJIVE"] / 4
