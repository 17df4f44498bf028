"""Read CSV and other delimited text, a block of lines at a time."""

import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from mr2sls.errors import InputError
from mr2sls.files.cells.missing_codes import MISSING
from mr2sls.files.column_use import ColumnUse
from mr2sls.files.decoding import TextBlock, TextFile
from mr2sls.files.names import count_matches, normalize_name
from mr2sls.files.options import DELIMITER_NAMES, ReadOptions
from mr2sls.files.stored_table import LoadedColumns, StoredTable, TypeInfo
from mr2sls.files.text import splitting, table_finder
from mr2sls.files.text.column_buffer import ColumnBuffer
from mr2sls.files.text.short_header import Row, aligned_names
from mr2sls.files.text.splitting import BulkOptions, RowBatch
from mr2sls.files.text.table_finder import TableLayout
from mr2sls.thread_pool import available_threads, map_in_threads

_DELIMITERS = "\t;|, "  # a tie goes to the first: commas and spaces also occur within cells
_BYTES_A_COLUMN = 256  # in a block, so that one of a very wide file still has dozens of rows
_MOST_THREADS, _BLOCKS_AHEAD = 4, 6


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open a text file as one table, after finding its delimiter and its header."""
    file = TextFile(path, options.encoding)
    delimiter = _choose_delimiter(file, wanted, options)
    head = table_finder.first_rows(_rows(file, delimiter), options.header_row)
    layout = table_finder.find_layout(head, wanted, options, partial(_line, file))
    if hint := layout.header_hint(wanted):
        hint += f" If the cells are not separated by {delimiter!r}, set --delimiter."
    if file.code_page_assumed:
        hint += " The file is not UTF-8. If the names look wrong here, set --encoding."
    load = partial(_load, file, delimiter, layout)
    describe = partial(_describe_row, file, delimiter)
    return {"": StoredTable(layout.names, load, TypeInfo.NONE, delimiter, hint, describe)}


def _choose_delimiter(file: TextFile, wanted: Collection[str], options: ReadOptions) -> str:
    """Return the delimiter that the user or the file states, or else the one that fits best."""
    stated = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    declared = _declared_delimiter(next(file.blocks(), TextBlock(1, b"")))
    score = partial(_score_delimiter, file, wanted, options.header_row)
    return stated or declared or max(_DELIMITERS, key=score)


def _declared_delimiter(top: TextBlock) -> str | None:
    """Return the delimiter that a first line such as sep=; declares for Excel."""
    found = re.match(r'(?i)"?sep=(.)', top.data[:10].decode(errors="ignore"))
    return found[1] if found else None


def _score_delimiter(
    file: TextFile, columns: Collection[str], header_row: int | None, delimiter: str
) -> tuple[int, bool, float]:
    """Score a delimiter by the wanted names that it finds, and by how even its rows are."""
    try:
        head = table_finder.first_rows(_rows(file, delimiter, strict=False), header_row)
    except table_finder.TooWideError:  # perhaps just the spaces in a long answer
        return 0, True, 1
    try:
        start, names = table_finder.find_header(head, columns, header_row)
    except InputError:
        return -1, False, 0
    below = [row for row in head if row[0] > start]
    names, _ = aligned_names((start, names), below, partial(_line, file))
    even = [True, *(len(cells) == len(names) for _, cells in below)]
    share = sum(even) / len(even)
    return (
        count_matches(columns, map(normalize_name, names))[0],
        len(names) > 1 and share > 0.5,
        share,
    )


def _blocks(file: TextFile, size: int = 0) -> Iterator[TextBlock]:
    """Yield the file's blocks, with a first line such as sep=; made blank."""
    blocks = file.blocks(size)
    for top in blocks:
        yield TextBlock(1, top.data[top.data.index(b"\n") :]) if _declared_delimiter(top) else top
        yield from blocks


def _line(file: TextFile, number: int) -> str:
    """Return the text of one line."""
    for block in file.blocks():
        if (at := number - block.first_line) < block.data.count(b"\n"):
            return block.data.split(b"\n", at + 1)[at].decode().strip()
    return ""


def _describe_row(file: TextFile, delimiter: str, number: int) -> str:
    line = TextBlock(number, f"{_line(file, number)}\n".encode())
    rows = splitting.split_rows(line, iter(()), delimiter, strict=False)
    return table_finder.describe_row(rows, number)


