"""The rows of a Stata file, which lie one after another at a fixed width.

NumPy takes columns out of them over ten times as fast as pyreadstat, which goes cell by cell.
"""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from replication.files.numerals import TEXT

_BYTES_AT_A_TIME = 2**22
_NUMBERS = ["i1", "i2", "i4", "f4", "f8"]
#: From here up, the values of each type stand for . and for .a to .z.
_FIRST_MISSING = dict(zip(_NUMBERS, [101, 32741, 2147483621, 2.0**127, 2.0**1023], strict=True))
_OLD_TYPES = dict(zip(range(251, 256), _NUMBERS, strict=True))
_NEW_TYPES = dict(zip(range(65530, 65525, -1), _NUMBERS, strict=True)) | {32768: "V8"}
_NEW_HEADER = re.compile(rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF")


@dataclass(frozen=True)
class Records:
    path: Path
    start: int
    count: int
    kinds: list[np.dtype]  #: a long string (strL), which is stored elsewhere, has the kind V
    encoding: str

    def has(self, position: int) -> bool:
        return self.kinds[position].kind != "V"

    def columns(self, positions: list[int], encoding: str | None) -> list[pd.Series]:
        offsets = np.cumsum([0, *(kind.itemsize for kind in self.kinds)])
        width = int(offsets[-1])
        if self.start + self.count * width > self.path.stat().st_size:
            raise EOFError(f"it has fewer than its {self.count:,} rows")
        stored = {at: np.empty(self.count, self.kinds[at].newbyteorder("=")) for at in positions}
        step = max(_BYTES_AT_A_TIME // width, 1)
        with self.path.open("rb") as file:
            file.seek(self.start)
            for first in range(0, self.count, step):
                rows = min(step, self.count - first)
                data = file.read(rows * width)
                for at, column in stored.items():
                    cells: np.ndarray = np.ndarray(
                        rows, self.kinds[at], data, offsets[at], (width,)
                    )
                    column[first : first + rows] = cells
        return [
            _text(stored[at], encoding or self.encoding)
            if self.kinds[at].kind == "S"
            else _numbers(stored[at])
            for at in positions
        ]


def records(path: Path, variables: int, count: int) -> Records | None:
    """Where the rows are, in the formats of Stata 8 and later."""
    with path.open("rb") as file:
        top = file.read(1024)
        if new := _NEW_HEADER.match(top):
            order = "<" if new[2] == b"L" else ">"
            places = struct.unpack_from(f"{order}14q", top, top.index(b"</header><map>") + 14)
            file.seek(places[2] + len("<variable_types>"))
            codes = np.frombuffer(file.read(2 * variables), order + "u2").tolist()
            kinds = [np.dtype(order + _NEW_TYPES.get(code, f"S{code}")) for code in codes]
            start = places[9] + len("<data>")
            file.seek(places[9])
            if file.read(len("<data>")) != b"<data>":  # some programs write a faulty map
                return None
            return Records(path, start, count, kinds, "cp1252" if new[1] == b"117" else "utf-8")
        if top[0] in (113, 114, 115):
            order = "<" if top[1] == 2 else ">"
            file.seek(109)
            kinds = [np.dtype(order + _OLD_TYPES.get(c, f"S{c}")) for c in file.read(variables)]
            # Each variable has a name, a sort key, a format, a list of labels and a label.
            file.seek(variables * (33 + 2 + (12 if top[0] == 113 else 49) + 33 + 81) + 2, 1)
            return Records(path, _after_notes(file, order), count, kinds, "cp1252")
    return None


def _after_notes(file: BinaryIO, order: str) -> int:
    while (note := struct.unpack(order + "BI", file.read(5)))[0]:
        file.seek(note[1], 1)
    return file.tell()


def _numbers(values: np.ndarray) -> pd.Series:
    missing = values >= _FIRST_MISSING[values.dtype.str[1:]]
    if values.dtype.kind == "i":  # in a narrow type, arithmetic would overflow
        values = values.astype(float if missing.any() else np.int64)
    if missing.any():
        values[missing] = np.nan
    return pd.Series(values, copy=False)


def _text(values: np.ndarray, encoding: str) -> pd.Series:
    import pyarrow as pa

    kind = pa.binary(values.itemsize)
    found = pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])
    found = found.dictionary_encode()
    # A string ends at its first zero byte, and anything may follow that.
    distinct = [cell.partition(b"\0")[0] for cell in found.dictionary.to_pylist()]
    try:
        decoded = [cell.decode(encoding) for cell in distinct]
    except UnicodeDecodeError:  # old text often survives as Latin-1 in a newer file
        decoded = [cell.decode("latin-1") for cell in distinct]
    return pd.Series(pd.array(decoded, TEXT).take(found.indices.to_numpy()), copy=False)
