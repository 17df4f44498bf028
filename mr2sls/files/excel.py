"""Read Excel workbooks. Cells give their stored values, and no formula in them is run."""

import io
import re
import zipfile
from collections.abc import Collection
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mr2sls.errors import InputError, signs_of_damage
from mr2sls.files.cells.dates import spell_duration
from mr2sls.files.cells.numerals import LONG_INTEGER
from mr2sls.files.names import find_sheets
from mr2sls.files.options import ReadOptions
from mr2sls.files.stored_table import LoadedColumns, StoredTable, TypeInfo
from mr2sls.files.text import table_finder
from mr2sls.files.text.short_header import Row
from mr2sls.files.text.table_finder import TableLayout

_CONTAINER = bytes.fromhex("d0cf11e0a1b11ae1")  # holds an .xls workbook, or an encrypted .xlsx one
_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")
#: The workbook's opening record, perhaps one for write protection, and then the one for a password.
_ENCRYPTED_XLS = rb"(?s)\x09\x08(\x10\0\0\x06\x05\0.{12}|\x08\0\0\x05\x05\0.{4})(\x86\0\0\0)?\x2f\0"
#: A cell's text before and after its style, and its value.
_FORMATTED_NUMBER = (
    rb'(<c [^>]*?)\bs="\d+"([^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>(-?[\d.]+(?:[Ee][-+]?\d+)?)<)'
)


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open a workbook as one table for each sheet that has one."""
    from python_calamine import CalamineError, CalamineWorkbook

    _refuse_encrypted(path)
    with path.open("rb") as file, signs_of_damage(CalamineError):
        workbook = CalamineWorkbook.from_filelike(file)  # so that the content decides its format
    found, faults = {}, []
    for name in find_sheets(workbook.sheet_names, options.sheet or "") or workbook.sheet_names:
        try:
            with signs_of_damage(CalamineError, OSError):
                grid = _grid(workbook, name, path)
            found[name] = _sheet_as_table(grid, wanted, options)
        except InputError as error:  # an empty sheet matters only if there is no other
            faults.append(f"In sheet {name!r}: {error}")
    if faults and not found:
        raise InputError(faults[0])
    return found


def _grid(workbook: Any, name: str, path: Path) -> list[list[Any]]:
    """Return a sheet's cells. A number that is too large for a duration stays a number."""
    with suppress(OverflowError):
        return workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    with suppress(OverflowError, zipfile.BadZipFile):
        copy = workbook.from_filelike(_without_formats_of_large_numbers(path))
        return copy.get_sheet_by_name(name).to_python(skip_empty_area=False)
    raise InputError("A number is too large for its format as a time. Format it as a number.")


def _without_formats_of_large_numbers(path: Path) -> io.BytesIO:
    """Return a copy of an .xlsx workbook in which no cell beyond the longest duration has one."""

    def unformatted(cell: re.Match[bytes]) -> bytes:
        return cell[1] + cell[2] if abs(float(cell[3])) >= timedelta.max.days else cell[0]

    copy = io.BytesIO()
    with zipfile.ZipFile(path) as parts, zipfile.ZipFile(copy, "w") as new:
        for part in parts.namelist():
            new.writestr(part, re.sub(_FORMATTED_NUMBER, unformatted, parts.read(part)))
    copy.seek(0)
    return copy


def _sheet_as_table(
    grid: list[list[Any]], wanted: Collection[str], options: ReadOptions
) -> StoredTable:
    rows = [
        (number, list(map(_value, cells)))
        for number, cells in enumerate(grid, 1)
        if any(str(cell).strip() for cell in cells)
    ]
    head = table_finder.first_rows(rows, options.header_row)
    layout = table_finder.find_layout(head, wanted, options)
    load = partial(_load, rows, layout)
    hint, describe = layout.header_hint(wanted), partial(table_finder.describe_row, rows)
    return StoredTable(layout.names, load, TypeInfo.BY_CELL, hint=hint, describe_row=describe)


def _refuse_encrypted(path: Path) -> None:
    """Refuse a password-protected workbook, which the parser would report as damaged."""
    with path.open("rb") as file:
        data = file.read() if file.read(len(_CONTAINER)) == _CONTAINER else b""
    # The container's list of parts has entries of 128 bytes; a cell's text could match elsewhere.
    listed = (found.start() + len(_CONTAINER) for found in re.finditer(_ENCRYPTED_XLSX, data))
    if any(at % 128 == 0 for at in listed) or re.search(_ENCRYPTED_XLS, data):
        raise InputError(
            "The workbook is password-protected. Open it in Excel, and save a copy without the "
            "password or as CSV."
        )


def _load(rows: list[Row], layout: TableLayout, positions: Collection[int]) -> LoadedColumns:
    layout.check_descriptions(positions)
    body, warnings = layout.without_footer([r for r in rows if r[0] > layout.last_heading_row])
    numbers, by_column = table_finder.by_column(body, positions)
    columns = [pd.Series(cells, numbers, object) for cells in by_column]
    return LoadedColumns(columns, layout.warnings + warnings)


def _value(cell: Any) -> Any:
    """Return a cell as a number or text. Excel has only doubles, so 7.0 becomes 7."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < LONG_INTEGER else cell
    if isinstance(cell, timedelta):
        return spell_duration(cell)
    return cell if isinstance(cell, int) else str(cell)
