"""A column of a text file, gathered a piece at a time.

Plain numbers are converted as they come, so that their text need not be held. Whatever else a
column holds is a matter for `cell_types`, which needs all of its text.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.files.cell_types import MISSING
from replication.files.options import Use


class Gatherer:
    def __init__(self, use: Use, decimal: str | None, na: tuple[str, ...]) -> None:
        """Without a `decimal` mark, only whole numbers are plain."""
        self.use, self.decimal = use, decimal if use is Use.VALUE else None
        self.missing = pa.array([*MISSING, *map(str.strip, na)], pa.string())
        self.texts: list[pa.Array] | None = [] if use is Use.TEXT else None
        self.doubles = bytearray()  # which grows in place, where joining arrays would copy
        self.whole = True
        self.needs_cleaning = False
        self.must_be_read_again = False  #: as text, since some turned up after numbers

    def add(self, text: pa.Array) -> None:
        if self.must_be_read_again:
            return
        if self.texts is None:
            numbers = None if self.needs_cleaning else self._numbers(text)
            if numbers is None:
                self.needs_cleaning = True
                numbers = self._numbers(self._cleaned(text))
            if numbers is not None:
                self.doubles += numbers.to_numpy(zero_copy_only=False).data
                return
            self.must_be_read_again, self.texts = bool(self.doubles), []
            self.doubles.clear()
        self.texts.append(text)

    def column(self, index: pd.Index) -> pd.Series:
        if self.texts is not None:
            cells = pa.chunked_array(self.texts, pa.string()).cast(pa.large_string())
            return pd.Series(pd.arrays.ArrowStringArray(cells), index, copy=False)
        values = np.frombuffer(self.doubles)
        return pd.Series(values.astype(np.int64) if self.whole else values, index, copy=False)

    def _cleaned(self, text: pa.Array) -> pa.Array:
        text = pc.utf8_trim_whitespace(text)
        return pc.if_else(pc.is_in(text, self.missing), pa.scalar(None, pa.string()), text)

    def _numbers(self, text: pa.Array) -> pa.Array | None:
        """The cells as doubles, if each is missing or a number with just one reading."""
        if self.decimal == ",":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            text = pc.replace_substring(text, ",", ".")
        numbers = _cast(text, pa.float64())
        # Long ids would be rounded. NaN, too, fails the comparison.
        if numbers is None or pc.all(pc.less(pc.abs(numbers), 2.0**53)).as_py() is False:
            return None
        integers = _cast(text, pa.int64()) if self.whole or not self.decimal else None
        if integers is None and not self.decimal:
            return None
        if self.use is Use.LABEL and not pc.cast(integers, pa.string()).equals(text):
            return None  # 01 and 1 may be two ids
        self.whole = self.whole and integers is not None and not text.null_count
        return numbers


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        text[:100].cast(kind)  # a cast that fails is slow, so a few cells go first
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None
