"""From a path to a frame, with every failure as one line that names the file."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from replication.errors import DamagedFileError, EstimationWarning, InputError
from replication.files.cell_types import typed
from replication.files.formats import format_of
from replication.files.options import ReadOptions, Use, Wanted
from replication.files.table import Table, choose

_DEFAULTS = ReadOptions()


def read_table(
    path: Path,
    columns: Sequence[str],
    *,
    labels: Collection[str] = (),
    texts: Collection[str] = (),
    options: ReadOptions = _DEFAULTS,
) -> pd.DataFrame:
    """The file's `columns`, indexed by the row number that the user's own program shows.

    `labels` are the columns used only as categories or ids. They may hold any text, and come back
    as numbers only if the file does not store them as text and distinct ids stay distinct. Those
    that are also among `texts` are compared with text, and so keep the spelling of a text file.
    """
    wanted = {
        name: Use.VALUE if name not in labels else Use.TEXT if name in texts else Use.LABEL
        for name in columns
    }
    with _opened(path, wanted, options) as table:
        stored = table.load(table.positions(wanted))
        frame = pd.DataFrame(
            {
                name: typed(cells.rename(name), use, options, table)
                for (name, use), cells in zip(wanted.items(), stored, strict=True)
            },
            copy=False,
        )
        if columns and frame.empty:
            raise InputError("The file has column names but no rows. Save the data again.")
    for caution in dict.fromkeys(table.cautions + _code_page_caution(table, frame)):
        warnings.warn(f"{path}: {caution}", EstimationWarning, stacklevel=2)
    return frame


def column_names(path: Path) -> list[str]:
    """The names in the file. For Stata, SPSS and SAS files, no rows are read."""
    with _opened(path, {}, _DEFAULTS) as table:
        return [name for name in table.names if name]


@contextmanager
def _opened(path: Path, columns: Wanted, options: ReadOptions) -> Iterator[Table]:
    kind = "data"
    try:
        with warnings.catch_warnings(action="ignore"):
            file_format = format_of(Path(path))
            kind = file_format.name
            options.check(file_format.options, kind)
            yield choose(file_format.open(Path(path), columns, options), columns, options.sheet)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError:
        raise InputError(
            f"{path}: Permission to read it is denied. Check its rights, or close the program "
            "that has it open."
        ) from None
    except MemoryError:
        raise InputError(
            f"{path}: The file is damaged, or too large for memory. Save just the columns needed."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: It cannot be read ({error}). Check the disk and path.") from None
    except DamagedFileError as error:
        detail = " ".join(str(error).split())[:100]
        raise InputError(
            f"{path}: The file is cut short, damaged or not in {kind} format ({detail}). "
            "Save or download it again."
        ) from error


def _code_page_caution(table: Table, frame: pd.DataFrame) -> list[str]:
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
