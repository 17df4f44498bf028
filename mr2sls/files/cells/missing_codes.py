"""The words that mean missing, and the numeric codes that --na adds to them."""

import re
import string

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.files.cells import numerals
from mr2sls.files.options import ReadOptions

MISSING_WORDS = ["NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null"]
#: The cells that mean missing in every file. Stata writes . and .a to .z.
MISSING = frozenset(["", ".", *(f".{c}" for c in string.ascii_lowercase), *MISSING_WORDS])


def without_codes(column: pd.Series, options: ReadOptions, usual_decimal: str | None) -> pd.Series:
    """Return a column with the numbers that --na names made missing, so that -99 covers -99.0.

    Cells with exactly the code's spelling were dealt with earlier, while they were still text.
    """
    if column.dtype.kind not in "iuf":
        return column
    coded = np.zeros(len(column), bool)
    for code in options.missing_codes:
        coded |= _rows_with_code(column, code, options.decimal, usual_decimal)
    if not coded.any():
        return column
    long = column.dtype.kind in "iu" and column.abs().max() >= numerals.LONG_INTEGER
    return (column.convert_dtypes() if long else column).mask(coded)


def _rows_with_code(
    column: pd.Series, code: str, stated_decimal: str | None, usual_decimal: str | None
) -> np.ndarray:
    """Mark the rows that hold this code, or refuse a code such as 1,000 that has two readings."""
    with_point, with_comma = (_rows_equal_to(column, code, mark) for mark in ".,")
    either = with_point | with_comma
    if not re.fullmatch(numerals.AMBIGUOUS, code):
        return either
    if stated_decimal or ("." in code and usual_decimal != ","):
        return with_comma if stated_decimal == "," else with_point
    if either.any():
        raise InputError(
            f"--na {code!r} may be a decimal or thousands, so it is ambiguous. Write it without a "
            "thousands separator, or pass --decimal."
        )
    return either


def _rows_equal_to(column: pd.Series, code: str, decimal: str) -> np.ndarray:
    """Mark the rows that hold the number which `code` is with this decimal mark."""
    plain = numerals.standardise(pd.Series([code], dtype=numerals.TEXT), decimal)
    if plain.hasnans or (number := numerals.parse(plain)) is None:
        return np.zeros(len(column), bool)
    # Beside single precision, a Python number is rounded as the stored ones were.
    with np.errstate(over="ignore"):
        return (column == number.item()).to_numpy(dtype=bool, na_value=False)
