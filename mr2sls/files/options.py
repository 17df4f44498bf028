"""The command's flags that say how to read a file."""

import os
import re
import shlex
from dataclasses import dataclass

from mr2sls.errors import InputError

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The flags for reading a file. Each field is the flag of the same name."""

    encoding: str | None = None
    delimiter: str | None = None  # one character, "tab" or "space"
    decimal: str | None = None  # "." or ","
    header_row: int | None = None  # from 1, as an editor or a spreadsheet shows it
    sheet: str | None = None  # an Excel sheet, an object in an R file, or a SAS transport member
    na: tuple[str, ...] = ()  # further texts that mean missing
    skip_rows: int | None = None  # rows of descriptions under the header

    @property
    def missing_codes(self) -> list[str]:
        """The texts that --na gives, without padding."""
        return [text.strip() for text in self.na]

    def check(self, applicable: tuple[str, ...], kind: str) -> None:
        """Refuse a flag that does not apply to this `kind` of file, or whose value is invalid."""
        for name, value in vars(self).items():
            if value not in (None, ()) and name not in applicable:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} does not apply to {kind} files. Leave it out.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header_row is not None and self.header_row < 1:
            raise InputError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
        if (self.skip_rows or 0) < 0:
            raise InputError(
                f"--skip-rows counts rows, so it cannot be {self.skip_rows}. Pass 0 or more."
            )
        _check_delimiter(self.delimiter)
        _check_encoding(self.encoding)


def as_typed(flag: str, value: str) -> str:
    """Return a flag with its value, as it must be typed. cmd.exe knows only double quotes."""
    if os.name != "nt" and re.search(r'[$`"\\!]', value):
        quoted = shlex.quote(value)
    else:
        quoted = '"' + value.replace('"', '""') + '"'
    return f"{flag}{'=' if value.startswith('-') else ' '}{quoted}"


def _check_delimiter(delimiter: str | None) -> None:
    if delimiter is None or delimiter in DELIMITER_NAMES:
        return
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(
            f"--delimiter must be 'tab', 'space' or one character that is not a quote, "
            f"not {delimiter!r}."
        )


def _check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding {encoding!r} is unknown. Use a name such as utf-8 or cp1252."
        ) from None
