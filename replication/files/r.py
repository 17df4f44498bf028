"""Data frames in R files.

`rdata` parses the file. Its converter is passed over: it would convert every object, column and
row name, fail on any that it does not know, and read 64-bit integers as doubles.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files.options import ReadOptions
from replication.files.table import Table, numbered

if TYPE_CHECKING:
    from rdata.parser import RObject


def tables(path: Path, columns: Sequence[str], options: ReadOptions) -> dict[str, Table]:
    from rdata.parser import parse_data

    parsed = parse_data(path.read_bytes(), extension=path.suffix.lower())
    encoding = options.encoding or parsed.extra.encoding or "utf-8"
    root = parsed.object
    objects = _pairs(root, encoding) if root.info.type.name == "LIST" else {path.stem: root}
    frames = {
        name: _table(node, encoding)
        for name, node in objects.items()
        if "data.frame" in _strings(_pairs(node.attributes, encoding).get("class"), encoding)
    }
    if not frames:
        raise InputError("The file holds no data frame. Convert with as.data.frame() and save.")
    return frames


def _table(frame: "RObject", encoding: str) -> Table:
    names = list(map(str, _strings(_pairs(frame.attributes, encoding).get("names"), encoding)))
    return Table(
        names, lambda wanted: [_column(names[i], frame.value[i], encoding) for i in wanted]
    )


def _column(name: str, node: "RObject", encoding: str) -> pd.Series:
    attributes = _pairs(node.attributes, encoding)
    classes = _strings(attributes.get("class"), encoding)
    kind, values = node.info.type.name, node.value
    is_matrix = "dim" in attributes and attributes["dim"].value[0] != len(values)
    if is_matrix or kind not in ("STR", "LGL", "INT", "REAL"):
        raise InputError(f"Column {name!r} is a list, a matrix or complex. Save a plain vector.")
    if kind == "STR":
        return numbered(_strings(node, encoding))
    if "factor" in classes:
        # A level can itself be NA, which pandas does not allow.
        recode, levels = pd.factorize(pd.Series(_strings(attributes["levels"], encoding)))
        codes = np.append(-1, recode)[np.ma.filled(values, 0)]
        return numbered(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
    if "integer64" in classes:  # the bits of an integer in a double; the lowest one is NA
        values = values.view(np.int64)
        return numbered(pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min))
    column, missing = numbered(np.ma.getdata(values)), np.ma.getmaskarray(values)
    # The haven package keeps SPSS's user-missing codes among the values.
    if "na_values" in attributes:
        missing = missing | column.isin(attributes["na_values"].value).to_numpy()
    if "na_range" in attributes:
        missing = missing | column.between(*attributes["na_range"].value).to_numpy()
    if missing.any():
        return column.astype("boolean" if kind == "LGL" else float).mask(missing)
    return column


def _pairs(node: "RObject | None", encoding: str) -> "dict[str, RObject]":
    """R's linked list of named values, which holds both a workspace and an object's attributes."""
    pairs = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        pairs[_decode(symbol.value, encoding)], node = node.value
    return pairs


def _strings(node: "RObject | None", encoding: str) -> list[str | None]:
    items = [] if node is None else node.value
    return [None if item.value is None else _decode(item, encoding) for item in items]


def _decode(item: "RObject", encoding: str) -> str:
    latin1, utf8 = item.info.gp & 4, item.info.gp & 8  # R marks each string's encoding
    try:
        return item.value.decode("cp1252" if latin1 else "utf-8" if utf8 else encoding)
    except (UnicodeDecodeError, LookupError):
        return item.value.decode("latin-1")
