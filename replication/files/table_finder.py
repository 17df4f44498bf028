"""Find the table among the rows of a text file or a sheet: its header, its body and its end."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files import descriptions, numerals
from replication.files.cell_types import MISSING
from replication.files.options import ColumnUse, ReadOptions
from replication.files.table import StoredTable, matches, normalize_name

Row = tuple[int, list[Any]]  # the number that the user sees, and cells that are not all blank

# The header is looked for in the file's first rows, and a footer in its last.
# Where rows are very long, fewer of them serve.
_HEAD_ROWS, _TAIL_ROWS, _FEWEST_ROWS = 200, 1000, 12
_HEAD_CHARACTERS, _TAIL_CELLS = 2**20, 2**18
_MOST_COLUMNS = 500_000
_NOTE = re.compile(r"(?i)#\s|(sources?|notes?)\s*:")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum|mean|average):?")


class TooWideError(InputError):
    """A row has more cells than any table."""


def first_rows(rows: Iterable[Row], header_row: int | None) -> list[Row]:
    head, characters = [], 0
    for row in rows:
        if row[0] >= (header_row or 1):
            if len(row[1]) > _MOST_COLUMNS:
                raise TooWideError(
                    f"Row {row[0]} has {len(row[1]):,} cells, and the limit is {_MOST_COLUMNS:,}. "
                    "Check that the file has one row a line, or save just the columns needed."
                )
            head.append(row)
            characters += sum(map(len, map(str, row[1])))
        if len(head) >= (_HEAD_ROWS if characters < _HEAD_CHARACTERS else _FEWEST_ROWS):
            break
    return head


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
    full = max(sum(map(bool, map(str.strip, map(str, cells)))) for _, cells in head)
    scores = []
    for _, cells in head:
        filled = _filled(cells)
        scores.append((matches(columns, filled), 2 * len(filled) > full))
        if len(filled) == full and any(map(numerals.is_number, filled)):
            break  # the data have begun
    return head[scores.index(max(scores))]


@dataclass(frozen=True)
class TableLayout:
    header: int  #: the row of the names
    names: list[Any]
    start: int  #: the last row above the body
    sample: list[Row]  #: the body's first rows
    #: The usual length of a row. A closing delimiter may be on the header or the body alone.
    width: int
    options: ReadOptions
    cautions: list[str] = field(default_factory=list)

    @property
    def tail(self) -> int:
        """How many of the last rows `without_footer` needs."""
        return min(_TAIL_ROWS, max(_TAIL_CELLS // self.width, _FEWEST_ROWS))

    def table(
        self, load: Callable[[dict[int, ColumnUse]], list[pd.Series]], columns: Collection[str]
    ) -> StoredTable:
        table = StoredTable(self.names, load, cautions=self.cautions)
        if not any(matches(columns, table.names)):
            table.advice = f"If the names are not in row {self.header}, set --header-row."
        return table

    def column(self, at: int) -> list[Any]:
        return [cells[at] for _, cells in self.sample if at < len(cells)]

    def check_descriptions(self, positions: Collection[int]) -> None:
        """Refuse to read descriptions as observations, unless most of these columns are blank."""
        rows, skipped = [cells for _, cells in self.sample], self.options.skip_rows
        missing = {*MISSING, *map(str.strip, self.options.na)}
        count = (
            descriptions.count(rows, missing) if skipped is None else descriptions.declared(rows)
        )
        for number, cells in self.sample[:count]:
            texts = {at: normalize_name(cells[at]) for at in positions if at < len(cells)}
            filled = [at for at, text in texts.items() if text not in missing]
            if filled and 2 * len(filled) >= len(positions):
                name = normalize_name(self.names[filled[0]])
                raise InputError(
                    f"Column {name!r} has {texts[filled[0]][:60]!r} in row "
                    f"{number}, which seems to describe the columns, as in a survey's export. Pass "
                    f"--skip-rows {(skipped or 0) + count} to leave out the descriptions under the "
                    "header, or give that option 0 if they are observations."
                )

    def cells(self, rows: list[Row], positions: list[int]) -> tuple[np.ndarray, list[list[Any]]]:
        """The numbers of these rows of the body, and their cells by column."""
        named = len(self.names)
        for number, cells in rows:
            if len(cells) != named and (len(cells) != self.width or _filled(cells[named:])):
                raise InputError(
                    f"Row {number} has {len(cells)} cell(s) but the header has {named}. Mend that "
                    "row (a cell that holds the delimiter needs quotes), or set --delimiter or "
                    "--header-row."
                )
        numbers = np.array([number for number, _ in rows], np.int64)
        return numbers, [[cells[at] for _, cells in rows] for at in positions]

    def without_footer(self, rows: list[Row]) -> list[Row]:
        """Drop closing notes and totals, and say so if one could have been an observation."""
        widths, end = {len(self.names), self.width}, len(rows)
        while end > 1 and max(widths) > 1:  # a lone word may be a value
            number, cells = rows[end - 1]
            first, *others = _filled(cells)
            marked = number > rows[end - 2][0] + 1 or _NOTE.match(first)  # by a gap, or its words
            above = (row for _, row in rows[-self.tail : end - 1])
            if _TOTAL.fullmatch(first) and not any(first in row for row in above):
                self.cautions.append(
                    f"Row {number} starts with {first!r}, and was left out as a summary."
                )
            elif numerals.is_number(first) or (others and (len(cells) in widths or not marked)):
                break
            elif not marked:
                self.cautions.append(
                    f"Row {number} holds only {first[:60]!r}, and was left out as a note."
                )
            end -= 1
        return rows[:end]


def find_layout(head: list[Row], columns: Collection[str], options: ReadOptions) -> TableLayout:
    header, names = find_header(head, columns, options.header_row)
    below, count = [row for row in head if row[0] > header], options.skip_rows or 0
    skipped, sample = below[:count], below[count:]
    if count and not sample:
        raise InputError(
            f"--skip-rows {count} leaves no rows near the header. Give it the number of rows of "
            "descriptions under the header."
        )
    named = max(at for at, name in enumerate(names, 1) if normalize_name(name))
    usual = Counter(len(cells) for _, cells in sample).most_common(1)
    width = usual[0][0] if usual and usual[0][0] >= named else len(names)
    cautions = [
        f"Row {number} looks like an observation, and --skip-rows {count} left it out."
        for number, cells in skipped[-1:]
        if _figures(cells) == _figures(sample[0][1]) != []
    ]
    start = skipped[-1][0] if skipped else header
    return TableLayout(header, names, start, sample, width, options, cautions)


def _filled(cells: list[Any]) -> list[str]:
    return [text for text in map(normalize_name, cells) if text]


def _figures(cells: list[Any]) -> list[int]:
    return [at for at, cell in enumerate(cells) if descriptions.is_figure(cell)]
