import numpy as np
import pytest

from replication.studies.weighted_products import WeightTable
from tests.support import close


@pytest.mark.parametrize(
    "dummies, others, values",
    [(3, 2, 4), (3, 0, 0), (0, 2, 5), (1, 1, 64), (2, 1, 65), (4, 3, 10**9)],
)
def test_the_table_gives_the_sum_over_rows(dummies, others, values):
    rng = np.random.default_rng(0)
    ages = 1e3 + rng.integers(values or 1, size=(3000, others)) / (values or 1)
    columns = rng.permutation(np.hstack([rng.random((3000, dummies)) < 0.3, ages]), axis=1)
    basis_coefs = rng.normal(size=(dummies + others, 4))
    rows, weights = rng.integers(3000, size=(3, 500)), rng.random((3, 2, 500))
    z = (columns @ basis_coefs)[rows]
    expected = np.einsum("dsi,dip,diq->dspq", weights, z, z)
    close(WeightTable.of(columns, basis_coefs).cross_products(rows, weights), expected)
