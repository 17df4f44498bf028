"""Decide whether a column holds numbers or categories, and refuse what is neither."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from replication.errors import InputError
from replication.iv.design.whole_numbers import factorize
from replication.iv.formula.comparisons import blanked
from replication.iv.formula.syntax import written

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
NUMBER = r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?"  # with either decimal mark, and thousands
_MISSING_WORDS = {"", ".", "na", "n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class Levels:
    """The values that a categorical factor takes. Adding two gives their union."""

    values: pd.Index
    order: pd.Index | None = None  #: the order that a categorical type declares

    def __add__(self, other: "Levels") -> "Levels":
        order = None
        if self.order is not None and other.order is not None:
            shorter, longer = sorted([self.order, other.order], key=len)
            # Partitions that list their categories in conflicting orders declare none.
            if longer[longer.isin(shorter)].tolist() == shorter.tolist():
                order = longer
        return Levels(self.values.append(other.values).unique(), order)

    @property
    def kind(self) -> str:
        if isinstance(self.values, pd.MultiIndex):
            return " by ".join(Levels(level).kind for level in self.values.levels)
        return "numbers" if self.values.dtype.kind in "biuf" else self.values.inferred_type

    @property
    def is_ambiguous(self) -> bool:
        """Whether two levels differ only in type, as 1 and "1" do."""
        if isinstance(self.values, pd.MultiIndex):
            return any(Levels(level).is_ambiguous for level in self.values.levels)
        if not self.kind.startswith("mixed"):
            return False
        return len({str(level_label(value)) for value in self.values}) < len(self.values)

    def sorted(self) -> pd.Index:
        if self.order is not None:
            return self.order[self.order.isin(self.values)]
        try:
            return self.values.sort_values()
        except TypeError:
            return self.values.sort_values(key=lambda values: values.map(str))


def is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "biuf" or str(series.dtype).startswith("decimal")


def is_text(series: pd.Series) -> bool:
    return series.dtype == object or types.is_string_dtype(series.dtype)


def is_categorical(series: pd.Series) -> bool:
    arrow_dictionary = str(series.dtype).startswith("dictionary<")
    return isinstance(series.dtype, pd.CategoricalDtype) or arrow_dictionary or is_text(series)


def as_array(series: pd.Series) -> np.ndarray:
    """The numbers of a series, without a copy where NumPy already holds them."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    return series.to_numpy(dtype=float, na_value=np.nan)


def row_name(series: pd.Series, position: int) -> str:
    """A row as the user knows it: by its label in the index."""
    of = f" of {series.index.name}" if str(series.index.name).endswith(".parquet") else ""
    return f"row {series.index[position]}{of}"


def require_scalars(name: str, series: pd.Series) -> None:
    nested = str(series.dtype).startswith(("list<", "large_list<", "struct<"))
    if series.dtype == object and types.infer_dtype(series).startswith("mixed"):
        nested = not series.map(types.is_hashable).all()
    if nested:
        raise InputError(f"{name!r} holds lists or records. Give it one value a row.")


def tidied(name: str, series: pd.Series) -> pd.Series:
    """A column that may be meant as numbers, with numbers held as Python objects converted.

    Text that is mostly numbers is refused: as a categorical it would silently become dummies.
    """
    if isinstance(series.dtype, pd.CategoricalDtype) or not is_text(series):
        return series
    kind = types.infer_dtype(series, skipna=True)
    if series.dtype == object and kind in _NUMBER_KINDS:
        return series.astype("boolean") if kind == "boolean" else _to_float(series)
    if kind == "bytes":
        raise InputError(f"{name!r} holds bytes. Decode them with .str.decode() first.")
    distinct = pd.Series(series.dropna().unique(), dtype=object)
    cells = distinct.astype(str).str.strip()
    numeric = cells.str.fullmatch(NUMBER)
    counted = ~cells.str.lower().isin(_MISSING_WORDS)
    if not numeric.any() or numeric[counted].mean() < 0.5:
        return series
    remedy = f"If it holds categories, write C({written(name)})."
    if numeric.all():
        raise InputError(
            f"{name!r} holds numbers stored as text. Convert it with pandas.to_numeric. {remedy}"
        )
    word = distinct[~numeric].iloc[0]
    position = int(np.argmax(series.isin([word]).to_numpy()))
    raise InputError(
        f"{name!r} holds numbers, but {row_name(series, position)} has {word!r}. Correct that "
        f"value or make it missing. {remedy}"
    )


def coded(series: pd.Series, *, blanks: bool = True) -> tuple[np.ndarray, Levels]:
    """Each row's position among the levels, or -1 if it is missing, as `blanks` are."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, found = series.array.codes, series.cat.categories
        levels = Levels(found, found)
    else:
        whole = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu"
        codes, distinct = factorize(series.to_numpy()) if whole else pd.factorize(series)
        found = pd.Index(distinct) if whole else distinct
        codes, levels = codes.astype(np.min_scalar_type(-len(found) - 1)), Levels(found)
    if blanks and (blank := _is_blank(found)).any():
        codes = np.where(np.append(blank, True)[codes], -1, codes)
    return codes, levels


def without_blanks(
    series: pd.Series, coding: tuple[np.ndarray, Levels], matched: bool
) -> pd.Series:
    """`series` with what `coded` found to be missing marked so.

    Text that is only to be `matched` becomes categorical, so that each value is looked at once.
    """
    codes, found = coding[0], coding[1].values
    if matched and is_text(series):
        return pd.Series(pd.Categorical.from_codes(codes, found, validate=False), series.index)
    if not (missing := codes < 0).any():
        return series
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories(found[_is_blank(found)])
    return blanked(series, missing)


def _is_blank(values: pd.Index) -> np.ndarray:
    if values.dtype.kind not in "OU":
        return np.zeros(len(values), dtype=bool)
    if isinstance(values.dtype, pd.StringDtype):
        return np.asarray(values.str.strip() == "", dtype=bool)
    return np.array([isinstance(v, str) and not v.strip() for v in values.tolist()], dtype=bool)


def level_label(value: Any) -> Any:
    """1930.0 is 1930, so that names do not depend on how a file stored whole numbers."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return int(value) if whole and float(value).is_integer() else value


def _to_float(series: pd.Series) -> pd.Series:
    return series.where(series.notna(), np.nan).astype(float)
