"""Decide which column has no name when the header is one name short.

R's write.table starts each row with its name, and gives that column none. Other programs end each
row with a delimiter that the header lacks. The wrong reading would shift every column.
"""

import re
from collections.abc import Callable
from typing import Any

from mr2sls.errors import EstimationWarning, Warnings
from mr2sls.files.cells import numerals
from mr2sls.files.names import normalize_name

#: A row's number, as the user's program shows it, and its cells, which are not all blank.
Row = tuple[int, list[Any]]


def aligned_names(
    header: Row, below: list[Row], line: Callable[[int], str]
) -> tuple[list[Any], Warnings]:
    """Return a name for each cell, and a warning if the other reading fits too.

    `line` gives the text of a row with its quotes. Where no reading fits, the names stay as they
    are, and the rows are refused later for their length.
    """
    number, names = header
    named = len(names) - (not normalize_name(names[-1]))
    rows = [cells for _, cells in below if len(cells) == named + 1]
    if 2 * len(rows) <= len(below) or not normalize_name(names[0]):
        return names, ()
    first, last = ([normalize_name(cells[at]) for cells in rows] for at in (0, -1))
    if not _could_be_row_names(first):
        return names, ()
    if named < len(names):  # a sheet has no short rows, so its header ends in a blank cell
        return names, _doubt(names, rows[0]) if all(last) and normalize_name(names[-2]) else ()
    top, start = line(number), line(below[0][0])
    is_quoted = top.startswith('"') and start.startswith('"')
    # R quotes the names of rows even if they are numbers, and quotes no other numbers.
    is_from_r = is_quoted and first[0].isdecimal() and re.search(r"\d", re.sub('".*?"', "", start))
    if is_from_r or (is_quoted and any(last)):
        return ["", *names], () if is_from_r and any(last) else _doubt(["", *names], rows[0])
    return names, () if any(last) else _doubt(names, rows[0])


def _could_be_row_names(cells: list[str]) -> bool:
    """Return whether the cells are all blank, or are distinct words or whole numbers."""
    has_fraction = any(numerals.is_number(cell) and not cell.isdecimal() for cell in cells)
    return not any(cells) or (len(set(cells)) == len(cells) and not has_fraction)


def _doubt(names: list[Any], cells: list[Any]) -> Warnings:
    at = int(not names[0])
    taken, other = ("first", "end") if at else ("last", "start")
    message = (
        f"The header is one name short. The {taken} cell of each row was taken to have no name, so "
        f"column {normalize_name(names[at])!r} starts with {normalize_name(cells[at])[:60]!r}. If "
        f"it starts with {normalize_name(cells[1 - at])[:60]!r}, add a name at the {other} of the "
        "header."
    )
    return (EstimationWarning(message, code="short_header"),)
