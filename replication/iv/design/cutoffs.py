"""Let numbers that were stored in single precision equal the decimals that they stand for.

In single precision 0.1 is 0.10000000149, which is more than the 0.1 of a formula. Each value is
judged alone, so it does not matter how the rows are divided, or whether a reader widened them.
"""

import numpy as np
import pandas as pd

from replication.iv.design import column_types


def widened(series: pd.Series, cutoffs: tuple[float, ...]) -> np.ndarray:
    """A copy in double precision, where a value that is a cutoff's rounding is that cutoff."""
    values = column_types.as_array(series).astype(float)
    if series.dtype.kind != "f" or not cutoffs:
        return values
    with np.errstate(all="ignore"):
        singles = np.array(cutoffs).astype(np.float32)
    meant: dict[float, float] = {}
    for cutoff, single in zip(cutoffs, singles, strict=True):
        stored = float(single)
        if stored == cutoff or not np.isfinite(stored) or not stored:
            continue
        if stored.is_integer():
            # Doubles hold such numbers in their own right, as 20200100 beside 20200101.
            stands_for = series.dtype.itemsize == 4 and cutoff.is_integer()
        else:
            stands_for = float(str(single)) == cutoff or single.view(np.uint32) % 256 > 0
        if stands_for:
            # R and Excel write the stored value out to 15 digits, and Stata to 16.
            meant |= {float(f"{stored:.{digits}g}"): cutoff for digits in (15, 16, 17)}
    if meant and (rows := np.isin(values, list(meant))).any():
        values[rows] = pd.Series(values[rows]).map(meant)
    return values


def decimal_categories(series: pd.Series) -> pd.Series:
    if not isinstance(series.dtype, pd.CategoricalDtype) or series.cat.categories.dtype.kind != "f":
        return series
    codes, levels = column_types.factorize_levels(series)
    return pd.Series(pd.Categorical.from_codes(codes, levels.values, series.cat.ordered))
