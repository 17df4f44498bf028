"""Do exact arithmetic on ids of 16 digits or more, which double precision would merge.

Such integers are called *long*. Shorter ones enter a factor's code as doubles, so that nothing
overflows.
"""

import operator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mr2sls.files.cells.numerals import LONG_INTEGER

#: Functions and methods that would overflow on integers without a word.
OVERFLOWING = {"add", "sub", "subtract", "mul", "multiply", "pow", "power", "square", "negative"}
OVERFLOWING |= {"radd", "rsub", "rmul", "rpow", "sum", "prod", "dot", "reciprocal", "poly"}

#: Those of them that, with two operands, are just another spelling of an operator.
OPERATORS = {"add": "add", "sub": "sub", "subtract": "sub", "mul": "mul", "multiply": "mul"}

_EXACT = {"add", "sub", "mul", "floordiv", "mod"}


def is_long(value: Any) -> bool:
    """Return whether the value is a column of integers, of which some are long."""
    if not isinstance(value, pd.Series | np.ndarray) or value.dtype.kind not in "iu":
        return False
    known = pd.Series(value.ravel() if isinstance(value, np.ndarray) else value).dropna()
    return len(known) > 0 and max(int(known.max()), -int(known.min())) >= LONG_INTEGER


def as_doubles(value: Any) -> Any:
    """Convert a column of long integers to doubles, and return anything else unchanged."""
    if not is_long(value):
        return value
    return pd.Series(pd.Series(value).to_numpy(dtype=float, na_value=np.nan))


def calculate(name: str, left: Any, right: Any) -> Any:
    """Apply the `operator` of that name. Whole numbers give an exact result if 64 bits hold it."""
    if name == "rshift":  # it cannot overflow, and takes no doubles
        return left >> right
    doubles = getattr(operator, name)(as_doubles(left), as_doubles(right))
    if name not in _EXACT:
        return doubles
    _require_digits(name, left, doubles)
    if is_long(left) or is_long(right) or _has_lost_digits(doubles):
        exact = _exactly(name, left, right)
        return doubles if exact is None else exact
    return doubles


def _require_digits(name: str, left: Any, result: Any) -> None:
    """Refuse a remainder or a long quotient that depends on digits which a double has lost."""
    needs_last_digits = name == "mod" or (name == "floordiv" and _has_lost_digits(result))
    if needs_last_digits and _has_lost_digits(left):
        raise ValueError(
            "a number in it has too many digits for double precision; store the ids as integers, "
            "or as text and use .str"
        )


def _has_lost_digits(value: Any) -> bool:
    """Return whether the value is a column of doubles, some too large to be exact."""
    if np.ndim(value) != 1 or getattr(getattr(value, "dtype", None), "kind", None) != "f":
        return False
    sizes = np.abs(pd.Series(value).to_numpy(dtype=float, na_value=np.nan))
    return bool(np.isfinite(sizes[sizes >= LONG_INTEGER]).any())


def _exactly(name: str, left: Any, right: Any) -> pd.Series | None:
    """Calculate in Python's integers. Return None for fractions, or a result that is too long."""
    sides = pd.DataFrame({"left": left, "right": right})
    known = sides.dropna()
    if not all(types.is_numeric_dtype(side) and (side % 1 == 0).all() for _, side in known.items()):
        return None
    if name in ("floordiv", "mod") and not known["right"].all():
        return None
    whole = (map(int, side.tolist()) for _, side in known.items())
    exact = list(map(getattr(operator, name), *whole))
    for kind, least, most in (("Int64", -(2**63), 2**63), ("UInt64", 0, 2**64)):
        if least <= min(exact, default=0) and max(exact, default=0) < most:
            return pd.Series(exact, known.index, kind).reindex(sides.index)
    return None
