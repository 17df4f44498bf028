"""Stata, SPSS and SAS files. Labelled values and dates stay the numbers that are stored."""

from pathlib import Path
from typing import Any

import pandas as pd

from replication.files.options import ReadOptions, Wanted
from replication.files.table import Table, numbered

_FUNCTIONS = {
    "dta": "read_dta",
    "sav": "read_sav",
    "zsav": "read_sav",
    "por": "read_por",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}
_XPT_RECORD = 80


def tables(path: Path, columns: Wanted, options: ReadOptions) -> dict[str, Table]:
    import pyreadstat

    extension = path.name.lower().rpartition(".")[2]
    function = getattr(pyreadstat, _FUNCTIONS[extension])
    # A transport file states no row count, so its length is the only sign of a cut.
    if extension == "xpt" and path.stat().st_size % _XPT_RECORD:
        raise EOFError("its last record is incomplete")

    def read(**what: Any) -> tuple[pd.DataFrame, Any]:
        what["disable_datetime_conversion"] = True
        if options.encoding:
            return function(str(path), encoding=options.encoding, **what)
        try:
            return function(str(path), **what)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            if extension == "por":
                raise
            # Old labels often survive as Latin-1 in a file that declares UTF-8.
            return function(str(path), encoding="latin1", **what)

    header = read(metadataonly=True)[1]

    def load(positions: list[int]) -> list[pd.Series]:
        names = [header.column_names[at] for at in positions]
        frame, meta = read(usecols=list(dict.fromkeys(names)))
        if len(frame) < (header.number_rows or 0):
            raise EOFError(f"{len(frame):,} of {header.number_rows:,} rows")
        # Integers with missing values arrive as objects.
        numbers = {
            name: float
            for name in names
            if frame[name].dtype == object and meta.readstat_variable_types[name] != "string"
        }
        frame = frame.astype(numbers)
        return [numbered(frame[name]) for name in names]

    return {"": Table(header.column_names, load)}
