"""Rows under the header that describe the columns, as survey tools export them."""

import re
from collections.abc import Collection
from itertools import zip_longest
from typing import Any

from replication.files import dates, numerals

_MOST = 5
_QUALTRICS = '{"ImportId"'
_SURVEYMONKEY = {"Response", "Open-Ended Response"}
_FIGURE = re.compile(f"{numerals.NUMBER_LIKE}|{dates.DATE}|{dates.TIME}")


def count(rows: list[list[Any]], missing: Collection[str]) -> int:
    """How many of the first rows are descriptions, going by the rows below them."""
    for number in range(min(_MOST, len(rows) - 1), declared(rows), -1):
        if all(_describes(row, rows[number:], missing) for row in reversed(rows[:number])):
            return number
    return declared(rows)


def declared(rows: list[list[Any]]) -> int:
    """Qualtrics ends its descriptions with a row of import ids."""
    found = (n for n, row in enumerate(rows[:_MOST], 1) if any(_QUALTRICS in str(c) for c in row))
    return max(found, default=0)


def is_figure(cell: Any) -> bool:
    return bool(_FIGURE.fullmatch(str(cell).strip()))


def _describes(row: list[Any], below: list[list[Any]], missing: Collection[str]) -> bool:
    """Whether the row has words above the figures, or else fits none of the lists of answers."""
    if 2 * sum(map(is_figure, row)) > len(row):
        return False
    words = figures = new = known = 0
    marked = False
    for cell, column in zip(row, zip_longest(*below, fillvalue=""), strict=False):
        if (text := str(cell).strip()) in missing:
            continue
        values = [value for other in column if (value := str(other).strip()) not in missing]
        recurs = text in values
        marked |= text in _SURVEYMONKEY and not recurs
        if values and sum(map(is_figure, values)) >= 0.9 * len(values):
            figures += is_figure(text)
            words += not is_figure(text) and not recurs
        elif len(values) >= 5 * len(set(values)) > 0:
            known += recurs
            new += not recurs
    if figures:
        return words > 2 * figures
    return bool(words or marked or (new > 1 and not known))
