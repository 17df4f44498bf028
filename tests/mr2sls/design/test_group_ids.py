import numpy as np
import pandas as pd
import pytest

from mr2sls.design.group_ids import group_ids, nesting, one_row_each


@pytest.mark.parametrize(("largest", "dtype"), [(127, np.int8), (2**40, np.int64)])
def test_combinations_are_numbered_as_pandas_does_and_never_overflow(largest, dtype):
    codes = np.random.default_rng(0).choice([0, 1, largest], size=(12, 300)).astype(dtype)
    codes[:, 150:] = codes[:, :150]
    codes[0, 200:] = 0  # these differ from earlier rows only in the digits that overflow would lose
    ids = group_ids(codes)
    assert (
        ids.tolist() == pd.Series(0, range(300)).groupby(list(codes), sort=False).ngroup().tolist()
    )
    assert (codes[:, one_row_each(ids)[ids]] == codes).all()


def test_a_county_in_two_states_is_not_nested():
    county, state = np.array([0, 0, 1, 1, 3]), np.array([5, 5, 5, 6, 6])
    found = nesting(county, state, 4)
    assert not found.holds and county[found.strays].tolist() == [1]
    assert found.outer_group[[0, 2, 3]].tolist() == [5, -1, 6]
    assert nesting(county, county // 2, 4).holds
