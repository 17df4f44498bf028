"""Sets of unusual shapes, against the test itself on a grid."""

import numpy as np
import pytest
from scipy import stats

from mr2sls.inference.confidence_sets import anderson_rubin_set, score_set
from tests.support import INVARIANT, close


def test_an_anderson_rubin_set_may_have_several_bounded_pieces():
    """The first instrument is very precise near the origin, and cuts the interval in two."""
    on_e, on_d = np.array([1, 0.5]), np.array([0.2, 3])
    of_e, cross, of_d = np.diag([0.01, 25]), np.diag([0.1, 2]), np.eye(2)

    def statistic(b):
        delta = (b - 1) / 2
        variances = np.diag(of_e - delta * cross + delta**2 * of_d)
        return np.sum((on_e - delta * on_d) ** 2 / variances)

    columns, covariances = np.array([on_e, on_d]), np.array([of_e, cross, of_d])
    test = {"origin": 1.0, "unit": 2.0, "columns": columns, "covariances": covariances}
    pieces, critical = anderson_rubin_set(test, 0.95), stats.chi2.ppf(0.95, 2)
    assert len(pieces) == 2 and np.isfinite(pieces).all()
    close([statistic(end) for end in np.ravel(pieces)], [critical] * 4, INVARIANT)
    for b in np.linspace(-30, 30, 601):
        assert any(lower <= b <= upper for lower, upper in pieces) == (statistic(b) <= critical)


@pytest.mark.parametrize(("variance", "expected"), [(0.2, (2, 2)), (0.3, (-np.inf, np.inf))])
def test_a_score_test_without_residuals_accepts_one_point_or_all(variance, expected):
    """The statistic is then 1/variance away from the estimate, and the critical value is 3.84."""
    assert score_set({"origin": 2.0, "covariance": np.diag([0, variance])}, 0.95) == [expected]


def with_unit_variances(on_e, on_d):
    covariances = np.multiply.outer([1, 0, 0], np.eye(len(on_e)))
    columns = np.array([on_e, on_d], dtype=float)
    return {"origin": 0.0, "unit": 1.0, "columns": columns, "covariances": covariances}


def test_a_narrow_anderson_rubin_set_far_from_the_estimate_is_found():
    """The statistic is (50 − 10β)²."""
    close(
        anderson_rubin_set(with_unit_variances([50], [10]), 0.95),
        [stats.norm.interval(0.95, 5, 0.1)],
    )


def test_an_anderson_rubin_set_is_empty_if_the_test_barely_rejects_everything():
    least = stats.chi2.ppf(0.95, 2) + 0.01
    assert anderson_rubin_set(with_unit_variances([0, least**0.5], [0.01, 0]), 0.95) == []
