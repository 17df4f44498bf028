"""CSV and other delimited text, read a block at a time."""

import re
from collections import deque
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from replication.errors import InputError
from replication.files import splitting, table_finder
from replication.files.cell_types import MISSING
from replication.files.column_buffer import ColumnBuffer
from replication.files.decoding import TextBlock, TextFile
from replication.files.options import DELIMITER_NAMES, ColumnUse, ReadOptions
from replication.files.splitting import BulkOptions, RowBatch
from replication.files.table import StoredTable, TypeInfo, matches, normalize_name
from replication.files.table_finder import Row, TableLayout
from replication.thread_pool import available_threads, map_in_threads

_DELIMITERS = "\t;|, "  # a tie goes to the first: commas and spaces also occur within cells
_BYTES_A_COLUMN = 256  # in a block, so that one of a very wide file still has dozens of rows
_MOST_THREADS, _BLOCKS_AHEAD = 4, 6


def tables(path: Path, columns: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    file = TextFile(path, options.encoding)
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if declared := _declared(next(file.blocks(), TextBlock(1, b""))):
        delimiter = delimiter or declared
    delimiter = delimiter or max(_DELIMITERS, key=partial(_fit, file, columns, options.header_row))
    head = table_finder.first_rows(_rows(file, delimiter), options.header_row)
    layout = table_finder.find_layout(head, columns, options)

    def load(uses: dict[int, ColumnUse]) -> list[pd.Series]:
        layout.check_descriptions(uses)
        loaded = _read_columns(file, table, layout, uses)
        if again := {at: ColumnUse(text=True) for at in uses if at not in loaded}:
            loaded |= _read_columns(file, table, layout, again)
        table.code_page_assumed = file.code_page_assumed
        return [loaded[at] for at in uses]

    table = layout.table(load, columns)
    table.types, table.delimiter = TypeInfo.NONE, delimiter
    if table.advice:
        table.advice += f" If the cells are not separated by {delimiter!r}, set --delimiter."
    if file.code_page_assumed:
        table.advice += " The file is not UTF-8: if names are misspelt here, set --encoding."
    return {"": table}


def _declared(top: TextBlock) -> str | None:
    """The delimiter that a first line such as sep=; names for Excel."""
    found = re.match(r'(?i)"?sep=(.)', top.data[:10].decode(errors="ignore"))
    return found[1] if found else None


def _fit(
    file: TextFile, columns: Collection[str], header_row: int | None, delimiter: str
) -> tuple[int, bool, float]:
    """How well a delimiter serves: it yields the wanted names, several columns and even rows."""
    try:
        head = table_finder.first_rows(_rows(file, delimiter, strict=False), header_row)
    except table_finder.TooWideError:  # perhaps just the spaces in a long answer
        return 0, True, 1
    try:
        start, names = table_finder.find_header(head, columns, header_row)
    except InputError:
        return -1, False, 0
    even = [len(cells) == len(names) for number, cells in head if number >= start]
    share = sum(even) / len(even)
    return matches(columns, map(normalize_name, names))[0], len(names) > 1 and share > 0.5, share


def _blocks(file: TextFile, delimiter: str, size: int = 0) -> Iterator[TextBlock]:
    """The file's blocks, without the two oddities that a first line may have."""
    blocks = file.blocks(size)
    for top in blocks:
        yield TextBlock(1, _regular_top(top, delimiter))
        yield from blocks


def _regular_top(top: TextBlock, delimiter: str) -> bytes:
    if _declared(top):
        return top.data[top.data.index(b"\n") :]
    # R's write.table starts each row with its quoted number, and gives that column no name.
    if delimiter != "," and (two := re.match(rb'".*\n"[0-9]+".*\n', top.data)):
        rows = splitting.rows(TextBlock(1, two[0]), iter(()), delimiter, strict=False)
        widths = [len(cells) for _, cells in rows]
        if widths and widths == [widths[0], widths[0] + 1]:
            return f'""{delimiter}'.encode() + top.data
    return top.data


def _rows(file: TextFile, delimiter: str, strict: bool = True) -> Iterator[Row]:
    blocks = _blocks(file, delimiter)
    for block in blocks:
        yield from splitting.rows(block, blocks, delimiter, strict=strict)


def _read_columns(
    file: TextFile, table: StoredTable, layout: TableLayout, uses: dict[int, ColumnUse]
) -> dict[int, pd.Series]:
    """The columns by position, but for those in which text turned up after numbers."""
    missing = [*MISSING, *map(str.strip, layout.options.na)]
    buffers = {at: ColumnBuffer(use, layout.options.decimal, missing) for at, use in uses.items()}
    marks = {at: each.mark_of_fractions(layout.column(at)) for at, each in buffers.items()}
    decimal = next(filter(None, marks.values()), ".")
    fractional = [at for at, mark in marks.items() if mark == decimal]
    delimiter = str(table.delimiter)
    unnamed = range(len(layout.names), layout.width)
    request = BulkOptions(
        delimiter, layout.width, list(uses), unnamed, fractional, decimal, missing
    )
    numbers = bytearray()
    for piece in _pieces(file, layout, request):
        numbers += piece.numbers.data
        for buffer, cells in zip(buffers.values(), piece.columns, strict=True):
            buffer.add(cells)
    index = pd.Index(np.frombuffer(numbers, np.int64), copy=False)
    if len(index) and index[-1] - index[0] == len(index) - 1:
        index = pd.RangeIndex(index[0], index[-1] + 1)
    table.proven_marks.update(filter(None, (each.proven_mark for each in buffers.values())))
    return {at: each.column(index) for at, each in buffers.items() if not each.text_is_lost}


def _pieces(file: TextFile, layout: TableLayout, request: BulkOptions) -> Iterator[RowBatch]:
    """The body. Its last blocks are held back and split row by row, since a footer may be there."""

    def in_bulk(block: TextBlock) -> tuple[TextBlock, RowBatch | None]:
        return block, splitting.in_bulk(block, request) if block.first > layout.start else None

    def rows(block: TextBlock, later: Iterator[TextBlock]) -> list[Row]:
        found = splitting.rows(block, later, request.delimiter)
        return [row for row in found if row[0] > layout.start]

    def piece(part: RowBatch | list[Row]) -> RowBatch:
        if isinstance(part, RowBatch):
            return part
        numbers, columns = layout.cells(part, request.positions)
        return RowBatch(numbers, [pa.array(cells, pa.string()) for cells in columns])

    held: deque[tuple[TextBlock, RowBatch | list[Row]]] = deque()
    blocks = _blocks(file, request.delimiter, _BYTES_A_COLUMN * layout.width)
    tried = map_in_threads(in_bulk, blocks, min(available_threads(), _MOST_THREADS), _BLOCKS_AHEAD)
    for block, bulk in tried:
        if part := bulk or rows(block, (later for later, _ in tried)):
            held.append((block, part))
        while held and sum(len(part) for _, part in held) - len(held[0][1]) >= layout.tail:
            yield piece(held.popleft()[1])
    last: list[Row] = []
    for block, part in held:
        last += rows(block, iter(())) if isinstance(part, RowBatch) else part
    yield piece(layout.without_footer(last))
