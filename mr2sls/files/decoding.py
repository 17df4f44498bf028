"""Decode a file's bytes as text, and cut a text file into blocks of whole lines."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from mr2sls.errors import InputError, signs_of_damage

#: In bytes of UTF-8. It is room for 120,000 columns, the most that Stata has, of 130 bytes each.
LONGEST_LINE = 2**24
BLOCK_BYTES = 2**20
#: The first block is small, because it is split many times to find the delimiter and the header.
_FIRST_BLOCK_BYTES = 2**16

_BYTE_ORDER_MARKS = (  # UTF-32 comes first because its mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
#: Windows-1252, or Latin-1 where that has a gap.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode one invalid byte as Western European, as for a cell pasted into a UTF-8 file."""
    assert isinstance(error, UnicodeDecodeError)
    return _WESTERN[error.object[error.start]], error.start + 1


def _as_invalid(error: UnicodeError) -> tuple[str, int]:
    """Put an invalid character in place of bad bytes, so that their row can be reported later."""
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


codecs.register_error("mr2sls.western", _as_western)
codecs.register_error("mr2sls.invalid", _as_invalid)


@dataclass(frozen=True)
class TextBlock:
    """Some whole lines of a text file."""

    first_line: int  #: Its number in the file, counting from 1.
    data: bytes  #: UTF-8, with a line feed after every line


@dataclass
class TextFile:
    """A text file, perhaps compressed with gzip, that can be read several times."""

    path: Path
    encoding: str | None
    code_page_assumed: bool = False  #: It is set when a block proves not to be UTF-8.

    def blocks(self, size: int = 0) -> Iterator[TextBlock]:
        """Yield blocks of about `size` bytes, which as a rule do not end inside a quoted cell."""
        first, rest = 1, b""
        for chunk in _unix_lines(self._chunks(min(max(size, BLOCK_BYTES), LONGEST_LINE))):
            if len(rest) + len(chunk) > LONGEST_LINE:
                _check_length(first, rest, chunk)
            rest += chunk
            if end := _end_of_block(rest):
                data, rest = rest[:end], rest[end:]
                yield self._block(first, data)
                first += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield self._block(first, rest.removesuffix(b"\n") + b"\n")

    def _chunks(self, size: int) -> Iterator[bytes]:
        """Yield the bytes, unpacked, and converted to UTF-8 if another encoding is known."""
        with self.path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        with (
            gzip.open(self.path) if packed else self.path.open("rb") as file,
            signs_of_damage(EOFError, gzip.BadGzipFile, zlib.error),
        ):
            start = file.read(_FIRST_BLOCK_BYTES)
            self.encoding = self.encoding or _evident_encoding(start[:4000])
            chunks = chain([start], iter(partial(file.read, size), b""))
            if codecs.lookup(self.encoding or "utf-8").name == "utf-8":
                yield from chunks
            else:
                texts = codecs.iterdecode(chunks, str(self.encoding), "mr2sls.invalid")
                with signs_of_damage(UnicodeError):  # such as UTF-16 without its mark
                    yield from (text.encode("utf-8", "surrogatepass") for text in texts)

    def _block(self, first: int, data: bytes) -> TextBlock:
        """Return the lines as valid UTF-8, or raise an error that names the bad row."""

        def row(at: int) -> int:
            return first + data.count(b"\n", 0, at)

        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError as error:
            if self.encoding:
                raise InputError(
                    f"Row {row(error.start)} is not valid {self.encoding}. Set --encoding to the "
                    "encoding that the file uses."
                ) from None
            data, self.code_page_assumed = _western(data).encode(), True
        if b"\0" in data:
            raise InputError(
                f"Row {row(data.index(0))} holds a zero byte, so the file is damaged or not plain "
                "text. Save it again, give it the extension of its real format, or set --encoding."
            )
        return TextBlock(first, data.decode().lstrip("\ufeff").encode() if first == 1 else data)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that the file's first bytes show, if they show one."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and delimiter.
    even, odd = data[::2], data[1::2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None


def decoded(cell: bytes, encoding: str | None = None) -> str:
    """Decode one cell or name of a binary file, so that a bad one changes no other.

    The `encoding` is tried first, or UTF-8 if there is none, and then Western European.
    """
    try:
        return cell.decode(encoding or "utf-8")
    except (ValueError, LookupError):  # not in that encoding, or there is none of that name
        return _western(cell)


def _western(data: bytes) -> str:
    """Decode the bytes as Western European, except for any sequences that are valid UTF-8."""
    if re.search(rb"[\xc2-\xf4][\x80-\xbf]", data):  # some of it may be UTF-8
        return data.decode("utf-8", "mr2sls.western")
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def _unix_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn every line ending into a line feed, even one that is split between two chunks."""
    split = False
    for chunk in chunks:
        start = int(split and chunk.startswith(b"\n"))
        split = chunk.endswith(b"\r")
        if b"\r" in chunk:
            data = np.frombuffer(chunk, np.uint8)
            if ((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))).any():
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            else:  # the same, five times as fast
                chunk = chunk.replace(b"\r", b"") + b"\n" * split
        yield chunk[start:]


def _check_length(first: int, before: bytes, chunk: bytes) -> None:
    """Refuse a line that is too long. Only one that runs from `before` into `chunk` can be."""
    start, end = before.rfind(b"\n") + 1, chunk.find(b"\n")
    if len(before) - start + (len(chunk) if end < 0 else end) > LONGEST_LINE:
        row = first + before.count(b"\n")
        raise InputError(
            f"Row {row} is longer than the limit of {LONGEST_LINE // 2**20} MB for a line. Check "
            "that the file is a table with one row per line. If it is, save only the columns "
            "that you need, or save it as Parquet."
        )


def _end_of_block(data: bytes) -> int:
    """Return where to cut: at the last line end outside quotes, or else at the very last one."""
    last = end = data.rfind(b"\n") + 1
    if b'"' not in data:
        return last
    quotes = np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord('"'))
    for _ in range(100):
        if quotes % 2 == 0:
            return end or last
        earlier = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        quotes, end = quotes - data.count(b'"', earlier, end), earlier
    return last
