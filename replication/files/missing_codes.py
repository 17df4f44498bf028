"""Blank the numbers that --na names, so that -99 also covers -99.0.

A cell that is written just as the code is has been blanked already.
"""

import re

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files import numerals
from replication.files.options import ReadOptions


def without_codes(column: pd.Series, options: ReadOptions, usual_decimal: str | None) -> pd.Series:
    if column.dtype.kind not in "iuf":
        return column
    coded = np.zeros(len(column), bool)
    for code in map(str.strip, options.na):
        with_point, with_comma = (_matches(column, code, mark) for mark in ".,")
        if not re.fullmatch(numerals.AMBIGUOUS, code):
            coded |= with_point | with_comma
        elif options.decimal or ("." in code and usual_decimal != ","):
            coded |= with_comma if options.decimal == "," else with_point
        elif (with_point | with_comma).any():
            raise InputError(
                f"--na {code!r} may be a decimal or thousands. Write it without a thousands "
                "separator, or pass --decimal."
            )
    if not coded.any():
        return column
    long = column.dtype.kind in "iu" and column.abs().max() >= 2**53
    return (column.convert_dtypes() if long else column).mask(coded)


def _matches(column: pd.Series, code: str, decimal: str) -> np.ndarray:
    """The rows that hold the number which `code` is with this decimal mark."""
    plain = numerals.standardise(pd.Series([code], dtype=numerals.TEXT), decimal)
    if plain.hasnans or (number := numerals.parse(plain)) is None:
        return np.zeros(len(column), bool)
    # Beside single precision, a Python number is rounded as the stored ones were.
    with np.errstate(over="ignore"):
        return (column == number.item()).to_numpy(dtype=bool, na_value=False)
