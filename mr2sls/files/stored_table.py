"""What each format's reader returns: tables whose names are known, and which load on demand."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto

import pandas as pd

from mr2sls.errors import InputError, Warnings, listing
from mr2sls.files.column_use import ColumnUse
from mr2sls.files.names import count_matches, find_column, find_sheets, normalize_name

#: The number of a row, and the error to raise if that row is part of the table.
Fault = tuple[int, InputError]


class TypeInfo(Enum):
    """How much a format records about whether digits are a number or text."""

    NONE = auto()  #: as in CSV
    BY_CELL = auto()  #: as in Excel
    BY_COLUMN = auto()  #: as in Stata


@dataclass(frozen=True)
class LoadedColumns:
    """Columns as the file stores them, and what the reader learned while it loaded them."""

    columns: list[pd.Series]  #: Each is indexed by the row numbers that the user's program shows.
    warnings: Warnings = ()
    #: The decimal marks of the columns that the reader has already converted to numbers.
    decimal_marks: frozenset[str] = frozenset()
    code_page_assumed: bool = False  #: The text was not UTF-8, and was read as Western European.
    fault: Fault | None = None  #: A malformed row near the end, which may be under the totals.


@dataclass
class StoredTable:
    """One table in a file, such as a sheet of a workbook."""

    names: list[str]
    #: It takes the wanted columns' uses by position, and returns those columns in that order. Most
    #: formats ignore the uses, and take the dict as a collection of positions.
    load: Callable[[dict[int, ColumnUse]], LoadedColumns]
    type_info: TypeInfo = TypeInfo.BY_COLUMN  #: The default suits any format with typed columns.
    delimiter: str | None = None
    hint: str = ""  #: What else the user might try when a name is not found.
    #: It names a row for a message. Only formats in which people add summary rows have it.
    describe_row: Callable[[int], str] | None = None
    nested: bool = False  #: It is inside an R list, so a table at the top level is preferred.

    def __post_init__(self) -> None:
        self.names = [normalize_name(name) for name in self.names]

    @property
    def usual_decimal(self) -> str | None:
        """The decimal mark that goes with the delimiter: a comma for semicolons, else a point."""
        return self.delimiter and ("," if self.delimiter == ";" else ".")

    def positions(self, columns: Collection[str]) -> list[int]:
        """Return the position of each named column."""
        wanted = list(map(normalize_name, columns))
        try:
            return [find_column(column, self.names, wanted, "the file") for column in wanted]
        except InputError as error:
            raise InputError(f"{error} {self.hint.strip()}".strip()) from None


def indexed_from_one(values: object) -> pd.Series:
    """Return the values as a column whose rows are numbered from 1."""
    column = pd.Series(values, copy=False)
    column.index = pd.RangeIndex(1, len(column) + 1)
    return column


def by_unique_name(tables: Iterable[tuple[str, StoredTable]]) -> dict[str, StoredTable]:
    """Return the tables by name. A repeated name gets a number, so that none hides another."""
    found: dict[str, StoredTable] = {}
    for number, (name, table) in enumerate(tables, 1):
        found[f"{name}#{number}" if name in found else name] = table
    return found


def choose_table(
    tables: dict[str, StoredTable], columns: Collection[str], sheet: str | None
) -> StoredTable:
    """Return the table that --sheet names, or else the one that has the most of the `columns`."""
    if not tables:
        raise InputError("The file holds no table of data. Check that it is the right file.")
    if sheet is not None:
        if len(best := find_sheets(tables, sheet)) == 1:
            return tables[best[0]]
        raise InputError(
            f"There is no table {sheet!r}. Set --sheet to one of {listing(tables, 12)}."
        )
    scores = {
        name: (count_matches(columns, table.names), not table.nested)
        for name, table in tables.items()
    }
    top = max(scores.values())
    best = [name for name in tables if scores[name] == top]
    if len(best) > 1:
        raise InputError(f"The file holds the tables {listing(best, 12)}. Choose one with --sheet.")
    return tables[best[0]]
