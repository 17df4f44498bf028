"""Number the distinct values of an array, without hashing where they are close whole numbers."""

import numpy as np
import pandas as pd


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's position among the distinct ones, and those, in no promised order."""
    if values.dtype.kind not in "iu" or not np.can_cast(values.dtype, np.intp) or not len(values):
        return pd.factorize(values)
    least = int(values.min())
    span = int(values.max()) - least + 1
    if span > 2 * len(values):
        return pd.factorize(values)
    codes, present = np.subtract(values, least, dtype=np.intp), np.zeros(span, dtype=bool)
    present[codes] = True
    if not present.all():
        codes = (np.cumsum(present) - 1).take(codes)
    return codes, (np.flatnonzero(present) + least).astype(values.dtype)
