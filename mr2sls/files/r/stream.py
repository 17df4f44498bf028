"""Read integers, vectors and strings from the bytes of an R file, which may be binary or ASCII."""

import bz2
import gzip
import lzma
import re
import struct
import zlib

import numpy as np

from mr2sls.errors import DamagedFileError, InputError, signs_of_damage
from mr2sls.files.decoding import decoded

NA_INTEGER = -(2**31)
_LATIN1, _UTF8 = 4 << 12, 8 << 12  # R marks each string's encoding in its flags
_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


class RStream:
    """A position in a binary R file. Each method reads one value and moves past it."""

    encoding = "utf-8"  #: It applies to the strings that have no mark of their own.

    def __init__(self, data: bytes, start: int, order: str) -> None:
        self.data, self.at, self.order = data, start, order

    def integer(self) -> int:
        return struct.unpack_from(self.order + "i", self.data, self._advance(4))[0]

    def vector(self, kind: str, length: int) -> np.ndarray:
        """Read `length` numbers of this NumPy type."""
        start = self._advance(length * np.dtype(kind).itemsize)
        return np.frombuffer(self.data, self.order + kind, length, start)

    def _advance(self, size: int) -> int:
        """Step over so many bytes, and return where they began."""
        if not 0 <= size <= len(self.data) - self.at:
            raise DamagedFileError("its last object is incomplete")
        self.at += size
        return self.at - size

    def characters(self, length: int) -> bytes:
        return self.vector("u1", length).tobytes()

    def string(self, flags: int) -> str | None:
        """Read one string, or None for R's NA."""
        length = self.integer()
        return None if length < 0 else self.decode(self.characters(length), flags)

    def strings(self, count: int) -> list[str | None]:
        """Read many strings, several times as fast as `string` would. Each row may have a name."""
        data, at, unpack = self.data, self.at, struct.Struct(self.order + "ii").unpack_from
        found: list[str | None] = []
        with signs_of_damage(struct.error):
            for _ in range(count):
                flags, length = unpack(data, at)
                at += 8
                if length < 0:
                    found.append(None)
                    continue
                raw = data[at : at + length]
                found.append(raw.decode() if raw.isascii() else self.decode(raw, flags))
                at += length
        self._advance(at - self.at)
        return found

    def decode(self, raw: bytes, flags: int) -> str:
        """Decode a string in the encoding that its flags give, or else in the file's."""
        marked = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else None
        return decoded(raw, marked or self.encoding)


class _AsciiStream(RStream):
    """A position in a file that was saved with `ascii = TRUE`, which has one value a line."""

    def __init__(self, data: bytes, start: int) -> None:
        self.lines = iter(data[start:].splitlines())

    def integer(self) -> int:
        return int(self.vector("i4", 1)[0])

    def vector(self, kind: str, length: int) -> np.ndarray:
        words = [self._line().decode("latin-1") for _ in range(length)]
        with signs_of_damage(ValueError, OverflowError):
            if kind == "i4":
                return np.array([NA_INTEGER if word == "NA" else int(word) for word in words], kind)
            if kind == "u1":
                return np.array([int(word, 16) for word in words], kind)
            words = [word.replace("NA", "nan") for word in words]
            return np.array([float.fromhex(w) if "x" in w else float(w) for w in words], kind)

    def characters(self, length: int) -> bytes:
        line = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], self._line())
        with signs_of_damage(UnicodeError):
            return line.decode("unicode_escape").encode("latin-1")

    def _line(self) -> bytes:
        if (line := next(self.lines, None)) is None:
            raise DamagedFileError("its last object is incomplete")
        return line

    def strings(self, count: int) -> list[str | None]:
        return [self.string(self.integer()) for _ in range(count)]


def open_stream(data: bytes) -> tuple[RStream, bool]:
    """Return the stream after its header, and whether it is a workspace and not one object."""
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError("The file is compressed with zstd. In R, save it with compress = 'gzip'.")
    for magic, unpack in _UNPACKERS.items():
        if data.startswith(magic):
            with signs_of_damage(EOFError, OSError, ValueError, zlib.error, lzma.LZMAError):
                data = unpack(data)
    header = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if not header:
        raise DamagedFileError("it lacks R's header")
    order = ">" if header[2] == b"X" else "<"
    stream = (
        _AsciiStream(data, header.end())
        if header[2] == b"A"
        else RStream(data, header.end(), order)
    )
    version = stream.vector("i4", 3)[0]  # the others are the versions of R that wrote and can read
    if version not in (2, 3):
        raise DamagedFileError(f"its version is {version}")
    if version == 3:
        stream.encoding = decoded(stream.characters(stream.integer()))
    return stream, bool(header[1])
