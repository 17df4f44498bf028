"""SPSS, SAS and the oldest Stata files. Labelled values and dates stay the stored numbers."""

import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from replication.errors import DamagedFileError, InputError, signs_of_damage
from replication.files import xport
from replication.files.decoding import decoded
from replication.files.options import ReadOptions
from replication.files.table import StoredTable, by_unique_name, numbered

_FUNCTIONS = {
    "dta": "read_dta",
    "sav": "read_sav",
    "zsav": "read_sav",
    "por": "read_por",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}
#: The record of an SPSS file's header that names its encoding: the name's length, and the name.
_SPSS_ENCODING = re.compile(rb"(?s)\x07\0\0\0\x14\0\0\0\x01\0\0\0(.)\0\0\0([\w-]+)")
_LONGEST_HEADER = 2**26


def tables(path: Path, columns: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    extension = path.name.lower().rpartition(".")[2]
    if extension == "xpt":
        members = xport.members(path)
        return by_unique_name((name, _table(data, "xpt", options)) for name, data in members)
    with path.open("rb") as file:
        if file.read(20)[8:] == b"ENCRYPTEDSAV":
            raise InputError(
                "The file is password-protected. Open it in SPSS, and save a copy without the "
                "password."
            )
    return {"": _table(path, extension, options)}


def _table(source: Path | io.BytesIO, extension: str, options: ReadOptions) -> StoredTable:
    reader = _Reader(source, extension, options.encoding)
    header, names = reader.header()

    def load(positions: Collection[int]) -> list[pd.Series]:
        columns = reader.columns(list(positions))
        rows = min(map(len, columns), default=header.number_rows or 0)
        if rows < (header.number_rows or 0):
            raise DamagedFileError(f"{rows:,} of {header.number_rows:,} rows")
        if isinstance(source, io.BytesIO):
            width = sum(header.variable_storage_width.values())
            rows, cautions = xport.without_padding(source.getvalue(), rows, width)
            table.cautions += cautions
        return [numbered(column[:rows]) for column in columns]

    table = StoredTable(names, load)
    return table


@dataclass
class _Reader:
    """pyreadstat gives up on a whole file at one bad cell or label.

    The file is then read as Latin-1, which passes its bytes on, and each text is decoded alone.
    """

    source: Path | io.BytesIO
    extension: str
    encoding: str | None
    as_bytes: bool = False
    spelt: list[str] = field(default_factory=list)  #: the names as pyreadstat now gives them

    def header(self) -> tuple[Any, list[str]]:
        # Old Stata files do not say what their encoding is, and pyreadstat would assume one.
        self.as_bytes |= self.extension == "dta"
        try:
            header = self._read(metadataonly=True)[1]
        except DamagedFileError:
            if not self._turn_to_bytes():
                raise
            return self.header()
        if not self.as_bytes:
            self.encoding = self.encoding or header.file_encoding
        self.spelt = header.column_names
        return header, [self._text(name or "") for name in self.spelt]

    def columns(self, positions: Collection[int]) -> list[pd.Series]:
        names = [self.spelt[at] for at in positions]
        try:
            frame, header = self._read(usecols=list(dict.fromkeys(names)))
        except DamagedFileError:
            if not self._turn_to_bytes():
                raise
            self.header()
            return self.columns(positions)
        if not set(names) <= set(frame.columns):
            raise DamagedFileError("a column of its header is absent")
        kinds = header.readstat_variable_types
        return [
            frame[name].map(cache(self._text), na_action="ignore")
            if self.as_bytes and kinds[name] == "string"
            else _stored(frame[name], kinds[name])
            for name in names
        ]

    def _turn_to_bytes(self) -> bool:
        """Whether that is a new thing to try. A portable file takes no encoding."""
        if self.as_bytes or self.extension == "por":
            return False
        if not self.encoding and isinstance(self.source, Path):
            with self.source.open("rb") as file:
                declared = _SPSS_ENCODING.search(file.read(_LONGEST_HEADER))
            self.encoding = declared[2][: declared[1][0]].decode() if declared else None
        self.as_bytes = True
        return True

    def _text(self, text: str) -> str:
        return decoded(text.encode("latin-1", "replace"), self.encoding) if self.as_bytes else text

    def _read(self, **what: Any) -> tuple[pd.DataFrame, Any]:
        import pyreadstat

        if isinstance(self.source, io.BytesIO):
            self.source.seek(0)
        if self.extension != "por":
            what["encoding"] = "latin1" if self.as_bytes else self.encoding
        file = str(self.source) if isinstance(self.source, Path) else self.source
        function = getattr(pyreadstat, _FUNCTIONS[self.extension])
        kinds = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, IndexError)
        with signs_of_damage(*kinds), warnings.catch_warnings(action="ignore"):
            return function(file, disable_datetime_conversion=True, **what)


def _stored(column: pd.Series, kind: str) -> pd.Series:
    """pyreadstat widens single precision, and gives integers with missing values as objects."""
    if kind == "float":
        return column.astype("float32")
    return column.astype(float) if column.dtype == object and kind != "string" else column
