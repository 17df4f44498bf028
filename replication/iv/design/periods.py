"""The values of `time`, as whole numbers whose differences count the periods between rows."""

import numpy as np
import pandas as pd

from replication.errors import InputError


def as_periods(name: str, values: pd.Index) -> np.ndarray:
    if len(values) < 2:
        raise InputError(f"time {name!r} has only one period, which gives no variance. Remove it.")
    if isinstance(values, pd.PeriodIndex):
        return (values.asi8 - values.asi8.min()) / values.freq.n
    numbers = np.asarray(values.tolist())
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        raise InputError(
            f"time {name!r} does not hold whole numbers, so the length of a period is unknown. "
            "Number the periods, as with 12 * year + month, or convert dates with "
            ".dt.to_period('M')."
        )
    return (numbers - numbers.min()).astype(float)
