"""Compare columns with values, where pandas would silently say false.

A comparison with a missing value is missing, and one of a number with text is reported.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from replication.errors import listing
from replication.files import dates
from replication.files.numerals import TEXT
from replication.iv.formula import text_comparisons
from replication.iv.formula.long_integers import is_long

_SINGLE_DIGITS = 7
_KINDS = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal", "boolean"], "number"),
    **dict.fromkeys(["date", "datetime", "datetime64"], "date"),
    "string": "text",
}


def propagate_missing(result: Any, *operands: Any) -> Any:
    for operand in operands:
        if np.ndim(operand) == 1 and (missing := np.asarray(pd.isna(operand))).any():
            result = pd.Series(result)
            if types.infer_dtype(result) in ("boolean", "empty"):
                result = result.astype("boolean")
            result = set_missing(result, missing)
    return result


def set_missing(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """`series` with `rows` missing. Its own `mask` may change a type, or warn that it will."""
    values = series.array.take(np.where(rows, -1, np.arange(len(rows))), allow_fill=True)
    return pd.Series(values, series.index, dtype=object if series.dtype == object else None)


def as_decimal(value: float) -> float:
    """0.1 for 0.10000000149011612, which is 0.1 in single precision. Other values stay."""
    with np.errstate(all="ignore"):
        single = np.float32(value)
    if float(single) != value or value.is_integer():
        return value
    shortest = float(str(single))
    return shortest if float(f"{shortest:.{_SINGLE_DIGITS}g}") == shortest else value


def category_values(value: Any) -> Any:
    """A categorical column as a column of its values."""
    if not isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return value
    categories = pd.Series(value.dtype.categories)
    if is_long(categories):  # which a gap would turn into doubles
        return pd.Series(categories.convert_dtypes().array.take(value.array.codes, allow_fill=True))
    return pd.Series(np.asarray(value)).infer_objects()


@dataclass
class Comparisons:
    """The comparisons in the code `text`, and what they found to be doubtful."""

    text: str
    #: Cautions that hold only if no part of the data has the text, each with whether this one has.
    sought: dict[str, bool]
    cautions: list[str] = field(default_factory=list)
    #: Those of the cautions that concern a comparison which no value of its type can meet.
    futile: list[str] = field(default_factory=list)

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        """`relation` is the name of a function in `operator`."""
        if relation in ("eq", "ne") and np.ndim(left) + np.ndim(right) == 1:
            column, value = (left, right) if np.ndim(left) else (right, left)
            if not isinstance(column, list | tuple):
                found = self.among(column, [value])
                return found if relation == "eq" else ~found
        function: Callable[..., Any] = getattr(operator, relation)
        columns = [side for side in (left, right) if np.ndim(side) == 1]
        if any(np.all(pd.isna(column)) for column in columns):
            return pd.Series(pd.NA, range(len(columns[0])), dtype="boolean")
        kinds = {_kind(left), _kind(right)}
        if not (own_order := any(map(_has_own_order, columns))):
            left, right = category_values(left), category_values(right)
        if kinds == {"date", "text"}:
            left, right = self._as_dates(left, right), self._as_dates(right, left)
        elif kinds == {"text"} and relation not in ("eq", "ne") and columns and not own_order:
            return propagate_missing(self._in_order(function, left, right), *columns)
        elif kinds == {"text"} and len(columns) == 2 and relation in ("eq", "ne"):
            equal = pd.Series(text_comparisons.equal_columns(left, right))
            return propagate_missing(equal if relation == "eq" else ~equal, *columns)
        elif kinds == {"number", "text"}:
            if relation not in ("eq", "ne"):
                raise TypeError("it compares a number with text")
            self._mismatch("a number", "text", converted=True)
            equal = _as_numbers(left) == _as_numbers(right)
            equal = pd.Series(equal).fillna(False).astype(bool)
            return propagate_missing(equal if relation == "eq" else ~equal, *columns)
        _require_exact(left, right)
        _require_exact(right, left)
        return propagate_missing(function(left, right), *columns)

    def among(self, column: Any, values: Any) -> Any:
        if np.ndim(column) != 1 or not types.is_list_like(values):
            raise TypeError("`in` and isin need a column and a list, as in x in [1, 2]")
        column, values = pd.Series(column), list(values)
        kind = _kind(column)
        blank = [isinstance(value, str) and not value.strip() for value in values]
        values = [value for value, empty in zip(values, blank, strict=True) if not empty]
        texts = [value for value in values if isinstance(value, str)]
        numbers = [value for value in values if types.is_number(value) and not pd.isna(value)]
        if column.isna().all():
            found = pd.Series(False, column.index)
        elif kind == "number":
            read = _as_numbers(pd.Series(texts, dtype=object)).dropna().tolist() if texts else []
            if texts:
                self._mismatch("a column of numbers", "text", converted=bool(read))
            _require_exact(column := category_values(column), *numbers, *read)
            found = _equal_to_any(column, numbers + read)
        elif kind == "date":
            if numbers:
                self._mismatch("dates", "a number", converted=False)
            sought = [self._as_dates(v, column) for v in values if not types.is_number(v)]
            found = _equal_to_any(pd.to_datetime(category_values(column)), sought)
        elif kind is None and not types.is_string_dtype(category_values(column[:0]).dtype):
            found = _equal_to_any(category_values(column), values)  # such as periods
        else:
            found = self._among_labels(column, values, texts, numbers if kind == "text" else [])
        found = pd.Series(found.to_numpy(dtype=bool, na_value=False))
        # Stata's test for missing text is a comparison with "".
        return found | column.isna().to_numpy() if any(blank) else propagate_missing(found, column)

    def _among_labels(
        self, column: pd.Series, values: list[Any], texts: list[str], numbers: list[Any]
    ) -> pd.Series:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = column.array.codes, column.cat.categories
        else:
            codes, distinct = pd.factorize(column)
        labels = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
        found = labels.isin(values) | text_comparisons.same_days(labels, texts)
        if numbers:
            read = _as_numbers(labels)
            self._mismatch("a column of text", "a number", converted=read.notna().any())
            found |= read.isin(numbers)
        meant = {text.strip().casefold(): text for text in texts}
        folded = labels[~found].astype(str).str.strip().str.casefold()
        for position, key in folded[folded.isin(meant)].items():
            self.cautions.append(
                f"{self.text!r} looks for {meant[key]!r}, and the data have {labels[position]!r}, "
                "which was taken to differ. Correct the spelling, or compare after .str.lower() "
                "or .str.strip()."
            )
        rows = found.to_numpy().take(codes)
        if texts:
            caution = (
                f"{self.text!r} looks for the text {listing(texts)}, which no row has. Check the "
                "spelling, and whether the column holds numbers."
            )
            met = folded.isin(meant).any() or (rows & (codes >= 0)).any()
            self.sought[caution] = self.sought.get(caution, False) or bool(met)
        return pd.Series(rows)

    def _in_order(self, relation: Callable[..., Any], left: Any, right: Any) -> pd.Series:
        ordering = text_comparisons.in_order(relation, left, right)
        if ordering.not_a_date is not None:
            self.cautions.append(
                f"{self.text!r} compares text that looks like a date, but {ordering.not_a_date!r} "
                "is not a date, so it was ordered alphabetically. If it means that the date is "
                "unknown, make it missing."
            )
        if ordering.digits_matter:
            self.cautions.append(
                f"{self.text!r} orders text alphabetically, so that '10' comes before '9'. For the "
                "order of numbers, use .astype(float), or pad them with .str.zfill()."
            )
        return pd.Series(ordering.holds)

    def _as_dates(self, side: Any, other: Any) -> Any:
        """A single text is left to pandas, which reads it in the time zone of the dates."""
        if isinstance(side, str) and dates.has_two_readings(side):
            self.cautions.append(
                f"{self.text!r} has {side!r}, which was read with the month first. Write it with "
                "the year first, as in '2020-03-01'."
            )
        if not np.ndim(side):
            return side
        if _kind(side) == "date":
            return pd.to_datetime(side)
        texts = pd.Series(side, dtype=TEXT)
        return text_comparisons.as_dates(texts, dates.have_zones(texts))

    def _mismatch(self, ours: str, theirs: str, *, converted: bool) -> None:
        outcome = "The text was read as numbers" if converted else "They are never equal"
        self.cautions.append(
            f"{self.text!r} compares {ours} with {theirs}. {outcome}. Write the value as the data "
            "hold it: a number without quotes, and text or a date in quotes."
        )
        if not converted:
            self.futile.append(self.cautions[-1])


def _kind(value: Any) -> str | None:
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        value = value.dtype.categories
    value = category_values(value)
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        return "date"
    return _KINDS.get(types.infer_dtype(value if np.ndim(value) == 1 else [value]))


def _has_own_order(column: Any) -> bool:
    dtype = getattr(column, "dtype", None)
    if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return False
    return _kind(column) not in ("number", "date") or not dtype.categories.is_monotonic_increasing


def _as_numbers(value: Any) -> Any:
    """Long ids keep their digits. Text that is no number is missing."""
    if not np.ndim(value):
        return _as_numbers(pd.Series([value])).iloc[0]
    column = pd.Series(category_values(value))
    known = column[pd.to_numeric(column, errors="coerce").notna()]
    numbers = pd.to_numeric(known)
    return (numbers.convert_dtypes() if is_long(numbers) else numbers.astype(float)).reindex(
        column.index
    )


def _require_exact(column: Any, *values: Any) -> None:
    """Refuse to tell an id from its neighbours where double precision has merged them."""
    if np.ndim(column) != 1 or getattr(getattr(column, "dtype", None), "kind", None) != "f":
        return
    for value in values:
        if (
            types.is_integer(value)
            and float(value) != int(value)
            and (column == float(value)).any()
        ):
            raise ValueError(
                f"{value} has too many digits for a column in double precision; store the ids as "
                "integers or as text"
            )


def _equal_to_any(column: pd.Series, values: list[Any]) -> pd.Series:
    if column.dtype.kind == "M":
        stamps = map(pd.Timestamp, values)
        values = [stamp if stamp.tz else stamp.tz_localize(column.dt.tz) for stamp in stamps]
    elif column.dtype.kind in "bO" and _kind(column) == "number":
        column = column.astype(float)
    return column == values[0] if len(values) == 1 else column.isin(values)