def _rows(file: TextFile, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Yield the file's rows one by one, which is slow and so serves only for the first few."""
    blocks = _blocks(file)
    for block in blocks:
        yield from splitting.split_rows(block, blocks, delimiter, strict=strict)


def _load(
    file: TextFile, delimiter: str, layout: TableLayout, uses: dict[int, ColumnUse]
) -> LoadedColumns:
    """Read the columns. One in which a word follows plain numbers is read again, as text."""
    layout.check_descriptions(uses)
    buffers, index, last = _fill_buffers(file, delimiter, layout, uses)
    marks = frozenset(filter(None, (buffer.proven_mark for buffer in buffers.values())))
    if again := {at: ColumnUse(text=True) for at in uses if buffers[at].must_be_reread}:
        buffers |= _fill_buffers(file, delimiter, layout, again)[0]
    columns = [buffer.column(index) for buffer in buffers.values()]
    warnings = layout.warnings + last.warnings
    return LoadedColumns(columns, warnings, marks, file.code_page_assumed, last.fault)


def _fill_buffers(
    file: TextFile, delimiter: str, layout: TableLayout, uses: dict[int, ColumnUse]
) -> tuple[dict[int, ColumnBuffer], pd.Index, RowBatch]:
    """Read the file once, and return each column's cells, the row numbers and the last batch."""
    missing = [*MISSING, *layout.options.missing_codes]
    buffers = {at: ColumnBuffer(use, layout.options.decimal, missing) for at, use in uses.items()}
    # Columns whose first cells are plain fractions are parsed as doubles by Arrow itself.
    marks = {at: buffers[at].decimal_mark_of(layout.sample_column(at)) for at in uses}
    decimal = next(filter(None, marks.values()), ".")
    options = BulkOptions(
        delimiter,
        layout.width,
        positions=list(uses),
        unnamed=range(len(layout.names), layout.width),
        fractional=[at for at, mark in marks.items() if mark == decimal],
        decimal=decimal,
        missing=missing,
    )
    row_numbers = bytearray()
    for batch in _batches(file, layout, options):
        row_numbers += batch.row_numbers.data
        for buffer, cells in zip(buffers.values(), batch.columns, strict=True):
            buffer.add(cells)
    return buffers, _as_index(np.frombuffer(row_numbers, np.int64)), batch


def _as_index(row_numbers: np.ndarray) -> pd.Index:
    """Return the rising row numbers as an index, which takes no memory if they have no gap."""
    if len(row_numbers) and row_numbers[-1] - row_numbers[0] == len(row_numbers) - 1:
        return pd.RangeIndex(row_numbers[0], row_numbers[-1] + 1)
    return pd.Index(row_numbers, copy=False)


def _batches(file: TextFile, layout: TableLayout, options: BulkOptions) -> Iterator[RowBatch]:
    """Yield the table's body. The last blocks are held back, as they may end in a footer."""

    def as_batch(part: RowBatch | list[Row]) -> RowBatch:
        if isinstance(part, RowBatch):
            return part
        numbers, columns = table_finder.by_column(part, options.positions)
        arrays = [pa.array(cells, pa.string()) for cells in columns]
        return RowBatch(numbers, arrays, fault=layout.first_ragged(part))

    held: deque[tuple[TextBlock, RowBatch | list[Row]]] = deque()
    for block, part in _split_blocks(file, layout, options):
        held.append((block, part))
        while sum(len(later) for _, later in held) - len(held[0][1]) >= layout.footer_rows:
            if (batch := as_batch(held.popleft()[1])).fault:
                raise batch.fault[1]
            yield batch
    last_rows: list[Row] = []
    for block, part in held:
        if isinstance(part, RowBatch):  # it lacks the other columns, which a footer may be in
            last_rows += _body_rows(block, iter(()), layout, options)
        else:
            last_rows += part
    body, warnings = layout.without_footer(last_rows)
    yield replace(as_batch(body), warnings=warnings)


def _split_blocks(
    file: TextFile, layout: TableLayout, options: BulkOptions
) -> Iterator[tuple[TextBlock, RowBatch | list[Row]]]:
    """Yield each block with its cells: split in bulk on other threads, or else row by row."""

    def try_in_bulk(block: TextBlock) -> tuple[TextBlock, RowBatch | None]:
        in_body = block.first_line > layout.last_heading_row
        return block, splitting.split_in_bulk(block, options) if in_body else None

    blocks = _blocks(file, _BYTES_A_COLUMN * layout.width)
    threads = min(available_threads(), _MOST_THREADS)
    tried = map_in_threads(try_in_bulk, blocks, threads, _BLOCKS_AHEAD)
    for block, batch in tried:
        if part := batch or _body_rows(block, (later for later, _ in tried), layout, options):
            yield block, part


def _body_rows(
    block: TextBlock, later: Iterator[TextBlock], layout: TableLayout, options: BulkOptions
) -> list[Row]:
    rows = splitting.split_rows(block, later, options.delimiter)
    return [row for row in rows if row[0] > layout.last_heading_row]
