"""Excel workbooks: the stored values, whatever their display format. No formula is run."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from replication.errors import InputError, signs_of_damage
from replication.files import table_finder
from replication.files.options import ReadOptions
from replication.files.table import StoredTable, TypeInfo, named
from replication.files.table_finder import Row, TableLayout

_CONTAINER = bytes.fromhex("d0cf11e0a1b11ae1")  # holds an .xls workbook, or an encrypted .xlsx one
_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")
#: The workbook's opening record, perhaps one for write protection, and then the one for a password.
_ENCRYPTED_XLS = rb"(?s)\x09\x08(\x10\0\0\x06\x05\0.{12}|\x08\0\0\x05\x05\0.{4})(\x86\0\0\0)?\x2f\0"


def tables(path: Path, columns: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    from python_calamine import CalamineError, CalamineWorkbook

    _refuse_encrypted(path)
    found, faults = {}, []
    with path.open("rb") as file, signs_of_damage(CalamineError):
        workbook = CalamineWorkbook.from_filelike(file)  # so that the content decides its format
    for name in named(workbook.sheet_names, options.sheet or "") or workbook.sheet_names:
        with signs_of_damage(CalamineError, OSError):
            grid = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [
            (number, list(map(_value, cells)))
            for number, cells in enumerate(grid, 1)
            if any(str(cell).strip() for cell in cells)
        ]
        try:
            head = table_finder.first_rows(rows, options.header_row)
            layout = table_finder.find_layout(head, columns, options)
        except InputError as error:  # an empty sheet matters only if there is no other
            faults.append(f"In sheet {name!r}: {error}")
        else:
            found[name] = layout.table(partial(_load, rows, layout), columns)
            found[name].types = TypeInfo.BY_CELL
    if faults and not found:
        raise InputError(faults[0])
    return found


def _refuse_encrypted(path: Path) -> None:
    with path.open("rb") as file:
        data = file.read() if file.read(len(_CONTAINER)) == _CONTAINER else b""
    # The container's list of parts has entries of 128 bytes; a cell's text could match elsewhere.
    listed = (found.start() + len(_CONTAINER) for found in re.finditer(_ENCRYPTED_XLSX, data))
    if any(at % 128 == 0 for at in listed) or re.search(_ENCRYPTED_XLS, data):
        raise InputError(
            "The workbook is password-protected. Open it in Excel, and save a copy without the "
            "password or as CSV."
        )


def _load(rows: list[Row], layout: TableLayout, positions: Collection[int]) -> list[pd.Series]:
    layout.check_descriptions(positions)
    body = layout.without_footer([row for row in rows if row[0] > layout.start])
    numbers, columns = layout.cells(body, list(positions))
    return [pd.Series(cells, numbers, object) for cells in columns]


def _value(cell: Any) -> Any:
    """Excel has only doubles; the whole ones are to read as 7 in names and labels, not 7.0."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    return cell if isinstance(cell, int) else str(cell)
