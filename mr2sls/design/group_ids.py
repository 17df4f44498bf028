"""Number groups of rows, and find how two groupings relate.

A *grouping* is an array that has a signed integer for each row, from 0 up: the code of the row's
group. The *ids* of a combination of groupings are a grouping too.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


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


class Nesting(NamedTuple):
    """How inner groups lie in outer ones, as counties lie in states."""

    outer_group: np.ndarray  #: For each inner group, that of its last row, or -1 if it has no rows.
    strays: np.ndarray  #: It marks the rows that lie in another outer group than that.

    @property
    def holds(self) -> bool:
        """Whether each inner group lies in just one outer group."""
        return not self.strays.any()


def nesting(inner: np.ndarray, outer: np.ndarray, n_inner: int) -> Nesting:
    """Test whether one grouping, which has `n_inner` groups, is nested in another."""
    outer_group = np.full(n_inner, -1, dtype=outer.dtype)
    outer_group[inner] = outer
    return Nesting(outer_group, outer_group[inner] != outer)


def outer_groups(inner: np.ndarray, outer: np.ndarray, n_inner: int) -> np.ndarray | None:
    """Return `Nesting.outer_group` if the nesting holds, and otherwise None."""
    first = slice(len(inner) // 16)  # a few rows usually suffice to show that it does not
    if not nesting(inner[first], outer[first], n_inner).holds:
        return None
    return found.outer_group if (found := nesting(inner, outer, n_inner)).holds else None


def downcast(codes: np.ndarray, count: int) -> np.ndarray:
    """Convert the codes of `count` groups to the smallest signed integer type that holds them."""
    return codes.astype(np.min_scalar_type(-count - 1), copy=False)
