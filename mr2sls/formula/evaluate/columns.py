"""Small operations on pandas columns, which keep their types and their missing values."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mr2sls.formula.evaluate.long_integers import is_long


def propagate_missing(result: Any, *operands: Any) -> Any:
    """Return `result` with a missing value in each row in which an operand has one."""
    for operand in operands:
        if np.ndim(operand) == 1 and (missing := np.asarray(pd.isna(operand))).any():
            result = pd.Series(result)
            if types.infer_dtype(result) in ("boolean", "empty"):
                result = result.astype("boolean")
            result = set_missing(result, missing)
    return result


def set_missing(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return the series with the marked rows missing. pandas' `mask` may change its type."""
    values = series.array.take(np.where(rows, -1, np.arange(len(rows))), allow_fill=True)
    return pd.Series(values, series.index, dtype=object if series.dtype == object else None)


def on_all_rows(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """Put values for the marked rows in their places, with missing values between them."""
    if rows.all():
        return series
    if series.dtype == bool or is_long(series):  # a gap would turn these into objects or doubles
        series = series.convert_dtypes()
    return series.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))


def is_boolean(value: Any) -> bool:
    """Return whether it is a column of true and false, perhaps with gaps, or NumPy's own bool."""
    return getattr(getattr(value, "dtype", None), "kind", None) == "b"


def as_floats(value: Any) -> Any:
    """Convert booleans to 0, 1 and NaN."""
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(dtype=float, na_value=np.nan))
    return value.astype(float)


def category_values(value: Any) -> Any:
    """Return a categorical column as a plain column of its values, and anything else unchanged."""
    if not isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return value
    categories = pd.Series(value.dtype.categories)
    if is_long(categories):  # which a gap would turn into doubles
        return pd.Series(categories.convert_dtypes().array.take(value.array.codes, allow_fill=True))
    return pd.Series(np.asarray(value)).infer_objects()
