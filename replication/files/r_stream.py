"""The bytes of an R file as integers, vectors and strings, in each of R's three encodings."""

import bz2
import gzip
import lzma
import re
import struct

import numpy as np

from replication.errors import InputError

NA_INTEGER = -(2**31)
_LATIN1, _UTF8 = 4 << 12, 8 << 12  # R marks each string's encoding in its flags
_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


class Stream:
    """R's usual form, which is big-endian, or that of the machine that wrote it."""

    encoding = "utf-8"  #: of the strings that have no mark

    def __init__(self, data: bytes, start: int, order: str) -> None:
        self.data, self.at, self.order = data, start, order

    def integer(self) -> int:
        self.at += 4
        return struct.unpack_from(self.order + "i", self.data, self.at - 4)[0]

    def vector(self, kind: str, length: int) -> np.ndarray:
        values = np.frombuffer(self.data, self.order + kind, length, self.at)
        self.at += values.nbytes
        return values

    def characters(self, length: int) -> bytes:
        return self.vector("u1", length).tobytes()

    def string(self, flags: int) -> str | None:
        length = self.integer()
        return None if length < 0 else self.decode(self.characters(length), flags)

    def strings(self, count: int) -> list[str | None]:
        """As `string` in a loop, but several times as fast: every row may have a name."""
        data, at, unpack = self.data, self.at, struct.Struct(self.order + "ii").unpack_from
        found: list[str | None] = []
        for _ in range(count):
            flags, length = unpack(data, at)
            at += 8
            if length < 0:
                found.append(None)
                continue
            raw = data[at : at + length]
            found.append(raw.decode() if raw.isascii() else self.decode(raw, flags))
            at += length
        if at > len(data):
            raise EOFError("its last string is incomplete")
        self.at = at
        return found

    def decode(self, raw: bytes, flags: int) -> str:
        marked = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else None
        try:
            return raw.decode(marked or self.encoding)
        except (UnicodeDecodeError, LookupError):
            return raw.decode("latin-1")


class _Ascii(Stream):
    """The form that `ascii = TRUE` writes: one value a line."""

    def __init__(self, data: bytes, start: int) -> None:
        self.lines = iter(data[start:].splitlines())

    def integer(self) -> int:
        word = next(self.lines)
        return NA_INTEGER if word == b"NA" else int(word)

    def vector(self, kind: str, length: int) -> np.ndarray:
        if kind == "i4":
            return np.array([self.integer() for _ in range(length)], kind)
        words = [next(self.lines).decode().replace("NA", "nan") for _ in range(length)]
        if kind == "u1":
            return np.array([int(word, 16) for word in words], kind)
        return np.array([float.fromhex(w) if "x" in w else float(w) for w in words], kind)

    def characters(self, length: int) -> bytes:
        line = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], next(self.lines))
        return line.decode("unicode_escape").encode("latin-1")

    def strings(self, count: int) -> list[str | None]:
        return [self.string(self.integer()) for _ in range(count)]


def open_stream(data: bytes) -> tuple[Stream, bool]:
    """The stream after its header, and whether it is a workspace rather than one object."""
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError("The file is compressed with zstd. Save it with compress = 'gzip'.")
    for magic, unpack in _UNPACKERS.items():
        if data.startswith(magic):
            data = unpack(data)
    header = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if not header:
        raise ValueError("it lacks R's header")
    order = ">" if header[2] == b"X" else "<"
    stream = _Ascii(data, header.end()) if header[2] == b"A" else Stream(data, header.end(), order)
    version = stream.vector("i4", 3)[0]  # the others are the versions of R that wrote and can read
    if version not in (2, 3):
        raise ValueError(f"its version is {version}")
    if version == 3:
        stream.encoding = stream.characters(stream.integer()).decode()
    return stream, bool(header[1])
