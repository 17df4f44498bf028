"""Arithmetic on ids of 16 digits or more, which double precision would merge.

Shorter whole numbers enter a factor's code as doubles, so that nothing overflows.
"""

import operator
from typing import Any

import numpy as np
import pandas as pd

#: From here up, a double cannot tell neighbouring whole numbers apart.
LONG = 2**53
#: Functions and methods that would overflow on integers without a word.
OVERFLOWING = {"add", "sub", "subtract", "mul", "multiply", "pow", "power", "square", "negative"}
OVERFLOWING |= {"radd", "rsub", "rmul", "rpow", "sum", "prod", "dot", "reciprocal", "poly"}

_EXACT = {"add", "sub", "mul", "floordiv", "mod"}


def is_long(value: Any) -> bool:
    """Whether it is a column of integers, of which some are long."""
    if not isinstance(value, pd.Series | np.ndarray) or value.dtype.kind not in "iu":
        return False
    known = pd.Series(value.ravel() if isinstance(value, np.ndarray) else value).dropna()
    return len(known) > 0 and max(int(known.max()), -int(known.min())) >= LONG


def as_doubles(value: Any) -> Any:
    if not is_long(value):
        return value
    return pd.Series(pd.Series(value).to_numpy(dtype=float, na_value=np.nan))


def calculate(name: str, left: Any, right: Any) -> Any:
    """The `operator` of that name. Whole numbers give an exact result, if that fits in 64 bits."""
    function = getattr(operator, name)
    if name in _EXACT and (is_long(left) or is_long(right)):
        sides = pd.DataFrame({"left": left, "right": right})
        known = sides.dropna()
        whole = all(
            pd.api.types.is_numeric_dtype(side) and (side % 1 == 0).all()
            for _, side in known.items()
        )
        if whole and (name in ("add", "sub", "mul") or known["right"].all()):
            exact = list(map(function, *(map(int, side.tolist()) for _, side in known.items())))
            for kind, least, most in (("Int64", -(2**63), 2**63), ("UInt64", 0, 2**64)):
                if least <= min(exact, default=0) and max(exact, default=0) < most:
                    return pd.Series(exact, known.index, kind).reindex(sides.index)
    if name == "rshift":  # it cannot overflow, and takes no doubles
        return left >> right
    return function(as_doubles(left), as_doubles(right))
