"""Refuse a column of text that is mostly numbers, as it would silently become a set of dummies.

The verdict rests on the column's distinct values in all partitions, so it does not matter how the
rows are divided.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mr2sls.design.sample.column_types import row_name
from mr2sls.errors import InputError, quote_name
from mr2sls.files.cells.missing_codes import MISSING
from mr2sls.files.cells.numerals import NUMBER, TEXT

#: In a frame, the words that a file would have as missing may be in any case. Python adds its own.
_NO_VALUE = {"none", *map(str.lower, MISSING)}


@dataclass(frozen=True)
class TextValues:
    """The distinct values of a column of text. Adding two gives those of both partitions."""

    numbers: frozenset[str]
    words: frozenset[str]  #: The words for missing are left out.
    stray: str | None  #: A phrase that gives the first value that is not a number, and its row.

    @classmethod
    def of(cls, series: pd.Series) -> "TextValues":
        """Sort one partition's distinct values into numbers and words."""
        distinct = pd.Series(series.dropna().unique(), dtype=object)
        cells = distinct.astype(str).astype(TEXT).str.strip()
        numeric, stray = cells.str.fullmatch(NUMBER).astype(bool), None
        if not numeric.all():
            word = distinct[~numeric].iloc[0]
            stray = f"{row_name(series, int(np.argmax(series.isin([word]))))} has {word!r}"
        words = cells[~numeric & ~cells.str.lower().isin(_NO_VALUE)]
        return cls(frozenset(cells[numeric].tolist()), frozenset(words.tolist()), stray)

    def __add__(self, other: "TextValues") -> "TextValues":
        stray = self.stray or other.stray
        return TextValues(self.numbers | other.numbers, self.words | other.words, stray)


class TextColumns(dict[str, TextValues]):
    """The columns of text that the model uses without C(), by name. They add as values do."""

    @classmethod
    def of(cls, name: str, series: pd.Series) -> "TextColumns":
        """Return the values of one column in one partition."""
        return cls({name: TextValues.of(series)})

    def __add__(self, other: "TextColumns") -> "TextColumns":
        both = {name: self[name] + other[name] for name in self.keys() & other.keys()}
        return TextColumns(self | other | both)

    def refuse_numbers(self) -> None:
        """Refuse any column in which at least half of the distinct values are numbers."""
        for name, values in self.items():
            if not values.numbers or len(values.numbers) < len(values.words):
                continue
            remedy = f"If it holds categories, write C({quote_name(name)})."
            raise InputError(
                f"{name!r} holds numbers, but {values.stray}. Correct that value or make it "
                f"missing. {remedy}"
                if values.stray
                else f"{name!r} holds numbers stored as text. Convert it with pandas.to_numeric. "
                f"{remedy}"
            )
