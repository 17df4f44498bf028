"""The table of file formats, which says which module reads each extension.

To add a format, write a module with a function `tables`, as `matlab` has, and add a row to
`FORMATS`. Parquet is not here, because it is read in batches by `parquet`.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from mr2sls.errors import InputError
from mr2sls.files import excel, matlab, stata
from mr2sls.files.options import ReadOptions
from mr2sls.files.r import frames
from mr2sls.files.sas_spss import readstat
from mr2sls.files.stored_table import StoredTable
from mr2sls.files.text import delimited


@dataclass(frozen=True)
class Format:
    """A file format, and the function that opens it."""

    name: str
    extensions: tuple[str, ...]
    #: It takes the path, the names that the model wants, and the flags. It returns the tables by
    #: name, and a format that holds just one table gives it the name "".
    open: Callable[[Path, Collection[str], ReadOptions], dict[str, StoredTable]]
    options: tuple[str, ...]  #: The fields of `ReadOptions` that apply to it.


_CELLS = ("na", "decimal")  # any format with text columns may hold numbers as text
_ROWS = ("header_row", "skip_rows")
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".psv")
FORMATS = (
    Format(
        "text",
        (*_TEXT, *(extension + ".gz" for extension in _TEXT)),
        delimited.tables,
        (*_CELLS, "encoding", "delimiter", *_ROWS),
    ),
    Format("Excel", (".xlsx", ".xlsm", ".xls"), excel.tables, (*_CELLS, "sheet", *_ROWS)),
    Format("Stata", (".dta",), stata.tables, (*_CELLS, "encoding")),
    Format("SPSS", (".sav", ".zsav"), readstat.tables, (*_CELLS, "encoding")),
    Format("SPSS portable", (".por",), readstat.tables, _CELLS),
    Format("SAS", (".sas7bdat",), readstat.tables, (*_CELLS, "encoding")),
    Format("SAS transport", (".xpt",), readstat.tables, (*_CELLS, "encoding", "sheet")),
    Format("R", (".rda", ".rdata", ".rds"), frames.tables, (*_CELLS, "encoding", "sheet")),
    Format("MATLAB", (".mat",), matlab.tables, ("na",)),
)


def format_of(path: Path) -> Format:
    """Return the format that the file's extension names, or refuse what cannot be a data file."""
    if path.is_dir():
        raise InputError("This is a folder. Name a data file in it.")
    if not path.exists():
        raise InputError("There is no such file. Check the path.")
    for candidate in FORMATS:
        if path.name.lower().endswith(candidate.extensions):
            _check_start(path)
            return candidate
    known = " ".join(e for each in FORMATS for e in each.extensions if not e.endswith(".gz"))
    raise InputError(
        f"The file extension names no known format. Save the data as one of {known} .parquet"
    )


def _check_start(path: Path) -> None:
    """Refuse what a failed download leaves under a data file's name, such as a web page."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError("The file is empty. Save or download it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(
            "This is a Git LFS pointer, not the data. Fetch the data with 'git lfs pull'."
        )
    if re.match(rb"(?is)(\xef\xbb\xbf)?\s*(<[?!].*)?<(!doctype html|html|head|body)\b", start):
        raise InputError(
            "This is a web page (HTML), not a data file. Download the raw file, or save the "
            "page's table as CSV."
        )
