"""Decide whether a column holds numbers or categories, and refuse what is neither."""

import numbers
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from replication.errors import InputError
from replication.files.parquet_types import from_arrow
from replication.iv.design.group_ids import factorize
from replication.iv.formula.comparisons import as_decimal, set_missing
from replication.iv.formula.long_integers import LONG, is_long

#: The kinds of Python objects that become numbers. As a label, a Decimal keeps its own spelling.
_LABEL_KINDS = {"integer", "floating", "mixed-integer-float", "boolean"}
_VALUE_KINDS = _LABEL_KINDS | {"decimal", "empty"}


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
        kinds = ("numbers" if p.dtype.kind in "biuf" else p.inferred_type for p in self.parts)
        return " by ".join(kinds)

    @property
    def is_ambiguous(self) -> bool:
        """Whether two levels differ only in type, as 1 and "1" do."""
        if isinstance(self.values, pd.MultiIndex):
            return any(Levels(level).is_ambiguous for level in self.values.levels)
        if not self.kind.startswith("mixed"):
            return False
        return len({str(level_label(value)) for value in self.values}) < len(self.values)

    @property
    def parts(self) -> list[pd.Index]:
        """The levels of each column, where several are crossed."""
        crossed = isinstance(self.values, pd.MultiIndex)
        return list(self.values.levels) if crossed else [self.values]

    def loses_digits_with(self, other: "Levels") -> bool:
        """Whether their union would turn long ids into doubles."""
        return any(
            ours.dtype.kind != theirs.dtype.kind
            and any(is_long(pd.Series(side)) for side in (ours, theirs))
            for ours, theirs in zip(self.parts, other.parts, strict=True)
        )

    def in_two_precisions(self) -> float | None:
        """A level such as 1/3 whose rounding to single precision is a level too."""
        for values in (np.asarray(part, float) for part in self.parts if part.dtype.kind == "f"):
            with np.errstate(all="ignore"):
                singles = values.astype(np.float32).astype(float)
            twins = (singles != values) & np.isin(singles, values)
            for value, single in zip(values[twins], singles[twins], strict=True):
                if float(f"{single:.15g}") != single:  # nobody typed it
                    return float(value)
        return None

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
    return isinstance(series.dtype, pd.CategoricalDtype) or is_text(series)


def as_array(series: pd.Series) -> np.ndarray:
    """The numbers of a series, without a copy where NumPy already holds them."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    return series.to_numpy(dtype=float, na_value=np.nan)


def row_name(series: pd.Series, position: int) -> str:
    """A row as the user knows it: by its label in the index."""
    of = f" of {series.index.name}" if str(series.index.name).endswith(".parquet") else ""
    return f"row {series.index[position]}{of}"


def _require_scalars(name: str, series: pd.Series) -> None:
    nested = str(series.dtype).startswith(("list<", "large_list<", "struct<"))
    if series.dtype == object and types.infer_dtype(series).startswith("mixed"):
        nested = not series.map(types.is_hashable).all()
    if nested:
        raise InputError(f"{name!r} holds lists or records. Give it one value a row.")


def normalize_type(name: str, series: pd.Series, as_value: bool) -> pd.Series:
    """The column in the type of its values, whether Arrow or Python objects held them."""
    _require_scalars(name, series)
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind != "U":
        series = from_arrow(pa.array(series.array)).set_axis(series.index)
    if isinstance(series.dtype, pd.CategoricalDtype) or not is_text(series):
        return series
    kind = types.infer_dtype(series, skipna=True)
    if as_value and kind == "bytes":
        raise InputError(f"{name!r} holds bytes. Decode them with .str.decode() first.")
    if series.dtype != object or kind not in (_VALUE_KINDS if as_value else _LABEL_KINDS):
        return series
    if kind == "boolean":
        return series.astype("boolean")
    doubles = series.where(series.notna(), np.nan).astype(float)
    if (doubles.abs() >= LONG).any() and kind != "floating" and (doubles.dropna() % 1 == 0).all():
        whole = pd.array([None if pd.isna(cell) else int(cell) for cell in series.tolist()], object)
        for exact in ("Int64", "UInt64"):
            with suppress(OverflowError, TypeError):
                return pd.Series(pd.array(whole, exact), series.index)
        return doubles if as_value else series
    return doubles


def is_plain_text(series: pd.Series) -> bool:
    return is_text(series) and not isinstance(series.dtype, pd.CategoricalDtype)


def factorize_levels(series: pd.Series, *, blanks: bool = True) -> tuple[np.ndarray, Levels]:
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
    return _as_meant(codes, levels) if found.dtype.kind == "f" else (codes, levels)


def _as_meant(codes: np.ndarray, levels: Levels) -> tuple[np.ndarray, Levels]:
    """Levels in floating point as the numbers that they stand for, however they were stored.

    Whole ones become integers, and a 0.1 in single precision merges with that in double.
    """
    values = levels.values.to_numpy(dtype=float, copy=True)
    with np.errstate(all="ignore"):
        whole, single = values % 1 == 0, values.astype(np.float32) == values
    if (whole & (np.abs(values) < LONG)).all():
        distinct = pd.Index(values.astype(np.int64))
    else:
        values[single & ~whole] = list(map(as_decimal, values[single & ~whole].tolist()))
        merged, distinct = pd.factorize(pd.Index(values))
        codes = np.append(merged, -1).astype(codes.dtype)[codes]
    return codes, Levels(distinct, None if levels.order is None else distinct)


def blanks_as_missing(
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
    return set_missing(series, missing)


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
