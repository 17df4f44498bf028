"""Excel workbooks: the stored values, whatever their display format. No formula is run."""

from functools import partial
from pathlib import Path
from typing import Any

from replication.errors import InputError
from replication.files import table_finder
from replication.files.options import ReadOptions, Wanted
from replication.files.table import Table, named


def tables(path: Path, columns: Wanted, options: ReadOptions) -> dict[str, Table]:
    from python_calamine import CalamineWorkbook

    found, faults = {}, []
    with path.open("rb") as file:  # from a stream, the content decides between .xls and .xlsx
        workbook = CalamineWorkbook.from_filelike(file)
    for name in named(workbook.sheet_names, options.sheet or "") or workbook.sheet_names:
        grid = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [
            (number, list(map(_value, cells)))
            for number, cells in enumerate(grid, 1)
            if any(str(cell).strip() for cell in cells)
        ]
        try:
            found[name] = table_finder.table_of(
                partial(iter, rows), columns, options.header_row, all_text=False
            )
        except InputError as error:  # an empty sheet matters only if there is no other
            faults.append(f"In sheet {name!r}: {error}")
    if faults and not found:
        raise InputError(faults[0])
    return found


def _value(cell: Any) -> Any:
    """Excel has only doubles; the whole ones are to read as 7 in names and labels, not 7.0."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    return cell if isinstance(cell, int) else str(cell)
