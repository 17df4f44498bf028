"""Stata, SPSS and SAS files. Labelled values and dates stay the numbers that are stored."""

import io
from pathlib import Path
from typing import Any

import pandas as pd

from replication.errors import InputError
from replication.files import stata, xport
from replication.files.options import ReadOptions, Wanted
from replication.files.table import Table, by_unique_name, numbered

_FUNCTIONS = {
    "dta": "read_dta",
    "sav": "read_sav",
    "zsav": "read_sav",
    "por": "read_por",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}


def tables(path: Path, columns: Wanted, options: ReadOptions) -> dict[str, Table]:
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


def _table(source: Path | io.BytesIO, extension: str, options: ReadOptions) -> Table:
    import pyreadstat

    def attempt(**what: Any) -> tuple[pd.DataFrame, Any]:
        if isinstance(source, io.BytesIO):
            source.seek(0)
        file = str(source) if isinstance(source, Path) else source
        function = getattr(pyreadstat, _FUNCTIONS[extension])
        return function(file, disable_datetime_conversion=True, **what)

    def read(**what: Any) -> tuple[pd.DataFrame, Any]:
        if options.encoding:
            return attempt(encoding=options.encoding, **what)
        try:
            return attempt(**what)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if extension == "por":
                raise
            # Old labels often survive as Latin-1 in a file that declares UTF-8.
            return attempt(encoding="latin1", **what)

    header = read(metadataonly=True)[1]

    def load(positions: list[int]) -> list[pd.Series]:
        if isinstance(source, Path) and extension == "dta":
            records = stata.records(source, len(header.column_names), header.number_rows)
            if records and all(map(records.has, positions)):
                return list(map(numbered, records.columns(positions, options.encoding)))
        names = [header.column_names[at] for at in positions]
        frame, meta = read(usecols=list(dict.fromkeys(names)))
        if len(frame) < (header.number_rows or 0):
            raise EOFError(f"{len(frame):,} of {header.number_rows:,} rows")
        return [
            numbered(_stored(frame[name], meta.readstat_variable_types[name])) for name in names
        ]

    return Table(header.column_names, load)


def _stored(column: pd.Series, kind: str) -> pd.Series:
    """pyreadstat widens single precision, and gives integers with missing values as objects."""
    if kind == "float":
        return column.astype("float32")
    return column.astype(float) if column.dtype == object and kind != "string" else column
