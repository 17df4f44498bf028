"""Collect one column of a delimited text file, a batch of rows at a time.

Plain numbers are converted as they come, so that their text need not be held in memory. Any other
column is kept as text, and `cell_types` decides its type once it is complete.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mr2sls.files.cells import numerals
from mr2sls.files.cells.numerals import TEXT
from mr2sls.files.column_use import ColumnUse


class ColumnBuffer:
    """The cells of one column so far, as numbers while all are plain, and otherwise as text.

    Until a decimal mark is stated or proven, only whole numbers count as plain.
    """

    def __init__(self, use: ColumnUse, decimal: str | None, missing: list[str]) -> None:
        self.use = use
        self.decimal = decimal if use.as_numbers else None
        self.missing = pa.array(missing, pa.string())
        #: The text of the cells, or None while they are being kept as numbers.
        self.texts: list[pa.Array] | None = [] if use.as_text else None
        self.doubles = bytearray()  # It grows in place, whereas joining arrays would copy them.
        self.all_integers = True
        self.needs_cleaning = False  # The last batch had padding or missing cells.
        #: A word came after numbers whose text was not kept.
        self.must_be_reread = False

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark with which the column was converted, if it was."""
        return self.decimal if self.texts is None else None

    def decimal_mark_of(self, sample: list[str]) -> str | None:
        """Return the decimal mark of these cells, if they are plain numbers with fractions."""
        text = self._cleaned(pa.array(sample, pa.string()))
        all_integers = numerals.cast(text, pa.int64()) is not None
        return None if all_integers or self._to_numbers(text) is None else self.decimal

    def add(self, cells: pa.Array) -> None:
        """Append a batch of cells, which are text unless Arrow has parsed them as doubles."""
        if self.must_be_reread:
            return
        is_text = cells.type == pa.string()
        if self.texts is None:
            numbers = self._to_numbers(cells) if is_text else _unless_rounded(cells)
            if numbers is not None:
                self.all_integers = self.all_integers and is_text and _are_whole(numbers)
                doubles = numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)
                self.doubles += doubles.data
                return
            self.texts = []
        self.texts.append(cells)
        self.must_be_reread = bool(self.doubles) or not is_text
        self.doubles.clear()

    def column(self, index: pd.Index) -> pd.Series:
        """Return all the cells, as integers, doubles or text."""
        if self.texts is not None:
            cells = pa.chunked_array(self.texts, pa.string()).cast(pa.large_string())
            return pd.Series(pd.arrays.ArrowStringArray(cells), index, copy=False)
        values = np.frombuffer(self.doubles)
        return pd.Series(
            values.astype(np.int64) if self.all_integers else values, index, copy=False
        )

    def _to_numbers(self, text: pa.Array) -> pa.Array | None:
        """Return the cells as numbers, or None. They are cleaned only if that is needed."""
        numbers = None if self.needs_cleaning else self._cast(text)
        self.needs_cleaning = numbers is None
        if numbers is None:
            numbers = self._cast(text := self._cleaned(text))
        if numbers is None and self.use.as_numbers and not self.decimal:
            self.decimal = numerals.proven_mark(text.to_pandas(types_mapper=lambda _: TEXT))
            numbers = self._cast(text)
        return numbers

    def _cleaned(self, text: pa.Array) -> pa.Array:
        """Trim the cells, and replace the words for missing by nulls."""
        text = pc.utf8_trim_whitespace(text)
        return pc.if_else(pc.is_in(text, self.missing), pa.scalar(None, pa.string()), text)

    def _cast(self, text: pa.Array) -> pa.Array | None:
        """Return the cells as numbers if each is null or has just one reading, or else None."""
        if self.decimal == ",":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            text = pc.replace_substring(text, ",", ".")
        doubles = _unless_rounded(
            numerals.cast(text, pa.float64())
        )  # Arrow takes 0x1F for an integer
        if doubles is None or (self.decimal and not self.all_integers):
            return doubles
        integers = numerals.cast(text, pa.int64())
        if integers is None:
            return doubles if self.decimal else None
        if not self.use.as_numbers and not integers.cast(pa.string()).equals(text):
            return None  # 01 and 1 may be two ids
        return integers


def _unless_rounded(doubles: pa.Array | None) -> pa.Array | None:
    """Return the doubles, or None if one is NaN or may be a long id that was rounded."""
    if doubles is None:
        return None
    small = np.count_nonzero(np.abs(doubles.to_numpy(zero_copy_only=False)) < numerals.LONG_INTEGER)
    return doubles if small + doubles.null_count == len(doubles) else None


def _are_whole(numbers: pa.Array) -> bool:
    return numbers.type == pa.int64() and not numbers.null_count
