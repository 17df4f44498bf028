"""Number the distinct values of an array, without hashing where they are close whole numbers."""

from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

_LOOKING_UP = Lock()


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's position among the distinct ones, and those, in no promised order."""
    if values.dtype.kind not in "iu" or not np.can_cast(values.dtype, np.intp) or not len(values):
        return pd.factorize(values)
    least = int(values.min())
    span = int(values.max()) - least + 1
    if span > 2 * len(values):
        return pd.factorize(values)
    codes = np.subtract(values, least, dtype=np.intp)
    present = codes_present(codes, span)
    if not present.all():
        codes = (np.cumsum(present) - 1).take(codes)
    return codes, (np.flatnonzero(present) + least).astype(values.dtype)


def codes_present(codes: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` codes occur. Often the first rows show that all do."""
    present = np.zeros(count, dtype=bool)
    for part in (codes[: 32 * count], codes[32 * count :]):
        if not present.all():
            present[part] = True
    return present


def positions(index: pd.Index, values: Any) -> np.ndarray:
    """Return each value's position in `index`, or -1 if it is absent.

    pandas builds an index's hash table on first use, and another thread could read it half built.
    """
    with _LOOKING_UP:
        return index.get_indexer(values)
