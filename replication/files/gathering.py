"""A column of a text file, gathered a piece at a time.

Plain numbers are converted as they come, so that their text need not be held. Whatever else a
column holds is a matter for `cell_types`, which needs all of its text.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.files.options import Use


class Gatherer:
    def __init__(self, use: Use, decimal: str | None, missing: list[str]) -> None:
        """Without a `decimal` mark, only whole numbers are plain."""
        self.use, self.decimal = use, decimal if use is Use.VALUE else None
        self.missing = pa.array(missing, pa.string())
        self.texts: list[pa.Array] | None = [] if use is Use.TEXT else None
        self.doubles = bytearray()  # which grows in place, where joining arrays would copy
        self.whole = True
        self.needs_cleaning = False
        self.text_is_lost = False  #: it is needed after all, so the column must be read again

    def are_fractional(self, sample: list[str]) -> bool:
        """Whether these cells are plain numbers, and not all whole."""
        text = self._cleaned(pa.array(sample, pa.string()))
        return self._numbers(text) is not None and _cast(text, pa.int64()) is None

    def add(self, cells: pa.Array) -> None:
        """Text, or doubles if the first cells `are_fractional`."""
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
        return self._numbers(self._cleaned(text)) if numbers is None else numbers

    def _cleaned(self, text: pa.Array) -> pa.Array:
        text = pc.utf8_trim_whitespace(text)
        return pc.if_else(pc.is_in(text, self.missing), pa.scalar(None, pa.string()), text)

    def _numbers(self, text: pa.Array) -> pa.Array | None:
        """The cells as doubles, if each is missing or a number with just one reading."""
        if self.decimal == ",":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            text = pc.replace_substring(text, ",", ".")
        doubles = _exact(_cast(text, pa.float64()))  # Arrow takes 0x1F for an integer
        if doubles is None or (self.decimal and not self.whole):
            return doubles
        integers = _cast(text, pa.int64())
        if integers is None:
            return doubles if self.decimal else None
        if self.use is Use.LABEL and not integers.cast(pa.string()).equals(text):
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


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        text[:100].cast(kind)  # a cast that fails is slow, so a few cells go first
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None
