"""A table whose names are known and whose columns are yet to be read."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import pandas as pd

from replication.errors import InputError, listing, unknown_column
from replication.files.options import ColumnUse

_SHOWN = 200  # characters of a name in a message: with the wrong delimiter it is a whole line


def normalize_name(name: object) -> str:
    """A name as it is compared: trimmed, in Unicode NFC, with any run of blanks as one space."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def matches(columns: Iterable[str], names: Iterable[str]) -> tuple[int, int]:
    """How many of the columns are among the tidy names: in any letter case, and exactly."""
    wanted, names = set(map(normalize_name, columns)), set(names)
    folded = set(map(str.casefold, names))
    return sum(column.casefold() in folded for column in wanted), len(wanted & names)


def position(column: str, names: Sequence[str], wanted: Collection[str], where: str) -> int:
    """Where a column is: under its exact name, or else under that name in another letter case.

    A name that spells another `wanted` column exactly is taken, so d is not also read as D.
    """
    found = [at for at, name in enumerate(names) if name == column]
    if not found:
        folded = column.casefold()
        found = [at for at, name in enumerate(names) if name.casefold() == folded]
        found = [at for at in found if names[at] not in wanted]
        twins = [name for name in wanted if name.casefold() == folded and name not in names]
        if len(spellings := {names[at] for at in found}) > 1:
            raise InputError(
                f"There is no column {column!r} in {where}, and each of "
                f"{listing(sorted(spellings))} could be meant. Spell it as in the file."
            )
        if found and len(twins) > 1:
            raise InputError(
                f"{listing(sorted(twins))} could each mean the column {names[found[0]]!r} of "
                f"{where}. Spell it as in the file."
            )
    if not found:
        raise unknown_column(column, [name[:_SHOWN] for name in names if name], where)
    if len(found) > 1:
        raise InputError(
            f"The name {names[found[0]]!r} heads both column {found[0] + 1} and column "
            f"{found[1] + 1} of {where}. Rename one of them."
        )
    return found[0]


def numbered(values: object) -> pd.Series:
    """A column indexed by observation, counting from 1."""
    column = pd.Series(values, copy=False)
    column.index = pd.RangeIndex(1, len(column) + 1)
    return column


class TypeInfo(Enum):
    """What a format says about whether digits are numbers or text."""

    NONE = auto()
    BY_CELL = auto()
    BY_COLUMN = auto()


@dataclass
class StoredTable:
    names: list[str]
    load: Callable[
        [dict[int, ColumnUse]], list[pd.Series]
    ]  # columns by position, indexed by row number
    delimiter: str | None = None
    proven_marks: set[str] = field(default_factory=set)  # of the columns loaded as numbers
    advice: str = ""  # what else to try when a name is not found
    code_page_assumed: bool = False
    cautions: list[str] = field(default_factory=list)  # become warnings
    types: TypeInfo = TypeInfo.BY_COLUMN
    nested: bool = False  # inside a list, and so second to a table that the file itself names

    def __post_init__(self) -> None:
        self.names = [normalize_name(name) for name in self.names]

    @property
    def usual_decimal(self) -> str | None:
        """Semicolons separate cells where the comma is the decimal mark."""
        return self.delimiter and ("," if self.delimiter == ";" else ".")

    def positions(self, columns: Collection[str]) -> list[int]:
        wanted = list(dict.fromkeys(map(normalize_name, columns)))
        try:
            return [
                position(normalize_name(column), self.names, wanted, "the file")
                for column in columns
            ]
        except InputError as error:
            raise InputError(f"{error} {self.advice.strip()}".strip()) from None


def by_unique_name(tables: Iterable[tuple[str, StoredTable]]) -> dict[str, StoredTable]:
    """A repeated name gets a number, so that no table hides another."""
    found: dict[str, StoredTable] = {}
    for number, (name, table) in enumerate(tables, 1):
        found[f"{name}#{number}" if name in found else name] = table
    return found


def choose(
    tables: dict[str, StoredTable], columns: Collection[str], sheet: str | None
) -> StoredTable:
    """The sheet or data frame that is named, or else the only one that has the columns."""
    if not tables:
        raise InputError("The file holds no table of data. Check that it is the right file.")
    if sheet is not None:
        if len(best := named(tables, sheet)) == 1:
            return tables[best[0]]
        raise InputError(f"There is no table {sheet!r}. Give --sheet one of {listing(tables, 12)}.")
    scores = {name: (matches(columns, t.names), not t.nested) for name, t in tables.items()}
    top = max(scores.values())
    best = [name for name in tables if scores[name] == top]
    if len(best) > 1:
        raise InputError(f"The file holds the tables {listing(best, 12)}. Choose one with --sheet.")
    return tables[best[0]]


def named(names: Collection[str], sheet: str) -> list[str]:
    """The names that --sheet can mean: exactly, or else in another letter case."""
    exact = [name for name in names if normalize_name(name) == normalize_name(sheet)]
    return exact or [
        name
        for name in names
        if normalize_name(name).casefold() == normalize_name(sheet).casefold()
    ]
