"""Read Stata files, whose rows lie one after another at a fixed width.

NumPy takes columns out of them over ten times as fast as pyreadstat, which goes cell by cell. No
label is read, so a bad one does no harm. Files from before Stata 8 are left to pyreadstat.
"""

import io
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from mr2sls.errors import DamagedFileError, InputError
from mr2sls.files.cells.numerals import TEXT
from mr2sls.files.decoding import decoded
from mr2sls.files.options import ReadOptions
from mr2sls.files.sas_spss import readstat
from mr2sls.files.stored_table import LoadedColumns, StoredTable, indexed_from_one

_BYTES_AT_A_TIME = 2**22
_BYTE_ORDERS: dict[str, Literal["little", "big"]] = {"<": "little", ">": "big"}
_NUMBERS = ["i1", "i2", "i4", "f4", "f8"]
#: From here up, the values of each type stand for . and for .a to .z.
_FIRST_MISSING = dict(zip(_NUMBERS, [101, 32741, 2147483621, 2.0**127, 2.0**1023], strict=True))
#: A long string (strL) is stored after the rows, which hold its key. An alias, which refers to a
#: variable of another file, is taken to fill no bytes. The length of the rows confirms that.
_LONG_STRING, _ALIAS = np.dtype("V8"), np.dtype("V0")
_OLD_TYPES = dict(zip(range(251, 256), _NUMBERS, strict=True))
_NEW_TYPES = dict(zip(range(65530, 65525, -1), _NUMBERS, strict=True)) | {32768: "V8", 65525: "V0"}
_NEW_HEADER = re.compile(
    rb"(?s)<stata_dta><header><release>(11[789]|12[01])</release><byteorder>([LM])SF</byteorder>"
    rb"<K>(..|....)</K><N>(.{4}|.{8})</N>.*?</header><map>(.{112})"
)
#: How many of the eight bytes of a long string's key give its variable. The others give its row.
_KEY_BYTES = {117: 4, 118: 2, 119: 3, 120: 2, 121: 3}


