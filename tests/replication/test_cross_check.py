import numpy as np
import pytest

from replication import cross_check


@pytest.mark.parametrize("gaps", [(0.01, 0), (0, 0.01), (0, np.nan)])
def test_one_difference_from_linearmodels_is_enough(gaps):
    said, agrees = cross_check._against_linearmodels(np.array([(0, 0), gaps]))
    assert not agrees and f"is {gaps[0]:.1e} in rho and {gaps[1]:.1e} in C" in said
