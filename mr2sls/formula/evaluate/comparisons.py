"""Compare columns and values in a formula, in the cases where pandas would silently say false.

A comparison with a missing value is missing. One of a number with text gets a warning.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mr2sls.errors import EstimationWarning, WarningCode, listing
from mr2sls.files.cells import dates
from mr2sls.files.cells.numerals import TEXT
from mr2sls.formula.evaluate import text_comparisons
from mr2sls.formula.evaluate.columns import category_values, propagate_missing
from mr2sls.formula.evaluate.data_warnings import DataWarnings
from mr2sls.formula.evaluate.long_integers import is_long

#: The kind of a column, by what pandas infers its values to be.
_KINDS = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal", "boolean"], "number"),
    **dict.fromkeys(["date", "datetime", "datetime64"], "date"),
    "string": "text",
}


class Comparisons:
    """The comparisons of one factor's code while it runs, and the warnings that they give."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.warnings = DataWarnings()

    def warn(self, code: WarningCode, predicate: str, refuted: bool = False) -> None:
        """Record a warning about this factor. One that is `refuted` is known not to hold."""
        warning = EstimationWarning(f"{self.text!r} {predicate}", code=code)
        self.warnings += DataWarnings((warning,), frozenset([warning] if refuted else []))

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        """Compare two columns or values. `relation` names a function of `operator`, such as lt."""
        columns = [side for side in (left, right) if np.ndim(side) == 1]
        is_equality = relation in ("eq", "ne")
        if is_equality and _is_column_and_value(left, right):
            column, value = (left, right) if np.ndim(left) else (right, left)
            found = self.among(column, [value])
            return found if relation == "eq" else ~found
        if any(np.all(pd.isna(column)) for column in columns):
            return pd.Series(pd.NA, range(len(columns[0])), dtype="boolean")
        return propagate_missing(self._compare_by_kind(relation, left, right, columns), *columns)

    def _compare_by_kind(self, relation: str, left: Any, right: Any, columns: list[Any]) -> Any:
        """Compare the sides as dates, text or numbers. Rows with a missing value get any result."""
        function: Callable[..., Any] = getattr(operator, relation)
        kinds, is_equality = {_kind(left), _kind(right)}, relation in ("eq", "ne")
        has_declared_order = any(map(_has_declared_order, columns))
        if not has_declared_order:
            left, right = category_values(left), category_values(right)
        if kinds == {"date", "text"}:
            return function(self._as_dates(left), self._as_dates(right))
        if kinds == {"number", "text"}:
            return self._compare_number_with_text(relation, left, right)
        if kinds == {"text"} and columns and (is_equality or not has_declared_order):
            return self._compare_texts(relation, left, right)
        _require_exact(left, right)
        _require_exact(right, left)
        return function(left, right)

    def _compare_number_with_text(self, relation: str, left: Any, right: Any) -> pd.Series:
        if relation not in ("eq", "ne"):
            raise TypeError("it compares a number with text")
        self._warn_of_mismatch("a number", "text", converted=True)
        equal = pd.Series(_as_numbers(left) == _as_numbers(right)).fillna(False).astype(bool)
        return equal if relation == "eq" else ~equal

    def among(self, column: Any, values: Any) -> Any:
        """Return whether each row's value is among `values`, or missing if the row's value is."""
        if np.ndim(column) != 1 or not types.is_list_like(values):
            raise TypeError("`in` and isin need a column and a list, as in x in [1, 2]")
        column, values = pd.Series(column), list(values)
        filled = [value for value in values if not isinstance(value, str) or value.strip()]
        found = pd.Series(self._find(column, filled).to_numpy(dtype=bool, na_value=False))
        if len(filled) < len(values):  # a comparison with "" is Stata's test for missing text
            return found | column.isna().to_numpy()
        return propagate_missing(found, column)

    def _find(self, column: pd.Series, values: list[Any]) -> pd.Series:
        """Look for the values in the way that suits the column's kind."""
        kind = _kind(column)
        if column.isna().all():
            return pd.Series(False, column.index)
        if kind == "number":
            return self._find_in_numbers(category_values(column), values)
        if kind == "date":
            return self._find_in_dates(pd.to_datetime(category_values(column)), values)
        if kind is None and not types.is_string_dtype(category_values(column[:0]).dtype):
            return _equal_to_any(category_values(column), values)  # such as periods
        return self._find_in_labels(column, values, may_hold_digits=kind == "text")

    def _find_in_numbers(self, column: pd.Series, values: list[Any]) -> pd.Series:
        numbers = _numbers_among(values)
        if texts := _texts_among(values):
            converted = _as_numbers(pd.Series(texts, dtype=object)).dropna().tolist()
            self._warn_of_mismatch("a column of numbers", "text", converted=bool(converted))
            numbers += converted
        _require_exact(column, *numbers)
        return _equal_to_any(column, numbers)

    def _find_in_dates(self, column: pd.Series, values: list[Any]) -> pd.Series:
        if _numbers_among(values):
            self._warn_of_mismatch("dates", "a number", converted=False)
        return _equal_to_any(column, [self._as_dates(v) for v in values if not types.is_number(v)])

    def _find_in_labels(
        self, column: pd.Series, values: list[Any], may_hold_digits: bool
    ) -> pd.Series:
        """Look among the column's distinct labels, and warn of text that none of them matches."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = column.array.codes, column.cat.categories
        else:
            codes, distinct = pd.factorize(column)
        labels, texts = pd.Series(np.asarray(distinct, object), dtype=object), _texts_among(values)
        found = labels.isin(values) | text_comparisons.same_days(labels, texts)
        if may_hold_digits and (numbers := _numbers_among(values)):
            converted = _as_numbers(labels)
            self._warn_of_mismatch(
                "a column of text", "a number", converted=converted.notna().any()
            )
            found |= converted.isin(numbers)
        rows = found.to_numpy().take(codes)
        if texts:
            nearly_found = self._warn_of_other_spellings(labels[~found], texts)
            self.warn(
                "text_not_found",
                f"looks for the text {listing(texts)}, which no row has. Check the spelling, and "
                "check whether the column holds numbers.",
                refuted=nearly_found or (rows & (codes >= 0)).any(),
            )
        return pd.Series(rows)

    def _warn_of_other_spellings(self, labels: pd.Series, texts: list[str]) -> bool:
        """Warn of labels that differ from a text only in case or padding. Return whether any do."""
        meant = {text.strip().casefold(): text for text in texts}
        folded = labels.astype(str).str.strip().str.casefold()
        close = folded[folded.isin(meant)]
        for position, key in close.items():
            self.warn(
                "spelling_differs",
                f"looks for {meant[key]!r}, and the data have {labels[position]!r}, which was "
                "treated as a different value. Correct the spelling, or compare after "
                ".str.lower() or .str.strip().",
            )
        return not close.empty

    def _compare_texts(self, relation: str, left: Any, right: Any) -> pd.Series:
        """Test two columns of text for equality, or order text, with any warnings about that."""
        if relation in ("eq", "ne"):
            equal = pd.Series(text_comparisons.equal_columns(left, right))
            return equal if relation == "eq" else ~equal
        ordering = text_comparisons.in_order(getattr(operator, relation), left, right)
        if ordering.not_a_date is not None:
            self.warn(
                "not_a_date",
                f"compares text that looks like a date, but {ordering.not_a_date!r} is not a "
                "date, so it was ordered alphabetically. If it means that the date is unknown, "
                "replace it with a missing value.",
            )
        if ordering.digits_matter:
            self.warn(
                "alphabetical_order",
                "orders text alphabetically, so that '10' comes before '9'. To order the values "
                "as numbers, use .astype(float), or pad them with .str.zfill().",
            )
        return pd.Series(ordering.holds)

    def _as_dates(self, side: Any) -> Any:
        """Convert a column to dates. pandas converts one text itself, in the column's zone."""
        if isinstance(side, str) and dates.has_two_readings(side):
            self.warn(
                "month_first",
                f"has {side!r}, which was read with the month first. Write it with the year first, "
                "as in '2020-03-01'.",
            )
        if not np.ndim(side):
            return side
        if _kind(side) == "date":
            return pd.to_datetime(side)
        texts = pd.Series(side, dtype=TEXT)
        return text_comparisons.as_dates(texts, dates.have_zones(texts))

    def _warn_of_mismatch(self, column: str, value: str, *, converted: bool) -> None:
        """Warn that two kinds were compared. Unless the text was `converted`, nothing can match."""
        outcome = "The text was read as numbers" if converted else "They are never equal"
        self.warn(
            "text_as_numbers" if converted else "never_equal",
            f"compares {column} with {value}. {outcome}. Write the value as the data hold it: a "
            "number without quotes, and text or a date in quotes.",
        )


