"""Split a delimited file's `TextBlock`s, which hold whole lines, into cells.

Python's CSV parser sets the rules, and goes row by row. Arrow's is about ten times as fast, so it
splits in bulk the blocks in which the two parsers cannot differ. The tests for that work on a
block's bytes, `data`, and the positions of its line feeds, `ends`.
"""

import importlib.util
import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mr2sls.errors import InputError, Warnings
from mr2sls.files.cells.missing_codes import MISSING
from mr2sls.files.cells.numerals import is_number
from mr2sls.files.decoding import LONGEST_LINE, TextBlock
from mr2sls.files.stored_table import Fault
from mr2sls.files.text.short_header import Row

_QUOTE, _NEWLINE, _SPACE = b'"\n '
#: A postal address in one quoted cell may have so many lines, each with as many commas as a row.
_MOST_ADDRESS_LINES = 5
#: A row that starts with more blanks than this is left to Python's parser.
_MOST_BLANKS = 1000


@dataclass(frozen=True)
class RowBatch:
    """The wanted columns of some consecutive rows."""

    row_numbers: np.ndarray  #: The line on which each row starts.
    columns: list[pa.Array]
    warnings: Warnings = ()
    fault: Fault | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)


@dataclass(frozen=True)
class BulkOptions:
    """What Arrow needs to know to split a block."""

    delimiter: str
    width: int
    positions: list[int]  #: The columns to return.
    unnamed: range  #: The columns that trailing delimiters add, which must be empty.
    fractional: Collection[int]  #: The columns to return as doubles, if a block allows it.
    decimal: str
    missing: list[str]


def split_rows(
    block: TextBlock, later: Iterator[TextBlock], delimiter: str, *, strict: bool = True
) -> Iterator[Row]:
    """Yield a block's rows that are not blank, with Python's parser.

    If a quoted cell runs past the end of the block, further blocks are taken from `later`. Unless
    `strict`, a bad quote just ends the rows, which serves when a delimiter is being guessed.
    """
    csv = _csv_module()
    # This has the lines that the parser has taken for the current row. If a block ends while it is
    # not empty, a quoted cell is still open.
    record: list[str] = []

    def lines() -> Iterator[str]:
        current: TextBlock | None = block
        while current:
            for line in io.StringIO(current.data.decode()):
                record.append(line)
                yield line.strip() + "\n" if delimiter == " " else line
            current = next(later, None) if record else None

    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    number = block.first_line
    try:
        for cells in split(lines()):
            if strict and len(record) > 1:
                # A stray quote would swallow the rows below it. Parsing the lines again in the
                # parser's own strict mode raises csv.Error if a quote is out of place.
                list(split(map(str.strip, record), strict=True))
                if _are_rows(record, delimiter, len(cells)):
                    raise InputError(
                        f"A quote in row {number} and one in row {number + len(record) - 1} join "
                        "several lines into one cell, but the lines look like rows. Remove those "
                        "two quotes. If it really is one cell, remove its line breaks."
                    )
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield number, cells
            number += len(record)
            record.clear()
    except csv.Error:
        if strict:
            raise InputError(
                f"A quote in row {number} is not closed properly. Close it or remove it."
            ) from None


