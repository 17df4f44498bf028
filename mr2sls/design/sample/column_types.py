"""Tell whether a frame's column holds numbers or categories, whatever library or type stores it.

A file's columns have been given their types by `files.cells` before they arrive here.
"""

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from mr2sls.errors import InputError
from mr2sls.files.cells.numerals import LONG_INTEGER
from mr2sls.files.parquet.column_types import from_arrow

#: The kinds of Python objects that become numbers. As a label, a Decimal keeps its own spelling.
_LABEL_KINDS = {"integer", "floating", "mixed-integer-float", "boolean"}
_VALUE_KINDS = _LABEL_KINDS | {"decimal", "empty"}


def is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "biuf" or str(series.dtype).startswith("decimal")


def is_text(series: pd.Series) -> bool:
    """Return whether the column holds text or other objects, plainly or as categories."""
    return series.dtype == object or types.is_string_dtype(series.dtype)


def is_categorical(series: pd.Series) -> bool:
    """Return whether the column gives dummies without C(): it is text or a pandas categorical."""
    return isinstance(series.dtype, pd.CategoricalDtype) or is_text(series)


def as_array(series: pd.Series) -> np.ndarray:
    """Return a numeric column as an array, without a copy if NumPy already holds it."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    return series.to_numpy(dtype=float, na_value=np.nan)


def row_name(series: pd.Series, position: int) -> str:
    """Name a row for a message, by its label in the index and by its Parquet file, if any."""
    of = f" of {series.index.name}" if str(series.index.name).endswith(".parquet") else ""
    return f"row {series.index[position]}{of}"


def _require_scalars(name: str, series: pd.Series) -> None:
    nested = str(series.dtype).startswith(("list<", "large_list<", "struct<"))
    if series.dtype == object and types.infer_dtype(series).startswith("mixed"):
        nested = not series.map(types.is_hashable).all()
    if nested:
        raise InputError(f"{name!r} holds lists or records. Give it one value in each row.")


def normalize_type(name: str, series: pd.Series, as_value: bool) -> pd.Series:
    """Return the column in pandas' usual type for its values, if Arrow or objects hold them.

    `as_value` says whether the model uses the column's values, and not just its categories.
    """
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series
    _require_scalars(name, series)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind != "U":
        series = from_arrow(pa.array(series.array)).set_axis(series.index)
    if not is_plain_text(series):
        return series
    kind = types.infer_dtype(series, skipna=True)
    if as_value and kind == "bytes":
        raise InputError(f"{name!r} holds bytes. Decode them with .str.decode() first.")
    if series.dtype != object or kind not in (_VALUE_KINDS if as_value else _LABEL_KINDS):
        return series
    return _objects_as_numbers(series, kind, as_value)


def _objects_as_numbers(series: pd.Series, kind: str, as_value: bool) -> pd.Series:
    """Convert Python's numbers to doubles, or to exact integers if they are long ids."""
    if kind == "boolean":
        return series.astype("boolean")
    doubles = series.where(series.notna(), np.nan).astype(float)
    are_long = kind != "floating" and (doubles.abs() >= LONG_INTEGER).any()
    if not (are_long and (doubles.dropna() % 1 == 0).all()):
        return doubles
    whole = pd.array([None if pd.isna(cell) else int(cell) for cell in series.tolist()], object)
    for exact in ("Int64", "UInt64"):
        with suppress(OverflowError, TypeError):
            return pd.Series(pd.array(whole, exact), series.index)
    return doubles if as_value else series


def is_plain_text(series: pd.Series) -> bool:
    """Return whether the column holds text or other objects, and is not a pandas categorical."""
    return is_text(series) and not isinstance(series.dtype, pd.CategoricalDtype)