def _is_column_and_value(left: Any, right: Any) -> bool:
    column = left if np.ndim(left) else right
    return np.ndim(left) + np.ndim(right) == 1 and not isinstance(column, list | tuple)


def _texts_among(values: list[Any]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _numbers_among(values: list[Any]) -> list[Any]:
    return [value for value in values if types.is_number(value) and not pd.isna(value)]


def _kind(value: Any) -> str | None:
    """Return "number", "date" or "text" for a column or a value, or None if it is none of them."""
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        value = value.dtype.categories
    value = category_values(value)
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        return "date"
    return _KINDS.get(types.infer_dtype(value if np.ndim(value) == 1 else [value]))


def _has_declared_order(column: Any) -> bool:
    """Return whether the column is an ordered categorical whose order is not that of its values."""
    dtype = getattr(column, "dtype", None)
    if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return False
    return _kind(column) not in ("number", "date") or not dtype.categories.is_monotonic_increasing


def _as_numbers(value: Any) -> Any:
    """Convert a column or a value to numbers. Long ids stay exact, and words become missing."""
    if not np.ndim(value):
        return _as_numbers(pd.Series([value])).iloc[0]
    column = pd.Series(category_values(value))
    known = column[pd.to_numeric(column, errors="coerce").notna()]
    numbers = pd.to_numeric(known)
    return (numbers.convert_dtypes() if is_long(numbers) else numbers.astype(float)).reindex(
        column.index
    )


def _require_exact(column: Any, *values: Any) -> None:
    """Refuse to compare a long id with a column in which double precision has merged such ids."""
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
    """Return `column.isin(values)`, after giving dates the column's zone and booleans a number."""
    if column.dtype.kind == "M":
        stamps = map(pd.Timestamp, values)
        values = [stamp if stamp.tz else stamp.tz_localize(column.dt.tz) for stamp in stamps]
    elif column.dtype.kind in "bO" and _kind(column) == "number":
        column = column.astype(float)
    return column == values[0] if len(values) == 1 else column.isin(values)
