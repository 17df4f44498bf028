"""Find the table among the rows of a text file or a sheet: its header, its body and its end."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from replication.errors import InputError
from replication.files import numerals
from replication.files.table import Table, matches, tidy

Row = tuple[int, list[Any]]  # the number that the user sees, and cells that are not all blank
HEAD = 200  # rows in which the header and the file's conventions are looked for
_BATCH = 1000  # rows held as Python objects at a time
_NUMBER = re.compile(f"{numerals.pattern('.')}|{numerals.pattern(',')}")
_NOTE = re.compile(r"(?i)#\s|(sources?|notes?)\s*:")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum|mean|average):?")


def find_header(head: list[Row], columns: Collection[str], header_row: int | None) -> Row:
    """The stated row, or else the row above the data that has the most of the wanted names.

    Failing that it is the first row that is more than half full, which a title is not.
    """
    if header_row is not None:
        if not head or head[0][0] != header_row:
            raise InputError(f"Row {header_row} is empty. Give --header-row the row of names.")
        return head[0]
    if not head:
        raise InputError("Every row is empty. Save or download the file again.")
    full = max(len(_filled(cells)) for _, cells in head)
    scores = []
    for _, cells in head:
        filled = _filled(cells)
        scores.append((matches(columns, filled), 2 * len(filled) > full))
        if len(filled) == full and any(map(_NUMBER.fullmatch, filled)):
            break  # the data have begun
    return head[scores.index(max(scores))]


def head_of(rows: Iterable[Row], header_row: int | None) -> list[Row]:
    return list(islice((row for row in rows if row[0] >= (header_row or 1)), HEAD))


def table_of(
    rows: Callable[[], Iterable[Row]],
    columns: Collection[str],
    header_row: int | None,
    all_text: bool,
) -> Table:
    """The table in `rows`. Cells that are `all_text` are packed as they come, to save memory."""
    head = head_of(rows(), header_row)
    start, names = find_header(head, columns, header_row)
    sample = [cells for number, cells in head if number > start]
    widths = _widths(names, sample)
    cautions: list[str] = []

    def load(positions: list[int]) -> list[pd.Series]:
        numbers: list[int] = []
        parts: list[list[Any]] = [[] for _ in positions]
        for batch in _batches((row for row in rows() if row[0] > start), widths, cautions):
            for number, cells in batch:
                numbers.append(number)
                if len(cells) != len(names):
                    _check_width(number, cells, names, widths)
            for at, part in zip(positions, parts, strict=True):
                values = [cells[at] for _, cells in batch]
                part.extend([pa.array(values, pa.large_string())] if all_text else values)
        index = pd.Index(np.array(numbers, dtype=np.int64))
        if all_text:
            return [
                pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(part)), index)
                for part in parts
            ]
        return [pd.Series(part, index, object) for part in parts]

    texts = [cell for cells in sample for cell in cells if isinstance(cell, str)]
    table = Table(names, load, numerals.evident_decimal(texts), cautions=cautions)
    if not any(matches(columns, table.names)):
        table.advice = f"If the names are not in row {start}, set --header-row."
    return table


def _filled(cells: list[Any]) -> list[str]:
    return [text for text in map(tidy, cells) if text]


def _widths(names: list[Any], sample: list[list[Any]]) -> set[int]:
    """The lengths that a row may have: a closing delimiter may be on the header or body alone."""
    named = max(at for at, name in enumerate(names, 1) if tidy(name))
    usual = [width for width, _ in Counter(map(len, sample)).most_common(1) if width >= named]
    return {len(names), *usual}


def _check_width(number: int, cells: list[Any], names: list[Any], widths: set[int]) -> None:
    if len(cells) not in widths or _filled(cells[len(names) :]):
        raise InputError(
            f"Row {number} has {len(cells)} cell(s) but the header has {len(names)}. Mend that row "
            "(a cell that holds the delimiter needs quotes), or set --delimiter or --header-row."
        )


def _batches(rows: Iterator[Row], widths: set[int], cautions: list[str]) -> Iterator[list[Row]]:
    """The body in pieces. The last piece is long enough to hold any footer, which is cut off."""
    batch = list(islice(rows, _BATCH))
    while more := list(islice(rows, _BATCH)):
        yield batch[:-HEAD]
        batch = batch[-HEAD:] + more
    yield _without_footer(batch, widths, cautions)


def _without_footer(rows: list[Row], widths: set[int], cautions: list[str]) -> list[Row]:
    """Drop the notes and totals at the end, and say so if one could have been an observation."""
    if max(widths) == 1:  # a lone word may be a value
        return rows
    end = len(rows)
    while end > 1:
        number, cells = rows[end - 1]
        first, *others = _filled(cells)
        marked = number > rows[end - 2][0] + 1 or _NOTE.match(first)  # by a gap, or by its words
        if _TOTAL.fullmatch(first) and not any(first in above for _, above in rows[: end - 1]):
            cautions.append(f"Row {number} starts with {first!r}, and was left out as a summary.")
        elif _NUMBER.fullmatch(first) or (others and (len(cells) in widths or not marked)):
            break
        elif not marked:
            cautions.append(f"Row {number} holds only {first[:60]!r}, and was left out as a note.")
        end -= 1
    return rows[:end]
