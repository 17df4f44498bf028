"""Call any function or method in a formula under two rules.

A missing value passes through, unless the call is one that handles it. A condition counts as 0 or 1
in double precision, unless the call needs true and false.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mr2sls.formula.evaluate import long_integers
from mr2sls.formula.evaluate.columns import as_floats, is_boolean, on_all_rows
from mr2sls.formula.syntax import function_name

HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
#: These would give a value for NaN. They may repair one such as log(-1), but not a gap in the data.
IGNORES_NAN = {"isfinite", "fmax", "fmin", "nansum", "nanmean", "nanmax", "nanmin", "nanmedian"}

#: Their results are no columns, or must keep their type.
LEFT_ALONE = {"I", "range", "groupby", "to_numpy", "array", "asarray"}
#: These keep a value or replace it, as their first argument, which is a condition, says.
_CHOOSING = {"where", "mask"}
_NEEDS_BOOLEANS = {"astype", "map", "replace", "choose", "invert", "maximum", "minimum"}
_NEEDS_BOOLEANS |= {"bitwise_and", "bitwise_or", "bitwise_xor", "bitwise_not"}


def handles_missing(call: ast.Call) -> bool:
    """Return whether a call says what to do with missing values, as fillna() and na=False do."""
    if function_name(call) == "replace" and call.args:
        sought = call.args[0].keys if isinstance(call.args[0], ast.Dict) else call.args[:1]
        return any("np.nan" in ast.unparse(each) for each in sought if each)
    told = {"na", "fill_value"} & {keyword.arg for keyword in call.keywords}
    return bool(told) or function_name(call) in {*HANDLES_MISSING, "combine_first"}


class Calls:
    """The calls in code that runs on columns of `rows` rows."""

    def __init__(self, rows: int) -> None:
        self.rows = rows

    def apply(
        self, name: str, function: Callable[..., Any], /, *arguments: Any, **options: Any
    ) -> Any:
        """Call a function on the rows in which its columns are known. The others stay missing."""
        given = [arguments, options]
        deciding = (arguments[1:2] or options.get("cond")) if name in _CHOOSING else given
        gaps = [np.asarray(pd.isna(column)) for column in self._columns(deciding)]
        if not any(map(np.any, gaps)):
            return self.apply_to_all(name, function, *arguments, **options)
        known = ~np.any(gaps, axis=0)
        fewer = Calls(int(known.sum()))
        cut = self._mapped(lambda column: _known_part(column, known), given)
        result = fewer.apply_to_all(name, function, *cut[0], **cut[1])
        if fewer._is_column(result):
            return on_all_rows(result, known)
        if isinstance(result, Mapping) or (np.ndim(result) == 2 and len(result) == fewer.rows):
            # A basis such as poly(x, 2) has names to keep, and is missing where x is.
            return self.apply_to_all(name, function, *arguments, **options)
        return result

    def apply_to_all(
        self, name: str, function: Callable[..., Any], /, *arguments: Any, **options: Any
    ) -> Any:
        """Call a function with numbers for conditions, and keep a series a series."""
        if name == "fillna" and all(map(_is_truth, [*arguments, *options.values()])):
            return function(*arguments, **options)

        def as_numbers(column: Any) -> Any:
            if is_boolean(column) and name not in _NEEDS_BOOLEANS:
                return as_floats(column)
            return long_integers.as_doubles(column) if name in long_integers.OVERFLOWING else column

        numbers, options = self._mapped(as_numbers, [[*arguments], options])
        if name in _CHOOSING and "cond" in options:
            options["cond"] = options["cond"] != 0
        elif name in _CHOOSING:
            numbers[1:2] = [condition != 0 for condition in numbers[1:2]]
        result = function(*numbers, **options)
        has_series = any(isinstance(c, pd.Series) for c in self._columns([numbers, options]))
        if has_series and self._is_column(result):  # formulaic's transforms wrap their arrays
            return pd.Series(getattr(result, "__wrapped__", result), copy=False)
        return result

    def as_index(self, key: Any) -> Any:
        """Make x[t] choose rows if t holds 0 and 1, where pandas would look up rows 0 and 1."""
        is_doubles = self._is_column(key) and key.dtype.kind == "f"
        return key == 1 if is_doubles and np.isin(key[~pd.isna(key)], (0, 1)).all() else key

    def _is_column(self, value: Any) -> bool:
        return isinstance(value, pd.Series | np.ndarray) and value.shape == (self.rows,)

    def _columns(self, value: Any) -> Iterator[Any]:
        """Yield the columns among some arguments, and those in lists, as in np.max([a, b], 0)."""
        if self._is_column(value):
            yield value
        elif isinstance(value, list | tuple | dict):
            for item in value.values() if isinstance(value, dict) else value:
                yield from self._columns(item)

    def _mapped(self, change: Callable[[Any], Any], value: Any) -> Any:
        """Return the arguments with each of their columns changed."""
        if isinstance(value, dict):
            return {key: self._mapped(change, item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(self._mapped(change, item) for item in value)
        return change(value) if self._is_column(value) else value


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool) or is_boolean(value)


def _known_part(column: Any, known: np.ndarray) -> pd.Series:
    part = pd.Series(column)[known].reset_index(drop=True)
    return part.astype(bool) if is_boolean(part) and not part.hasnans else part
