"""CSV and other delimited text.

The csv module splits the rows because, unlike the faster parsers, it knows each row's line.
"""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from replication.errors import InputError
from replication.files import table_finder
from replication.files.decoding import read_text
from replication.files.options import DELIMITER_NAMES, ReadOptions, Wanted
from replication.files.table import Table, matches, tidy

_DELIMITERS = "\t;|, "  # a tie goes to the first: commas and spaces also occur within cells


def tables(path: Path, columns: Wanted, options: ReadOptions) -> dict[str, Table]:
    text, assumed = read_text(path, options.encoding)
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8").readlines()  # any line ending
    del text
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if lines and (declared := re.match(r'(?i)"?sep=(.)', lines[0])):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or max(_DELIMITERS, key=partial(_fit, lines, columns, options.header_row))
    _name_row_names(lines, delimiter)

    rows = partial(_rows, lines, delimiter)
    table = table_finder.table_of(rows, columns, options.header_row, all_text=True)
    if delimiter == ",":
        table.decimal = table.decimal or "."
    if table.advice:
        table.advice += f" If the cells are not separated by {delimiter!r}, set --delimiter."
    if assumed:
        table.code_page_assumed = True
        table.advice += " The file is not UTF-8: if names are misspelt here, set --encoding."
    return {"": table}


def _fit(
    lines: list[str], columns: Wanted, header_row: int | None, delimiter: str
) -> tuple[int, bool, float]:
    """How well a delimiter serves: it yields the wanted names, several columns and even rows."""
    try:
        head = table_finder.head_of(_rows(lines, delimiter, strict=False), header_row)
        start, names = table_finder.find_header(head, columns, header_row)
    except InputError:
        return -1, False, 0
    even = [len(cells) == len(names) for number, cells in head if number >= start]
    share = sum(even) / len(even)
    return matches(columns, map(tidy, names))[0], len(names) > 1 and share > 0.5, share


def _name_row_names(lines: list[str], delimiter: str) -> None:
    """R's write.table starts each row with its quoted number, and gives that column no name."""
    if len(lines) > 1 and lines[0].startswith('"') and re.match(r'"[0-9]+"', lines[1]):
        widths = [len(cells) for _, cells in _rows(lines[:2], delimiter, strict=False)]
        if widths == [widths[0], widths[0] + 1] and delimiter != ",":
            lines[0] = '""' + delimiter + lines[0]


def _rows(lines: list[str], delimiter: str, strict: bool = True) -> Iterator[table_finder.Row]:
    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader = split((line.strip() + "\n" for line in lines) if delimiter == " " else lines)
    done = 0
    try:
        for cells in reader:
            if strict and reader.line_num > done + 1:
                # A stray quote would swallow the rows below it, so such cells must be well formed.
                list(split((line.strip() for line in lines[done : reader.line_num]), strict=True))
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield done + 1, cells
            done = reader.line_num
    except csv.Error:
        if strict:
            raise InputError(
                f"A quote in row {done + 1} is not closed properly. Close it or remove it."
            ) from None
