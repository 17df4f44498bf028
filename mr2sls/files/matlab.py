"""Read MATLAB workspaces, in which each variable is a column."""

import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mr2sls.errors import DamagedFileError, InputError, signs_of_damage
from mr2sls.files.options import ReadOptions
from mr2sls.files.stored_table import LoadedColumns, StoredTable, indexed_from_one


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open a workspace as one table, without reading its variables yet."""
    from scipy.io import matlab

    def parsed(function: Callable[..., Any], **arguments: Any) -> Any:
        # SciPy has no one class of error for bytes that it cannot read.
        kinds = (matlab.MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error)
        with path.open("rb") as file, signs_of_damage(*kinds):
            return function(file, **arguments)

    version = parsed(matlab.matfile_version)[0]
    if version == 2:
        raise InputError("MATLAB's format 7.3 is not supported. Save the file with -v7.")
    if version == 1:
        _check_length(path)
    classes = {name: kind for name, _, kind in parsed(matlab.whosmat)}
    names = list(classes)

    def load(positions: Collection[int]) -> LoadedColumns:
        chosen = [names[at] for at in positions]
        variables = parsed(matlab.loadmat, variable_names=chosen)
        loaded = [_column(name, variables.get(name), classes[name]) for name in chosen]
        for name, column in zip(chosen, loaded, strict=True):
            if len(column) != len(loaded[0]):
                raise InputError(
                    f"{chosen[0]!r} has {len(loaded[0]):,} values but {name!r} has "
                    f"{len(column):,}. Use variables of the same length."
                )
        return LoadedColumns(loaded)

    return {"": StoredTable(names, load)}


def _column(name: str, value: object, kind: str) -> pd.Series:
    """Return a variable of this MATLAB class as a column, or refuse one that is not a vector."""
    if (
        not isinstance(value, np.ndarray)
        or value.dtype.kind not in "biuf"
        or value.squeeze().ndim > 1
    ):
        raise InputError(
            f"{name!r} is not a vector of real numbers. Save each column as a variable of its own."
        )
    # MATLAB stores whole doubles in the smallest type that fits, where arithmetic would overflow.
    if kind == "single":
        return indexed_from_one(value.ravel().astype(np.float32))
    wide = value.dtype.kind in "iu" and value.dtype.itemsize == 8
    return indexed_from_one(value.ravel().astype(value.dtype.newbyteorder("=") if wide else float))


def _check_length(path: Path) -> None:
    """Refuse a file that is cut short. SciPy would miss a cut in a variable that it skips."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order: Literal["little", "big"] = "little" if file.read(128).endswith(b"IM") else "big"
        end = 128
        while end < size:  # each variable starts with four bytes of type and four of length
            file.seek(end + 4)
            end += 8 + int.from_bytes(file.read(4), order)
    if end > size:
        raise DamagedFileError("its last variable is incomplete")
