"""Make operators in a formula mean what they do in R, where NumPy would silently differ.

(a > 0) + (b > 0) counts to 2, and a & b works on columns of 0 and 1. Logic has three values: true |
missing is true, false & missing is false, and otherwise a missing value stays missing.

`rewriting` makes a factor's code call the methods of `Operations`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mr2sls.formula.evaluate import long_integers
from mr2sls.formula.evaluate.calls import Calls
from mr2sls.formula.evaluate.columns import (
    as_floats,
    category_values,
    is_boolean,
    propagate_missing,
)
from mr2sls.formula.evaluate.comparisons import Comparisons

#: The types on which .dt is allowed. Text is among them, as Dask turns date objects into text.
_DATES = ("date", "datetime", "string")
_TO_TEXT = ((str,), ("str",), ("string",))


class Operations(Comparisons, Calls):
    """The methods that rewritten code calls in place of operators, functions and methods."""

    def __init__(self, text: str, rows: int) -> None:
        Comparisons.__init__(self, text)
        Calls.__init__(self, rows)

    def arithmetic(self, name: str, *sides: Any) -> Any:
        """Apply an arithmetic operator, with booleans as 0 and 1."""
        if name == "mul" and any(map(_is_text, sides)):
            raise TypeError("it multiplies text")  # which Python would repeat
        result = long_integers.calculate(
            name, *(as_floats(s) if is_boolean(s) else s for s in sides)
        )
        return self.with_gaps_of(result, *sides) if name == "pow" else result  # NaN**0 is 1

    def with_gaps_of(self, result: Any, *columns: Any) -> Any:
        """Make a column missing where any of the `columns` is. One number stays as it is."""
        return propagate_missing(result, *columns) if np.ndim(result) == 1 else result

    def logic(self, name: str, *values: Any) -> Any:
        """Apply &, | or ^ to conditions."""
        if name == "or_" and any(np.ndim(value) == 0 and value == 1 for value in values):
            self.warn(
                "always_true",
                "has `or 1`, which is true in every row. For a choice among values, write x in "
                "[0, 1].",
            )
        return reduce(getattr(operator, name), map(_as_condition, values))

    def negation(self, value: Any) -> Any:
        return ~_as_condition(value)

    def chain(self, relations: tuple[str, ...], *sides: Any) -> Any:
        """Evaluate a comparison, which may have several links, as 1 < x <= 5 does."""
        links = map(self.function, relations, sides, sides[1:])
        return reduce(operator.and_, links)

    def function(self, name: str, *arguments: Any) -> Any:
        """Apply one relation, or the logical function of NumPy's that `_NUMPY` names so."""
        if name == "isin" and not types.is_list_like(arguments[1]):  # as NumPy allows
            name = "eq"
        if name in ("in", "isin", "not in"):
            found = self.among(*arguments)
            return ~found if name == "not in" else found
        if name == "where":
            return self.select(arguments[:1], arguments[1:2], arguments[2])
        if name in ("and_", "or_", "not_"):  # NumPy takes any number but zero for true
            truths = [self.compare("ne", argument, 0) for argument in arguments]
            return ~truths[0] if name == "not_" else self.logic(name, *truths)
        return self.compare(name, *arguments)

    def between(self, column: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
        ends = {"both": "le le", "neither": "lt lt", "left": "le lt", "right": "lt le"}
        return self.chain(tuple(ends[inclusive].split()), left, column, right)

    def select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        """Evaluate np.select. A missing condition gives missing, unless an earlier one holds."""
        result, unknown = _without_na(default), np.array(False)
        for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            missing = np.asarray(pd.isna(condition))
            holds = np.where(missing, False, _without_na(condition)).astype(bool)
            result, unknown = (
                np.where(holds, _without_na(choice), result),
                missing | (unknown & ~holds),
            )
        result = pd.Series(result) if np.ndim(result) == 1 else result
        return propagate_missing(result, np.where(unknown, np.nan, 0))

    def for_accessor(self, column: Any, accessor: str) -> Any:
        """Give a column the type that .str or .dt needs, which an all-missing part may lack."""
        if isinstance(column, pd.Series) and column.isna().all():
            kind = "string" if accessor == "str" else "datetime64[ns]"
            return pd.Series(None, column.index, dtype=kind)
        if accessor == "dt" and types.infer_dtype(category_values(column)) in _DATES:
            return pd.to_datetime(category_values(column), format="ISO8601")
        return column

    def date_part(self, name: str) -> Callable[..., Any]:
        """Return the function that gives an attribute of .dt, such as the year."""
        return operator.attrgetter(f"dt.{name}")

    def method(self, name: str) -> Callable[..., Any]:
        """Return a method such as "round" or "str.lower" as a function of its owner."""

        def call(owner: Any, /, *arguments: Any, **options: Any) -> Any:
            is_doubles = isinstance(owner, pd.Series) and owner.dtype.kind == "f"
            if name == "astype" and is_doubles and arguments[:1] in _TO_TEXT:
                # Whole numbers were widened for the arithmetic, and 6001 must not become "6001.0".
                owner = owner.astype(str).str.removesuffix(".0")
            return operator.attrgetter(name)(owner)(*arguments, **options)

        return call


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and types.infer_dtype(value) == "string"


def _without_na(value: Any) -> Any:
    """Return nullable booleans as doubles, because NumPy fails on pandas' NA."""
    masked = is_boolean(value) and not isinstance(value.dtype, np.dtype)
    return as_floats(value) if masked else value


def _as_condition(value: Any) -> Any:
    """Return booleans, or values of 0 and 1, as booleans that may be missing."""
    if is_boolean(value):
        return value if isinstance(value.dtype, np.dtype) else value.astype("boolean")
    value = category_values(value)
    known = np.asarray(value)[~np.asarray(pd.isna(value))]
    if not np.isin(known, (0, 1)).all():
        raise ValueError(
            "&, |, ^ and ~ need conditions, or values of 0 and 1; a power is written **, as in "
            "I(x**2)"
        )
    return propagate_missing(np.equal(value, 1), value)
