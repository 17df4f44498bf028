"""A column of a text file, gathered a piece at a time.

Plain numbers are converted as they come, so that their text need not be held. Whatever else a
column holds is a matter for `cell_types`, which needs all of its text.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.files import numerals
from replication.files.numerals import TEXT
from replication.files.options import ColumnUse


class ColumnBuffer:
    def __init__(self, use: ColumnUse, decimal: str | None, missing: list[str]) -> None:
        """Until a `decimal` mark is stated or proven, only whole numbers are plain."""
        self.use, self.decimal = use, decimal if use.as_numbers else None
        self.missing = pa.array(missing, pa.string())
        self.texts: list[pa.Array] | None = [] if use.as_text else None
        self.doubles = bytearray()  # which grows in place, where joining arrays would copy
        self.whole = True
        self.needs_cleaning = False
        self.text_is_lost = False  #: it is needed after all, so the column must be read again

    @property
    def proven_mark(self) -> str | None:
        return self.decimal if self.texts is None else None

    def mark_of_fractions(self, sample: list[str]) -> str | None:
        """The decimal mark, if these cells are plain numbers and not all whole."""
        text = self._cleaned(pa.array(sample, pa.string()))
        whole = numerals.cast(text, pa.int64()) is not None
        return None if whole or self._converted(text) is None else self.decimal

    def add(self, cells: pa.Array) -> None:
        """Text, or doubles if the first cells gave a `mark_of_fractions`."""
        if self.text_is_lost:
            return
        is_text = cells.type == pa.string()
        if self.texts is None:
            numbers = self._converted(cells) if is_text else _exact(cells)
            if numbers is not None:
                self.whole = self.whole and is_text and _are_whole(numbers)
                doubles = numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)
                self.doubles += doubles.data
                return
            self.texts = []
        self.texts.append(cells)
        self.text_is_lost = bool(self.doubles) or not is_text
        self.doubles.clear()

    def column(self, index: pd.Index) -> pd.Series:
        if self.texts is not None:
            cells = pa.chunked_array(self.texts, pa.string()).cast(pa.large_string())
            return pd.Series(pd.arrays.ArrowStringArray(cells), index, copy=False)
        values = np.frombuffer(self.doubles)
        return pd.Series(values.astype(np.int64) if self.whole else values, index, copy=False)

    def _converted(self, text: pa.Array) -> pa.Array | None:
        numbers = None if self.needs_cleaning else self._numbers(text)
        self.needs_cleaning = numbers is None
        if numbers is None:
            numbers = self._numbers(text := self._cleaned(text))
        if numbers is None and self.use.as_numbers and not self.decimal:
            self.decimal = numerals.proven_mark(text.to_pandas(types_mapper=lambda _: TEXT))
            numbers = self._numbers(text)
        return numbers

    def _cleaned(self, text: pa.Array) -> pa.Array:
        text = pc.utf8_trim_whitespace(text)
        return pc.if_else(pc.is_in(text, self.missing), pa.scalar(None, pa.string()), text)

    def _numbers(self, text: pa.Array) -> pa.Array | None:
        """The cells as doubles, if each is missing or a number with just one reading."""
        if self.decimal == ",":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            text = pc.replace_substring(text, ",", ".")
        doubles = _exact(numerals.cast(text, pa.float64()))  # Arrow takes 0x1F for an integer
        if doubles is None or (self.decimal and not self.whole):
            return doubles
        integers = numerals.cast(text, pa.int64())
        if integers is None:
            return doubles if self.decimal else None
        if not self.use.as_numbers and not integers.cast(pa.string()).equals(text):
            return None  # 01 and 1 may be two ids
        return integers


def _exact(doubles: pa.Array | None) -> pa.Array | None:
    """None if a long id may have been rounded. NaN, too, fails the comparison."""
    if doubles is None:
        return None
    small = np.count_nonzero(np.abs(doubles.to_numpy(zero_copy_only=False)) < 2**53)
    return doubles if small + doubles.null_count == len(doubles) else None


def _are_whole(numbers: pa.Array) -> bool:
    return numbers.type == pa.int64() and not numbers.null_count
