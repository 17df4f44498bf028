"""Detect rows under the header that describe the columns, as survey tools export them.

Here a *value* is a number, a date or a time, and `missing` holds the texts that mean missing.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from enum import Enum, auto
from itertools import zip_longest
from typing import Any

from mr2sls.files.cells import dates, numerals

_MOST_ROWS = 5
_QUALTRICS = '{"ImportId"'
_SURVEYMONKEY = {"Response", "Open-Ended Response"}
_VALUE = re.compile(f"{numerals.NUMBER_LIKE}|{dates.DATE}|{dates.TIME}")
#: A column holds a list of answers if each of its texts occurs this often on average.
_REPEATS_OF_AN_ANSWER = 5


class _Clue(Enum):
    """What a cell suggests, when it is compared with the cells below it."""

    VALUE_ABOVE_VALUES = auto()  # these two suggest an observation
    KNOWN_ANSWER = auto()
    WORD_ABOVE_VALUES = auto()  # these three suggest a description
    NEW_ANSWER = auto()
    SURVEYMONKEY_HEADING = auto()


def count_descriptions(rows: list[list[Any]], missing: Collection[str]) -> int:
    """Return how many of the first rows are descriptions, judging by the rows below them."""
    certain, most = count_qualtrics_descriptions(rows), min(_MOST_ROWS, len(rows) - 1)
    for count in range(most, certain, -1):
        if all(_describes(row, rows[count:], missing) for row in reversed(rows[:count])):
            return count
    return certain


def count_qualtrics_descriptions(rows: list[list[Any]]) -> int:
    """Count the rows up to the one of import ids, with which Qualtrics ends its descriptions."""
    first_rows = enumerate(rows[:_MOST_ROWS], 1)
    return max((n for n, row in first_rows if any(_QUALTRICS in str(c) for c in row)), default=0)


def is_number_or_date(cell: Any) -> bool:
    """Return whether a cell is a number, a date or a time."""
    return bool(_VALUE.fullmatch(str(cell).strip()))


def _describes(row: list[Any], below: list[list[Any]], missing: Collection[str]) -> bool:
    """Return whether a row describes the columns, and is not an observation like those below."""
    if 2 * sum(map(is_number_or_date, row)) > len(row):
        return False
    clues: Counter[_Clue] = Counter()
    columns_below = zip_longest(*below, fillvalue="")
    for cell, column in zip(row, columns_below, strict=False):
        if (text := str(cell).strip()) not in missing:
            clues.update(_clues(text, _filled(column, missing)))
    if clues[_Clue.VALUE_ABOVE_VALUES]:  # then the words must outnumber the values two to one
        return clues[_Clue.WORD_ABOVE_VALUES] > 2 * clues[_Clue.VALUE_ABOVE_VALUES]
    if clues[_Clue.WORD_ABOVE_VALUES] or clues[_Clue.SURVEYMONKEY_HEADING]:
        return True
    # One new answer may just be a rare one.
    return clues[_Clue.NEW_ANSWER] > 1 and not clues[_Clue.KNOWN_ANSWER]


def _clues(text: str, below: list[str]) -> Iterator[_Clue]:
    """Yield what one cell suggests, given the cells below it that are not missing."""
    is_new = text not in below
    if is_new and text in _SURVEYMONKEY:
        yield _Clue.SURVEYMONKEY_HEADING
    if not below:
        return
    if sum(map(is_number_or_date, below)) >= 0.9 * len(below):
        if is_number_or_date(text):
            yield _Clue.VALUE_ABOVE_VALUES
        elif is_new:
            yield _Clue.WORD_ABOVE_VALUES
    elif len(below) >= _REPEATS_OF_AN_ANSWER * len(set(below)):
        yield _Clue.NEW_ANSWER if is_new else _Clue.KNOWN_ANSWER


def _filled(cells: Collection[Any], missing: Collection[str]) -> list[str]:
    return [text for cell in cells if (text := str(cell).strip()) not in missing]
