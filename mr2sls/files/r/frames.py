"""Find the data frames among the objects of an R file, and convert their columns."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mr2sls.errors import DamagedFileError, InputError
from mr2sls.files.options import ReadOptions
from mr2sls.files.r.objects import INTEGER, LIST, LOGICAL, REAL, TEXT, RObject, parse
from mr2sls.files.r.stream import NA_INTEGER
from mr2sls.files.stored_table import (
    LoadedColumns,
    StoredTable,
    by_unique_name,
    indexed_from_one,
)


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open an R file as one table for each data frame: alone, in a workspace, or in a list."""
    saved = parse(path.read_bytes(), options.encoding)
    if not isinstance(saved, dict):
        saved = {path.stem if _is_frame(saved) else "": saved}
    found = []
    for variable, node in saved.items():
        for name, frame in _frames(variable, node):
            names = list(map(str, frame.strings("names")))
            found.append(
                (name, StoredTable(names, partial(_load, frame), nested=frame is not node))
            )
    if not found:
        raise InputError(
            "The file holds no data frame. In R, save one with saveRDS(as.data.frame(x), file)."
        )
    return by_unique_name(found)


def _is_frame(node: RObject) -> bool:
    return node.kind == LIST and "data.frame" in node.strings("class")


def _is_plain_list(node: RObject) -> bool:
    """Return whether it is a list to search. A fitted model is not: it holds only the rows used."""
    classes = node.strings("class")
    return node.kind == LIST and (not classes or classes[0] in ("list", "vctrs_list_of", "by"))


def _frames(name: str, node: RObject) -> Iterator[tuple[str, RObject]]:
    """Yield each data frame in this object, under the name by which R would reach it."""
    if node.kind == LIST and len(node.strings("names")) not in (0, len(node.value)):
        raise DamagedFileError("a list in it has the wrong number of names")
    if _is_frame(node):
        yield name, node
    elif _is_plain_list(node):
        keys = node.strings("names") or [None] * len(node.value)
        for number, (key, item) in enumerate(zip(keys, node.value, strict=True), 1):
            step = f"[[{number}]]" if not key else f"${key}" if name else key
            yield from _frames(name + step, item)


def _load(frame: RObject, positions: Collection[int]) -> LoadedColumns:
    names = frame.strings("names")
    loaded = [_column(str(names[at]), frame.value[at]) for at in positions]
    if len(set(map(len, loaded))) > 1:
        raise DamagedFileError("its columns differ in length")
    return LoadedColumns(loaded)


def _column(name: str, node: RObject) -> pd.Series:
    """Return a vector as a column, or refuse an object that is not a plain vector."""
    classes, shape = node.strings("class"), node.attributes.get("dim")
    if "POSIXlt" in classes:
        raise InputError(f"Column {name!r} holds times as lists. Convert it with as.POSIXct().")
    if node.kind not in (TEXT, LOGICAL, INTEGER, REAL) or (
        shape and np.ravel(shape.value)[:1].tolist() != [len(node.value)]
    ):
        raise InputError(
            f"Column {name!r} holds a list, a matrix or complex numbers. Save it as a plain vector."
        )
    if node.kind == TEXT:
        column = indexed_from_one(np.array(node.value, object))
        return column.mask(_user_missing(column, node))
    return _numeric_column(node)


def _numeric_column(node: RObject) -> pd.Series:
    """Return a vector that R stores as numbers, which may stand for a factor or booleans."""
    classes = node.strings("class")
    values = node.value.astype(node.value.dtype.newbyteorder("="))
    if "factor" in classes:
        return indexed_from_one(_factor(values, node.strings("levels"), "ordered" in classes))
    if "integer64" in classes:  # the bits of an integer in a double; the lowest one is NA
        values = values.view(np.int64)
        return indexed_from_one(pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min))
    column = indexed_from_one(values != 0 if node.kind == LOGICAL else values)
    missing = _user_missing(column, node)
    if node.kind != REAL:
        missing |= values == NA_INTEGER
    if missing.any():
        return column.astype("boolean" if node.kind == LOGICAL else float).mask(missing)
    return column


def _factor(codes: np.ndarray, levels: list[str | None], ordered: bool) -> pd.Categorical:
    """Return a factor as a categorical. A level that addNA() made is named as R prints it."""
    if codes.dtype.kind != "i" or (codes > len(levels)).any():
        raise DamagedFileError("an R factor in it has codes without levels")
    recode, distinct = pd.factorize(pd.Series(["<NA>" if v is None else v for v in levels]))
    return pd.Categorical.from_codes(np.append(-1, recode)[np.maximum(codes, 0)], distinct, ordered)


def _user_missing(column: pd.Series, node: RObject) -> np.ndarray:
    """Mark SPSS's user-missing codes, which the haven package keeps among the values."""
    missing = np.zeros(len(column), bool)
    if codes := node.attributes.get("na_values"):
        missing |= column.isin(list(codes.value)).to_numpy()
    if ends := node.attributes.get("na_range"):
        missing |= column.between(*ends.value).to_numpy()
    return missing
