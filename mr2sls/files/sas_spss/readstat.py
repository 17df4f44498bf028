"""Read SPSS and SAS files with pyreadstat, and any Stata file whose header `stata` does not know.

Labelled values and dates stay the numbers that the file stores.
"""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import pandas as pd

from mr2sls.errors import DamagedFileError, InputError, Warnings, signs_of_damage
from mr2sls.files.decoding import decoded
from mr2sls.files.options import ReadOptions
from mr2sls.files.sas_spss import xport
from mr2sls.files.stored_table import (
    LoadedColumns,
    StoredTable,
    by_unique_name,
    indexed_from_one,
)

_FUNCTIONS = {
    "dta": "read_dta",
    "sav": "read_sav",
    "zsav": "read_sav",
    "por": "read_por",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}
#: This is the record of an SPSS file's header that names its encoding.
_SPSS_ENCODING = re.compile(
    rb"(?s)\x07\0\0\0\x14\0\0\0\x01\0\0\0(?P<length>.)\0\0\0(?P<name>[\w-]+)"
)
_LONGEST_HEADER = 2**26


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open a file as one table, or a SAS transport file as one table for each member."""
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
    """Open a file, or a member of a transport file, by reading its header."""
    reader = _Reader(source, extension, options.encoding)
    header, names = reader.read_header()

    def load(positions: Collection[int]) -> LoadedColumns:
        columns = reader.columns(list(positions))
        rows = min(map(len, columns), default=header.number_rows or 0)
        if rows < (header.number_rows or 0):
            raise DamagedFileError(f"it has only {rows:,} of {header.number_rows:,} rows")
        warnings: Warnings = ()
        if isinstance(source, io.BytesIO):  # a member of a SAS transport file
            width = sum(header.variable_storage_width.values())
            rows, warnings = xport.without_padding(source.getvalue(), rows, width)
        return LoadedColumns([indexed_from_one(column[:rows]) for column in columns], warnings)

    return StoredTable(names, load)


@dataclass
class _Reader:
    """A wrapper of pyreadstat that survives a badly encoded cell or label.

    pyreadstat gives up on the whole file at such a cell. The file is then read again as Latin-1, in
    which each byte is one character, and each text is decoded alone. Stata files are read in that
    way from the start. SPSS's portable files cannot be, as they take no encoding.
    """

    source: Path | io.BytesIO
    extension: str
    encoding: str | None
    as_latin1: bool = False
    raw_names: list[str] = field(default_factory=list)  #: The names as pyreadstat now gives them.

    def read_header(self) -> tuple[Any, list[str]]:
        """Return pyreadstat's description of the file, and the decoded names of the columns.

        It also records the file's encoding and the names that `columns` must ask for.
        """
        # Old Stata files do not say what their encoding is, and pyreadstat would assume one.
        self.as_latin1 |= self.extension == "dta"
        try:
            header = self._read(metadataonly=True)[1]
        except DamagedFileError:
            if not self._switch_to_latin1():
                raise
            return self.read_header()
        if not self.as_latin1:
            self.encoding = self.encoding or header.file_encoding
        self.raw_names = header.column_names
        return header, [self._decode(name or "") for name in self.raw_names]

    def columns(self, positions: Collection[int]) -> list[pd.Series]:
        """Read the columns at these positions."""
        names = [self.raw_names[at] for at in positions]
        try:
            frame, header = self._read(usecols=list(dict.fromkeys(names)))
        except DamagedFileError:
            if not self._switch_to_latin1():
                raise
            self.read_header()  # as Latin-1, the names are spelt otherwise
            return self.columns(positions)
        if not set(names) <= set(frame.columns):
            raise DamagedFileError("a column that its header names is missing")
        if self._is_stata_5_or_earlier():  # pyreadstat does not know their missing double
            frame = frame.replace(2.0**333, float("nan"))
        kinds = header.readstat_variable_types
        return [
            frame[name].map(cache(self._decode), na_action="ignore")
            if self.as_latin1 and kinds[name] == "string"
            else _in_stored_type(frame[name], kinds[name])
            for name in names
        ]

    def _is_stata_5_or_earlier(self) -> bool:
        if self.extension != "dta" or not isinstance(self.source, Path):
            return False
        with self.source.open("rb") as file:
            return 102 <= file.read(1)[0] <= 105

    def _switch_to_latin1(self) -> bool:
        """Read as Latin-1 from now on. Return False if that was tried already or is impossible."""
        if self.as_latin1 or self.extension == "por":
            return False
        if not self.encoding and isinstance(self.source, Path):
            self.encoding = _declared_encoding(self.source, self.extension)
        self.as_latin1 = True
        return True

    def _decode(self, text: str) -> str:
        return decoded(text.encode("latin-1", "replace"), self.encoding) if self.as_latin1 else text

    def _read(self, **what: Any) -> tuple[pd.DataFrame, Any]:
        """Call the function of pyreadstat that reads this extension."""
        import pyreadstat

        if isinstance(self.source, io.BytesIO):
            self.source.seek(0)
        if self.extension != "por":
            what["encoding"] = "latin1" if self.as_latin1 else self.encoding
        file = str(self.source) if isinstance(self.source, Path) else self.source
        function = getattr(pyreadstat, _FUNCTIONS[self.extension])
        errors = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, IndexError)
        with signs_of_damage(*errors), catch_warnings(action="ignore"):
            return function(file, disable_datetime_conversion=True, **what)


def _declared_encoding(path: Path, extension: str) -> str | None:
    """Find the encoding that a file's header names, when pyreadstat cannot read that header."""
    with path.open("rb") as file:
        header = file.read(_LONGEST_HEADER)
    if extension == "sas7bdat":
        from pandas.io.sas.sas_constants import encoding_names, encoding_offset

        code = header[encoding_offset : encoding_offset + 1]
        return encoding_names.get(ord(code)) if code else None
    declared = _SPSS_ENCODING.search(header)
    return declared["name"][: ord(declared["length"])].decode() if declared else None


def _in_stored_type(column: pd.Series, kind: str) -> pd.Series:
    """Return a column in the type that the file stores, which pyreadstat calls `kind`.

    Its "float" is single precision, which it has widened. It gives an integer column with missing
    values as Python objects.
    """
    if kind == "float":
        return column.astype("float32")
    return column.astype(float) if column.dtype == object and kind != "string" else column
