"""Find the table among the rows of a text file or a sheet: its header, its body and its end."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mr2sls.errors import EstimationWarning, InputError, Warnings
from mr2sls.files.cells import numerals
from mr2sls.files.cells.missing_codes import MISSING
from mr2sls.files.names import count_matches, normalize_name
from mr2sls.files.options import ReadOptions
from mr2sls.files.stored_table import Fault
from mr2sls.files.text import descriptions
from mr2sls.files.text.short_header import Row, aligned_names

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
    """Return enough of the first rows to find the header in, starting at any stated one."""
    head, characters = [], 0
    for row in rows:
        if row[0] >= (header_row or 1):
            if len(row[1]) > _MOST_COLUMNS:
                raise TooWideError(
                    f"Row {row[0]} has {len(row[1]):,} cells, and the limit is {_MOST_COLUMNS:,}. "
                    "Check that the file has one row per line, or save only the columns that you "
                    "need."
                )
            head.append(row)
            characters += sum(map(len, map(str, row[1])))
        if len(head) >= (_HEAD_ROWS if characters < _HEAD_CHARACTERS else _FEWEST_ROWS):
            break
    return head


def find_header(head: list[Row], columns: Collection[str], header_row: int | None) -> Row:
    """Return the stated row, or else the row above the data that has the most wanted names.

    If no row has any, it is the first row that is more than half full, which a title is not.
    """
    if header_row is not None:
        if not head or head[0][0] != header_row:
            raise InputError(
                f"Row {header_row} is empty. Set --header-row to the row that has the column names."
            )
        return head[0]
    if not head:
        raise InputError("Every row is empty. Save or download the file again.")
    full = max(sum(map(bool, map(str.strip, map(str, cells)))) for _, cells in head)
    scores = []
    for _, cells in head:
        filled = _filled(cells)
        scores.append((count_matches(columns, filled), 2 * len(filled) > full))
        if len(filled) == full and any(map(numerals.is_number, filled)):
            break  # the data have begun
    return head[scores.index(max(scores))]


@dataclass(frozen=True)
class TableLayout:
    """Where a table's header and body lie among the rows of a text file or a sheet."""

    header_row: int
    names: list[Any]
    last_heading_row: int  #: The last row above the body, which may be one that is skipped.
    sample: list[Row]  #: The first rows of the body.
    #: The usual length of a row. A closing delimiter may be on the header or the body alone.
    width: int
    options: ReadOptions
    warnings: Warnings = ()

    @property
    def footer_rows(self) -> int:
        """How many of the last rows `without_footer` needs to see."""
        return min(_TAIL_ROWS, max(_TAIL_CELLS // self.width, _FEWEST_ROWS))

    def header_hint(self, wanted: Collection[str]) -> str:
        """Return a hint for an error message, if the header has none of the wanted names."""
        if any(count_matches(wanted, map(normalize_name, self.names))):
            return ""
        return f"If the names are not in row {self.header_row}, set --header-row."

    def sample_column(self, at: int) -> list[Any]:
        """Return the first cells of the column at this position."""
        return [cells[at] for _, cells in self.sample if at < len(cells)]

    def check_descriptions(self, positions: Collection[int]) -> None:
        """Refuse to read rows of descriptions as data, unless these columns are mostly blank."""
        rows, skipped = [cells for _, cells in self.sample], self.options.skip_rows
        missing = {*MISSING, *self.options.missing_codes}
        certain = descriptions.count_qualtrics_descriptions(rows)
        count = descriptions.count_descriptions(rows, missing) if skipped is None else certain
        otherwise = "" if certain else ". If those rows are observations, set that option to 0"
        for number, cells in self.sample[:count]:
            filled = _filled_at(cells, positions, missing)
            if filled and 2 * len(filled) >= len(positions):
                at, text = filled[0]
                raise InputError(
                    f"Column {normalize_name(self.names[at])!r} has {text[:60]!r} in row {number}, "
                    "which seems to describe the columns, as in a survey's export. Pass "
                    f"--skip-rows {(skipped or 0) + count} to leave out the descriptions under the "
                    f"header{otherwise}."
                )

    def first_ragged(self, rows: list[Row]) -> Fault | None:
        """Return the first row that does not have a cell for each name, with its error."""
        named = len(self.names)
        for number, cells in rows:
            if len(cells) != named and (len(cells) != self.width or _filled(cells[named:])):
                remedy = "Correct that row (a cell that holds the delimiter needs quotes)"
                if len(cells) == self.width == named + 1:
                    remedy = "Add the name that it lacks, put quotes around a cell that holds the "
                    remedy += "delimiter"
                return number, InputError(
                    f"Row {number} has {len(cells)} cell(s) but the header has {named}. {remedy}, "
                    "or set --delimiter or --header-row."
                )
        return None

    def without_footer(self, rows: list[Row]) -> tuple[list[Row], Warnings]:
        """Drop closing notes and totals, with a warning for any that could be an observation."""
        widths, end, messages = {len(self.names), self.width}, len(rows), []
        while end > 1 and max(widths) > 1:  # in a table of one column, a lone word is a value
            number, cells = rows[end - 1]
            first, *others = _filled(cells)
            is_note = number > rows[end - 2][0] + 1 or _NOTE.match(first)  # by a gap, or its words
            if _is_total(first, above=rows[-self.footer_rows : end - 1]):
                messages.append(
                    f"Row {number} starts with {first!r}, and was left out as a summary."
                )
            elif numerals.is_number(first) or (others and (len(cells) in widths or not is_note)):
                break
            elif not is_note:
                messages.append(
                    f"Row {number} holds only {first[:60]!r}, and was left out as a note."
                )
            end -= 1
        return rows[:end], tuple(map(_left_out, messages))


def by_column(rows: list[Row], positions: Iterable[int]) -> tuple[np.ndarray, list[list[Any]]]:
    """Return the numbers of these rows, and their cells by column. A short row ends in blanks."""
    numbers = np.array([number for number, _ in rows], np.int64)
    return numbers, [[row[at] if at < len(row) else "" for _, row in rows] for at in positions]


def describe_row(rows: Iterable[Row], number: int) -> str:
    """Name a row for a message, with its first cell that is not a number."""
    cells = next((cells for own, cells in rows if own == number), [])
    label = next((text for text in _filled(cells) if not numerals.is_number(text)), None)
    return f"Row {number} ({label[:60]!r})" if label else f"Row {number}"


def find_layout(
    head: list[Row],
    wanted: Collection[str],
    options: ReadOptions,
    line: Callable[[int], str] = lambda _: "",
) -> TableLayout:
    """Return the table's layout, as its first rows show it. `line` gives a row's own text."""
    header_row, names = find_header(head, wanted, options.header_row)
    below, count = [row for row in head if row[0] > header_row], options.skip_rows or 0
    skipped, sample = below[:count], below[count:]
    if count and not sample:
        raise InputError(
            f"--skip-rows {count} leaves no rows near the header. Set it to the number of rows of "
            "descriptions under the header."
        )
    last_heading_row, last_cells = skipped[-1] if skipped else (header_row, [])
    names, warnings = aligned_names((header_row, names), sample, line)
    if (
        skipped
        and _number_or_date_positions(last_cells) == _number_or_date_positions(sample[0][1]) != []
    ):
        message = f"looks like an observation, but --skip-rows {count} left it out."
        warnings += (_left_out(f"Row {last_heading_row} {message}"),)
    width = _usual_width(names, sample)
    return TableLayout(header_row, names, last_heading_row, sample, width, options, warnings)


def _usual_width(names: list[Any], sample: list[Row]) -> int:
    """Return the commonest length of a row, or the header's if that would lose a named column."""
    named = max(at for at, name in enumerate(names, 1) if normalize_name(name))
    usual = Counter(len(cells) for _, cells in sample).most_common(1)
    return usual[0][0] if usual and usual[0][0] >= named else len(names)


def _is_total(first_cell: str, above: list[Row]) -> bool:
    """Return whether a row starts with a word such as Total, which no row above it has."""
    return bool(_TOTAL.fullmatch(first_cell)) and not any(first_cell in row for _, row in above)


def _left_out(message: str) -> EstimationWarning:
    return EstimationWarning(message, code="rows_left_out")


def _filled_at(
    cells: list[Any], positions: Collection[int], missing: Collection[str]
) -> list[tuple[int, str]]:
    """Return the position and the text of each of these cells that is not missing."""
    texts = ((at, normalize_name(cells[at])) for at in positions if at < len(cells))
    return [(at, text) for at, text in texts if text not in missing]


def _filled(cells: list[Any]) -> list[str]:
    """Return the text of the cells that are not blank."""
    return [text for text in map(normalize_name, cells) if text]


def _number_or_date_positions(cells: list[Any]) -> list[int]:
    """Return the positions of the cells that are numbers, dates or times."""
    return [at for at, cell in enumerate(cells) if descriptions.is_number_or_date(cell)]
