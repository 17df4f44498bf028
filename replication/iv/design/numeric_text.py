"""Refuse text that is mostly numbers where the model uses values, as it would become dummies.

The verdict is on all the column's distinct values, however its rows are divided.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files.numerals import NUMBER, TEXT
from replication.iv.design.column_types import row_name
from replication.iv.formula.syntax import quote_name

_MISSING_WORDS = {"", ".", "na", "n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class TextValues:
    """The distinct values of a column of text. Adding two gives those of both parts."""

    numbers: frozenset[str]
    words: frozenset[str]  #: without those for missing
    stray: str | None  #: where the first that is no number is, and what it is

    @classmethod
    def of(cls, series: pd.Series) -> "TextValues":
        distinct = pd.Series(series.dropna().unique(), dtype=object)
        cells = distinct.astype(str).astype(TEXT).str.strip()
        numeric, stray = cells.str.fullmatch(NUMBER).astype(bool), None
        if not numeric.all():
            word = distinct[~numeric].iloc[0]
            stray = f"{row_name(series, int(np.argmax(series.isin([word]))))} has {word!r}"
        words = cells[~numeric & ~cells.str.lower().isin(_MISSING_WORDS)]
        return cls(frozenset(cells[numeric].tolist()), frozenset(words.tolist()), stray)

    def __add__(self, other: "TextValues") -> "TextValues":
        stray = self.stray or other.stray
        return TextValues(self.numbers | other.numbers, self.words | other.words, stray)


class TextColumns(dict[str, TextValues]):
    """The columns of text that the model uses as values, by name."""

    def note(self, name: str, series: pd.Series) -> None:
        self.update(self + TextColumns({name: TextValues.of(series)}))

    def __add__(self, other: "TextColumns") -> "TextColumns":
        both = {name: self[name] + other[name] for name in self.keys() & other.keys()}
        return TextColumns(self | other | both)

    def refuse_numbers(self) -> None:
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
