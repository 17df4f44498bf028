"""Number groups of rows, and find how two groupings relate.

A *grouping* is an array that has a signed integer for each row, from 0 up: the code of the row's
group. The *ids* of a combination of groupings are a grouping too.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

#: What `enclosing_groups` gives for a group that has no rows, and for one that is not nested.
EMPTY, NOT_NESTED = -1, -2


def group_ids(groupings: Iterable[np.ndarray]) -> np.ndarray:
    """Number the combinations of several groupings in the order in which they first appear."""
    ids: Any = 0
    possible = 1
    for codes in groupings:
        count = int(codes.max(initial=0)) + 1
        if possible * count >= 2**62:  # renumber before the ids overflow
            ids, distinct = pd.factorize(ids)
            possible = len(distinct)
        ids = np.add(ids * count, codes, dtype=np.int64)
        possible *= count
    return pd.factorize(ids)[0]


def one_row_each(ids: np.ndarray) -> np.ndarray:
    """Return the position of one row of each group that `group_ids` numbered."""
    rows = np.empty(ids.max(initial=-1) + 1, dtype=np.intp)
    rows[ids] = np.arange(len(ids))
    return rows


def enclosing_groups(inner: np.ndarray, outer: np.ndarray, n_inner: int) -> np.ndarray:
    """Return for each inner group the outer group that has all its rows, as a state has a county's.

    An inner group whose rows lie in several outer groups gets `NOT_NESTED`.
    """
    enclosing = np.full(n_inner, EMPTY, dtype=outer.dtype)
    enclosing[inner] = outer  # of each inner group's rows, the last one wins
    disagrees = enclosing[inner] != outer
    enclosing[inner[disagrees]] = NOT_NESTED
    return enclosing


def codes_present(codes: np.ndarray, count: int) -> np.ndarray:
    """Mark which of `count` codes occur."""
    present = np.zeros(count, dtype=bool)
    present[codes] = True
    return present


def downcast(codes: np.ndarray, count: int) -> np.ndarray:
    """Convert the codes of `count` groups to the smallest signed integer type that holds them."""
    return codes.astype(np.min_scalar_type(-count - 1))
