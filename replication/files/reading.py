"""From a path to a frame, with every failure as one line that names the file."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from replication.errors import DamagedFileError, EstimationWarning, InputError
from replication.files.cell_types import with_types
from replication.files.formats import format_of
from replication.files.options import VALUE, ColumnUses, ReadOptions
from replication.files.table import StoredTable, choose


@dataclass(frozen=True)
class DataFile:
    """A file, and what the command's flags say about it. A call from Python has no `flags`."""

    path: Path
    flags: ReadOptions | None = None


class OpenFile:
    """The table in a file that has the `sought` names. Its columns are yet to be read."""

    def __init__(self, file: DataFile, sought: Collection[str]) -> None:
        self._file, self._options, self._kind = file, file.flags or ReadOptions(), "data"
        with self._reporting():
            file_format = format_of(file.path)
            self._kind = file_format.name
            self._options.check(file_format.options, self._kind)
            tables = file_format.open(file.path, sought, self._options)
            self._table = choose(tables, sought, self._options.sheet)
        self.names = [name for name in self._table.names if name]

    def read(self, uses: ColumnUses) -> tuple[pd.DataFrame, list[str]]:
        """The columns, by the row numbers that the user's own program shows, and any cautions."""
        table = self._table
        with self._reporting():
            positions = dict(zip(uses, table.positions(uses), strict=True))
            needed = {at: uses[name] for name, at in positions.items()}
            loaded = dict(zip(needed, table.load(needed), strict=True))
            stored = {name: loaded[at] for name, at in positions.items()}
            frame = pd.DataFrame(with_types(stored, uses, self._options, table), copy=False)
            if uses and frame.empty:
                raise InputError("The file has column names but no rows. Save the data again.")
        cautions = dict.fromkeys(table.cautions + _code_page_caution(table, frame))
        return frame, list(map(self._about_the_file, cautions))

    def _about_the_file(self, message: str) -> str:
        if self._file.flags is None and re.search(r" --[a-z]", message):
            message += " Only `mr2sls fit` takes flags. In Python, read the file with pandas first."
        return f"{self._file.path}: {message}"

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, DamagedFileError, OSError, MemoryError) as error:
            raise InputError(self._about_the_file(self._explained(error))) from None

    def _explained(self, error: Exception) -> str:
        detail = " ".join(str(error).split())[:100]
        if isinstance(error, DamagedFileError):
            return (
                f"The file is cut short, damaged or not in {self._kind} format ({detail}). Save or "
                "download it again."
            )
        if isinstance(error, PermissionError):
            return (
                "Permission to read it is denied. Check its rights, or close the program that has "
                "it open."
            )
        if isinstance(error, OSError):
            return f"It cannot be read ({detail}). Check the path and the disk."
        if isinstance(error, MemoryError):
            return "The file is damaged, or too large for memory. Save just the columns needed."
        return str(error)


def read_table(
    path: Path, columns: Sequence[str] | ColumnUses, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Open a file and read it, with its cautions as warnings. Mere names are used as values."""
    uses = columns if isinstance(columns, Mapping) else dict.fromkeys(columns, VALUE)
    frame, cautions = OpenFile(DataFile(Path(path), options or ReadOptions()), uses).read(uses)
    for caution in cautions:
        warnings.warn(caution, EstimationWarning, stacklevel=2)
    return frame


def column_names(path: Path) -> list[str]:
    """The names in the file. For Stata, SPSS and SAS files, no rows are read."""
    return OpenFile(DataFile(path, ReadOptions()), ()).names


def _code_page_caution(table: StoredTable, frame: pd.DataFrame) -> list[str]:
    """A wrong code page changes no number, so it matters only if accented text is returned."""
    if table.code_page_assumed:
        for name, column in frame.select_dtypes(exclude=["number", "bool"]).items():
            for value in map(str, column.dropna().unique()):
                if not value.isascii():
                    return [
                        f"The file is not UTF-8 and was read as Western European, which gives "
                        f"{value!r} in column {name!r}. If that is misspelt, set --encoding."
                    ]
    return []
