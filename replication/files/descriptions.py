"""Detect rows under the header that describe the columns, as survey tools export them."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import zip_longest
from typing import Any

from replication.files import dates, numerals

_MOST_ROWS = 5
_QUALTRICS = '{"ImportId"'
_SURVEYMONKEY = {"Response", "Open-Ended Response"}
_FIGURE = re.compile(f"{numerals.NUMBER_LIKE}|{dates.DATE}|{dates.TIME}")


def count_descriptions(rows: list[list[Any]], missing: Collection[str]) -> int:
    """Count the first rows that are descriptions, judging by the rows below them."""
    for number in range(min(_MOST_ROWS, len(rows) - 1), count_qualtrics_descriptions(rows), -1):
        if all(_describes(row, rows[number:], missing) for row in reversed(rows[:number])):
            return number
    return count_qualtrics_descriptions(rows)


def count_qualtrics_descriptions(rows: list[list[Any]]) -> int:
    """Count the rows up to the one of import ids, with which Qualtrics ends its descriptions."""
    found = (
        n for n, row in enumerate(rows[:_MOST_ROWS], 1) if any(_QUALTRICS in str(c) for c in row)
    )
    return max(found, default=0)


def is_number_or_date(cell: Any) -> bool:
    """Return whether a cell is a number, a date or a time."""
    return bool(_FIGURE.fullmatch(str(cell).strip()))


def _describes(row: list[Any], below: list[list[Any]], missing: Collection[str]) -> bool:
    """Return whether a row describes the columns, and is not an observation like those below.

    It does if it has words above columns of figures, or if it fits none of the short lists of
    answers that other columns have.
    """
    if 2 * sum(map(is_number_or_date, row)) > len(row):
        return False
    evidence: Counter[str] = Counter()
    for cell, column in zip(row, zip_longest(*below, fillvalue=""), strict=False):
        if (text := str(cell).strip()) not in missing:
            values = [value for other in column if (value := str(other).strip()) not in missing]
            evidence[_relation(text, values)] += 1
            evidence["survey heading"] += text in _SURVEYMONKEY and text not in values
    if evidence["figure"]:
        return evidence["word above figures"] > 2 * evidence["figure"]
    only_new_answers = evidence["new answer"] > 1 and not evidence["known answer"]
    return bool(evidence["word above figures"] or evidence["survey heading"] or only_new_answers)


def _relation(text: str, below: list[str]) -> str:
    """Return how a cell relates to the cells below it."""
    if below and sum(map(is_number_or_date, below)) >= 0.9 * len(below):
        if is_number_or_date(text):
            return "figure"
        return "unclear" if text in below else "word above figures"
    if len(below) >= 5 * len(set(below)) > 0:  # a short list of answers
        return "known answer" if text in below else "new answer"
    return "unclear"
