"""The text in a file's bytes."""

import codecs
import gzip
from pathlib import Path

from replication.errors import InputError

_MARKS = (  # UTF-32 comes first because its mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_WESTERN = "replication.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, or as Latin-1 where that has a gap.

    Going byte by byte also serves a UTF-8 file with a few cells pasted from elsewhere.
    """
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WESTERN, _as_western)


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    known = encoding or _evident_encoding(data)
    assumed = False
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(
                f"Row {line} is not valid {known}. Give --encoding the file's real encoding."
            ) from None
        text, assumed = data.decode("utf-8", _WESTERN), True
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"Row {line} holds a zero byte, so the file is damaged or not plain text. Save it "
            "again, give it the extension of its real format, or set --encoding."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), assumed  # DOS ends a file with Ctrl-Z


def _evident_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and delimiter.
    even, odd = data[0:4000:2], data[1:4000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None