@cache
def _csv_module() -> ModuleType:
    """Load a private copy of Python's CSV parser, whose limit on a cell's length can be raised.

    The limit of the usual `csv` module is a setting of the whole process.
    """
    spec = importlib.util.find_spec("_csv")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(LONGEST_LINE)
    return module


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Return whether the lines of a row that has line breaks look like rows themselves.

    Two stray quotes, such as an open quotation and a mark for inches, join such lines into one
    cell. Most of them then have a row's width. A few such lines may be a postal address, so they
    count only if they share a column of numbers.
    """
    cells = [line.split(None if delimiter == " " else delimiter) for line in lines if line.strip()]
    if min(len(cells[0]), len(cells[-1])) < width:
        return False
    full = [row for row in cells if len(row) == width]
    if width > 1 and len(full) > max(_MOST_ADDRESS_LINES, len(cells) / 2):
        return True
    numeric = (sum(map(_is_number_or_missing, column)) for column in zip(*full, strict=True))
    return 2 * max(numeric, default=0) > len(cells)


def _is_number_or_missing(cell: str) -> bool:
    return is_number(cell.strip()) or cell.strip() in MISSING - {""}


def split_in_bulk(block: TextBlock, options: BulkOptions) -> RowBatch | None:
    """Return the cells that `split_rows` would, apart from padding, or None if unsure of that."""
    numbers = _row_numbers(block, options.delimiter, options.width)
    if numbers is None:
        return None
    table = _parse_with_arrow(block, options, options.fractional)
    if table is None and options.fractional:
        table = _parse_with_arrow(block, options, ())
    if table is None or any(_has_text(table[str(at)]) for at in options.unnamed):
        return None
    return RowBatch(numbers, [table[str(at)].chunk(0) for at in options.positions])


def _has_text(column: pa.ChunkedArray) -> bool:
    return bool(pc.max(column).as_py())  # the greatest string is empty only if all are


def _parse_with_arrow(
    block: TextBlock, options: BulkOptions, as_doubles: Collection[int]
) -> pa.Table | None:
    """Parse a block, or return None if a row is ragged or a cell is not the double it should be."""
    kinds = {
        str(at): pa.float64() if at in as_doubles else pa.string()
        for at in [*options.positions, *options.unnamed]
    }
    names = list(map(str, range(options.width)))
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block.data),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.data) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=options.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=kinds,
                include_columns=list(kinds),
                null_values=options.missing,
                decimal_point=options.decimal,
            ),
        )
    except pa.ArrowInvalid:  # a row of another width, or text among doubles
        return None


def _row_numbers(block: TextBlock, delimiter: str, width: int) -> np.ndarray | None:
    """Return the line on which each row starts, or None if the two parsers might differ."""
    if not delimiter.isascii() or block.data.startswith("\ufeff".encode()):  # Arrow drops the mark
        return None
    data = np.frombuffer(block.data, np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    if delimiter == " " and _is_padded(block.data, data, ends):
        return None
    has_quotes = _QUOTE in block.data
    last_lines = _last_lines(data, ends, delimiter, width) if has_quotes else np.arange(len(ends))
    if last_lines is None:
        return None
    first_lines = np.append(0, last_lines[:-1] + 1)
    first_bytes = np.append(0, ends + 1)[first_lines]
    filled = data[first_bytes] != _NEWLINE
    if not filled.any() or _any_blank(first_bytes[filled], data, delimiter):
        return None
    return block.first_line + first_lines[filled]


def _last_lines(
    data: np.ndarray, ends: np.ndarray, delimiter: str, width: int
) -> np.ndarray | None:
    """Return the index of each row's last line, or None if the quotes are not regular."""
    quotes = np.flatnonzero(data == _QUOTE)
    if not _quotes_are_regular(quotes, data, delimiter):
        return None
    lines = np.flatnonzero(np.searchsorted(quotes, ends) % 2 == 0)
    if len(lines) < len(ends) and _may_hide_rows(data, ends, lines, delimiter, width):
        return None
    return lines


def _may_hide_rows(
    data: np.ndarray, ends: np.ndarray, last_lines: np.ndarray, delimiter: str, width: int
) -> bool:
    """Return whether a row of several lines has a full row's delimiters in its first and last."""
    delimiters_so_far = np.searchsorted(np.flatnonzero(data == ord(delimiter)), ends)
    is_full = np.diff(delimiters_so_far, prepend=0) >= width - 1
    first_lines = np.append(0, last_lines[:-1] + 1)
    return bool(((first_lines < last_lines) & is_full[first_lines] & is_full[last_lines]).any())


def _quotes_are_regular(quotes: np.ndarray, data: np.ndarray, delimiter: str) -> bool:
    """Return whether every quote opens a cell, closes one, or is doubled inside one."""
    borders = np.zeros(256, bool)
    borders[[ord(delimiter), _NEWLINE, _QUOTE]] = True
    # The byte before the first is taken from the end, which is a line feed.
    before, after = data[quotes[::2] - 1], data[quotes[1::2] + 1]
    return len(before) == len(after) and bool(borders[before].all() and borders[after].all())


def _any_blank(starts: np.ndarray, data: np.ndarray, delimiter: str) -> bool:
    """Return whether a row may be blank, because its first line has no visible ASCII content."""
    empty = np.ones(256, bool)
    empty[_SPACE + 1 : 127] = False
    empty[[ord(delimiter), _QUOTE]] = True
    for _ in range(_MOST_BLANKS):
        found = data[starts]
        if (found == _NEWLINE).any():
            return True
        starts = starts[empty[found]] + 1
        if not len(starts):
            return False
    return True


def _is_padded(text: bytes, data: np.ndarray, ends: np.ndarray) -> bool:
    """Return whether there may be spaces that align cells and do not separate them."""
    first_and_last = np.concatenate([data[:1], data[ends[:-1] + 1], data[ends - 1]])
    is_blank = (first_and_last <= _SPACE) & (first_and_last != _NEWLINE)
    may_be_unicode_blank = first_and_last > 127
    return b"  " in text or bool((is_blank | may_be_unicode_blank).any())