@dataclass(frozen=True)
class _Records:
    """Where a Stata file's rows are, and how each variable is stored in a row."""

    path: Path
    release: int
    order: Literal["little", "big"]
    names: list[bytes]
    kinds: list[np.dtype]  #: How each variable is stored.
    start: int  #: The byte at which the first row starts.
    count: int  #: The number of rows.
    encoding: str | None

    @property
    def width(self) -> int:
        """The number of bytes in a row."""
        return sum(kind.itemsize for kind in self.kinds)

    def columns(self, positions: Collection[int]) -> LoadedColumns:
        """Read the variables at these positions, as numbers or text."""
        if aliases := [self.text(self.names[at]) for at in positions if self.kinds[at] == _ALIAS]:
            raise InputError(
                f"{aliases[0]!r} is an alias, whose values are in another file. In Stata, copy "
                "them into this file with frunalias."
            )
        stored = self._raw_columns(positions)
        decoded_columns = (
            self._texts(cells) if cells.dtype.kind in "SV" else _numbers(cells)
            for cells in stored.values()
        )
        return LoadedColumns(list(map(indexed_from_one, decoded_columns)))

    def text(self, cell: bytes) -> str:
        """Decode a string, which ends at its first zero byte. Anything may follow that."""
        return decoded(cell.partition(b"\0")[0], self.encoding)

    def _raw_columns(self, positions: Collection[int]) -> dict[int, np.ndarray]:
        """Copy the bytes of these variables out of the rows, a few megabytes at a time."""
        offsets, width = np.cumsum([0, *(kind.itemsize for kind in self.kinds)]), self.width
        if self.start + self.count * width > self.path.stat().st_size:
            raise DamagedFileError(f"it has fewer than its {self.count:,} rows")
        stored = {at: np.empty(self.count, self.kinds[at].newbyteorder("=")) for at in positions}
        step = max(_BYTES_AT_A_TIME // max(width, 1), 1)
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
        return stored

    def _texts(self, cells: np.ndarray) -> pd.Series:
        """Decode a string variable. Each distinct value is decoded once."""
        kind = pa.binary(cells.itemsize)
        found = pa.Array.from_buffers(kind, len(cells), [None, pa.py_buffer(cells)])
        found = found.dictionary_encode()
        distinct = found.dictionary.to_pylist()
        if cells.dtype == _LONG_STRING:
            distinct = self._long_strings(distinct)
        texts = pd.array(list(map(self.text, distinct)), TEXT)
        return pd.Series(texts.take(found.indices.to_numpy()), copy=False)

    def _long_strings(self, keys: list[bytes]) -> list[bytes]:
        """Look up long strings (strL) by the keys that the rows hold.

        After the rows, each is stored as "GSO", its variable, its row, its type, its length and its
        bytes.
        """
        split, sizes = _KEY_BYTES[self.release], (4, 4 if self.release == 117 else 8, 1, 4)
        wanted = [
            tuple(int.from_bytes(b, self.order) for b in (k[:split], k[split:])) for k in keys
        ]
        found: dict[tuple[int, ...], bytes | None] = dict.fromkeys(wanted) | {(0, 0): b""}
        with self.path.open("rb") as file:
            file.seek(self.start + self.count * self.width + len("</data><strls>"))
            while file.read(3) == b"GSO":
                variable, row, _, length = (
                    int.from_bytes(_read_exactly(file, n), self.order) for n in sizes
                )
                if (variable, row) in found:
                    found[variable, row] = _read_exactly(file, length)
                else:
                    file.seek(length, 1)
        if None in found.values():
            raise DamagedFileError("a long string is absent")
        return [found[key] or b"" for key in wanted]


def tables(path: Path, wanted: Collection[str], options: ReadOptions) -> dict[str, StoredTable]:
    """Open a Stata file as one table, by reading its header."""
    with path.open("rb") as file:
        top = file.read(1024)
        if header := _NEW_HEADER.match(top):
            records = _new_records(path, file, header, options.encoding)
        else:
            old = top[0] in (113, 114, 115)
            records = _old_records(path, file, options.encoding) if old else None
    if records is None:
        return readstat.tables(path, wanted, options)
    return {"": StoredTable(list(map(records.text, records.names)), records.columns)}


def _new_records(
    path: Path, file: BinaryIO, header: re.Match[bytes], encoding: str | None
) -> _Records | None:
    """Read the header of a file from Stata 13 on, or return None if its map is faulty."""
    release, mark = int(header[1]), "<" if header[2] == b"L" else ">"
    order = _BYTE_ORDERS[mark]
    variables, count = (int.from_bytes(number, order) for number in header.group(3, 4))
    places = struct.unpack(f"{mark}14Q", header[5])
    parts = {2: b"<variable_types>", 3: b"<varnames>", 9: b"<data>"}
    if not all(_has_tag(file, places[part], tag) for part, tag in parts.items()):
        return None
    file.seek(places[2] + len(parts[2]))
    codes = np.frombuffer(_read_exactly(file, 2 * variables), mark + "u2").tolist()
    kinds = [np.dtype(mark + _NEW_TYPES.get(code, f"S{code or 1}")) for code in codes]
    file.seek(places[3] + len(parts[3]))
    names = [_read_exactly(file, 33 if release == 117 else 129) for _ in kinds]
    start = places[9] + len(parts[9])
    records = _Records(path, release, order, names, kinds, start, count, encoding)
    if not _has_tag(file, start + count * records.width, b"</data>"):
        raise DamagedFileError(f"it does not have its {count:,} rows")
    return records


def _old_records(path: Path, file: BinaryIO, encoding: str | None) -> _Records:
    """Read the header of a file from Stata 8 to 12."""
    file.seek(0)
    top = _read_exactly(file, 109)
    release, mark = top[0], "<" if top[1] == 2 else ">"
    variables, count = struct.unpack_from(f"{mark}HI", top, 4)
    codes = _read_exactly(file, variables)
    kinds = [np.dtype(mark + _OLD_TYPES.get(code, f"S{code or 1}")) for code in codes]
    names = [_read_exactly(file, 33) for _ in kinds]
    # Each variable has a sort key, a format, a list of labels and a label. Notes follow.
    file.seek(variables * (2 + (12 if release == 113 else 49) + 33 + 81) + 2, 1)
    while (note := struct.unpack(f"{mark}BI", _read_exactly(file, 5)))[0]:
        file.seek(note[1], 1)
    return _Records(path, release, _BYTE_ORDERS[mark], names, kinds, file.tell(), count, encoding)


def _has_tag(file: BinaryIO, place: int, tag: bytes) -> bool:
    """Return whether the tag stands at this byte, which in a faulty map may be past the end."""
    file.seek(min(place, file.seek(0, io.SEEK_END)))
    return file.read(len(tag)) == tag


def _read_exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise DamagedFileError("it ends too soon")
    return data


def _numbers(values: np.ndarray) -> pd.Series:
    """Return a numeric variable with Stata's missing values as NaN."""
    missing = values >= _FIRST_MISSING[values.dtype.str[1:]]
    if values.dtype.kind == "i":  # in a narrow type, arithmetic would overflow
        values = values.astype(float if missing.any() else np.int64)
    if missing.any():
        values[missing] = np.nan
    return pd.Series(values, copy=False)
