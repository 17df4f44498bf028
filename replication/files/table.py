"""A table whose names are known and whose columns are yet to be read."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from replication.errors import InputError, listing, unknown_column


def tidy(name: object) -> str:
    """A name as it is compared: trimmed, in Unicode NFC, with any run of blanks as one space."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def numbered(values: object) -> pd.Series:
    """A column indexed by observation, counting from 1."""
    column = pd.Series(values)
    return column.set_axis(pd.RangeIndex(1, len(column) + 1))


@dataclass
class Table:
    names: list[str]
    load: Callable[[list[int]], list[pd.Series]]  # columns by position, indexed by row number
    decimal: str | None = None  # the decimal mark that the file as a whole is seen to use
    advice: str = ""  # what else to try when a name is not found
    code_page_assumed: bool = False
    cautions: list[str] = field(default_factory=list)  # become warnings

    def __post_init__(self) -> None:
        self.names = [tidy(name) for name in self.names]

    def position(self, column: str) -> int:
        found = [at for at, name in enumerate(self.names) if name == tidy(column)]
        if not found:
            error = unknown_column(column, filter(None, self.names), "the file")
            raise InputError(f"{error} {self.advice.strip()}".strip())
        if len(found) > 1:
            raise InputError(
                f"The name {column!r} heads both column {found[0] + 1} and column {found[1] + 1}. "
                "Rename one of them."
            )
        return found[0]


def choose(tables: dict[str, Table], columns: Sequence[str], sheet: str | None) -> Table:
    """The sheet or data frame that is named, or else the only one that has the columns."""
    if not tables:
        raise InputError("The file holds no table of data. Check that it is the right file.")
    if sheet is not None:
        for name, table in tables.items():
            if tidy(name) == tidy(sheet):
                return table
        raise InputError(f"There is no table {sheet!r}. Give --sheet one of {listing(tables, 12)}.")
    wanted = set(map(tidy, columns))
    matches = {name: len(wanted.intersection(table.names)) for name, table in tables.items()}
    best = [name for name in tables if matches[name] == max(matches.values())]
    if len(best) > 1:
        raise InputError(f"The file holds the tables {listing(best, 12)}. Choose one with --sheet.")
    return tables[best[0]]
