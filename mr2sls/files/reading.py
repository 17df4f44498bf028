"""Read a data file of any format into a frame, and report any failure in one line."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mr2sls.errors import DamagedFileError, EstimationWarning, InputError, Warnings
from mr2sls.files import summary_rows
from mr2sls.files.cells import numerals
from mr2sls.files.cells.cell_types import with_types
from mr2sls.files.column_use import VALUE, ColumnUses
from mr2sls.files.formats import format_of
from mr2sls.files.options import ReadOptions
from mr2sls.files.stored_table import LoadedColumns, choose_table


@dataclass(frozen=True)
class DataFile:
    """The path of a file, and the command's flags for it. A call from Python has no flags."""

    path: Path
    flags: ReadOptions | None = None
    in_memory: bool = False  #: Whether even Parquet is to be loaded whole.


class OpenFile:
    """A file whose column names are known, and whose rows have not been read yet.

    The `wanted` names help to find the right sheet, delimiter and header row.
    """

    def __init__(self, file: DataFile, wanted: Collection[str]) -> None:
        self._file = file
        self._options = file.flags or ReadOptions()
        self._format_name = "data"
        with self._reporting_errors():
            file_format = format_of(file.path)
            self._format_name = file_format.name
            self._options.check(file_format.options, file_format.name)
            tables = file_format.open(file.path, wanted, self._options)
            self._table = choose_table(tables, wanted, self._options.sheet)
        self.names = [name for name in self._table.names if name]

    def read(self, uses: ColumnUses) -> tuple[pd.DataFrame, Warnings]:
        """Return the named columns, each with the type that its use calls for, and any warnings.

        The frame's index holds the row numbers that the user's own program shows.
        """
        with self._reporting_errors():
            positions = dict(zip(uses, self._table.positions(uses), strict=True))
            use_at = {at: uses[name] for name, at in positions.items()}
            loaded = self._table.load(use_at)
            column_at = dict(zip(use_at, loaded.columns, strict=True))
            stored = {name: column_at[at] for name, at in positions.items()}
            frame, type_warnings = self._typed_body(stored, uses, loaded)
            if uses and frame.empty:
                raise InputError("The file has column names but no rows. Save the data again.")
        found = [*loaded.warnings, *type_warnings]
        if loaded.code_page_assumed:
            found += _code_page_warning(frame)
        return frame, tuple(map(self._warning_with_path, dict.fromkeys(found)))

    def _typed_body(
        self, stored: dict[str, pd.Series], uses: ColumnUses, loaded: LoadedColumns
    ) -> tuple[pd.DataFrame, Warnings]:
        """Give the columns their types, without any closing block of summary rows."""

        def typed(rows: int | None = None) -> tuple[pd.DataFrame, Warnings]:
            columns = {name: cells.iloc[:rows] for name, cells in stored.items()}
            return with_types(columns, uses, self._options, self._table, loaded.decimal_marks)

        if loaded.fault and not stored:
            raise loaded.fault[1]
        if not self._table.describe_row or not stored:
            return typed()
        used = [name for name in stored if uses[name].as_numbers]
        try:
            whole = typed()
            numbers = [whole[0][name] for name in used if whole[0][name].dtype.kind in "iuf"]
        except InputError:  # the cell at fault may be the label of a summary, or a note under it
            mark = self._options.decimal
            whole, numbers = None, [numerals.where_possible(stored[name], mark) for name in used]
        rows = next(iter(stored.values())).index
        body, found = summary_rows.find(numbers, rows, self._table.describe_row)
        if loaded.fault and loaded.fault[0] <= rows[body - 1]:
            raise loaded.fault[1]
        frame, type_warnings = whole if whole and body == len(rows) else typed(body)
        return frame, found + type_warnings

    def _warning_with_path(self, warning: EstimationWarning) -> EstimationWarning:
        named = copy(warning)
        named.args = (self._with_path(str(warning)),)
        return named

    def _with_path(self, message: str) -> str:
        """Put the path before a message. If it names a flag, tell a caller in Python what to do."""
        if self._file.flags is None and re.search(r" --[a-z]", message):
            message += " Only `mr2sls fit` takes flags. In Python, read the file with pandas first."
        return f"{self._file.path}: {message}"

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        """Turn what can go wrong with a file into an `InputError`. Our own bugs pass through."""
        try:
            yield
        except (InputError, DamagedFileError, OSError, MemoryError) as error:
            raise InputError(self._with_path(self._explain(error))) from None

    def _explain(self, error: Exception) -> str:
        """Return the cause of an error and its remedy, in the user's terms."""
        detail = " ".join(str(error).split())[:100]
        if isinstance(error, DamagedFileError):
            return (
                f"The file is cut short, damaged or not in {self._format_name} format ({detail}). "
                "Save or download it again."
            )
        if isinstance(error, PermissionError):
            return (
                "Permission to read the file is denied. Check its permissions, or close the "
                "program that has it open."
            )
        if isinstance(error, OSError):
            return f"The file cannot be read ({detail}). Check the path and the disk."
        if isinstance(error, MemoryError):
            return (
                "The file is damaged, or too large for memory. Save only the columns that you need."
            )
        return str(error)


def read_table(
    path: Path, columns: Sequence[str] | ColumnUses, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Read columns from a file, and issue its warnings. Bare names are read as values."""
    uses = columns if isinstance(columns, Mapping) else dict.fromkeys(columns, VALUE)
    frame, found = OpenFile(DataFile(Path(path), options or ReadOptions()), uses).read(uses)
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return frame


def column_names(path: Path) -> list[str]:
    """Return the names of a file's columns. For Stata, SPSS and SAS files, no rows are read."""
    return OpenFile(DataFile(path, ReadOptions()), ()).names


def _code_page_warning(frame: pd.DataFrame) -> Warnings:
    """Warn of an assumed code page only if the frame has accented text, as no number can change."""
    for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
        for value in map(str, column.dropna().unique()):
            if not value.isascii():
                message = (
                    "The file is not UTF-8 and was read as Western European, which gives "
                    f"{value!r} in column {name!r}. If that looks wrong, set --encoding."
                )
                return (EstimationWarning(message, code="encoding_assumed"),)
    return ()
