"""What a file does not say itself: the user's flags, and what the model does with a column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from replication.errors import InputError

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ColumnUse:
    """What a model does with a column, which settles whether its digits are numbers or codes.

    With none of these, the column only tells categories or ids apart.
    """

    value: bool = False  #: it enters as it is, or through arithmetic
    text: bool = False  #: it is handled as text, as by .str
    converted: bool = False  #: it is converted to text, by .astype(str)
    compared: frozenset[str] = frozenset()  #: the texts that it is compared with
    ordered: bool = False  #: it is compared with text by < or >
    numbered: bool = False  #: a level of it is named by a number, as in contr.treatment(1)

    def __or__(self, other: "ColumnUse") -> "ColumnUse":
        return ColumnUse(**{name: own | getattr(other, name) for name, own in vars(self).items()})

    @property
    def as_numbers(self) -> bool:
        return self.value or (self.numbered and not self.as_text)

    @property
    def as_text(self) -> bool:
        return not self.value and (self.text or bool(self.compared))

    def keeps_zeros_of(self, cells: Any) -> bool:
        """Whether these cells must stay text, as .astype(str) would not restore a leading zero."""
        return self.converted and not self.value and bool(cells.str.match("0[0-9]").any())


VALUE, LABEL = ColumnUse(value=True), ColumnUse()
ColumnUses = Mapping[str, ColumnUse]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name."""

    encoding: str | None = None
    delimiter: str | None = None  # one character, "tab" or "space"
    decimal: str | None = None  # "." or ","
    header_row: int | None = None  # from 1, as an editor or a spreadsheet shows it
    sheet: str | None = None  # an Excel sheet, an object in an R file, or a SAS transport member
    na: tuple[str, ...] = ()  # further texts that mean missing
    skip_rows: int | None = None  # rows of descriptions under the header

    def check(self, applicable: tuple[str, ...], kind: str) -> None:
        """Refuse values that make no sense, and options that this kind of file has no use for."""
        for name, value in vars(self).items():
            if value not in (None, ()) and name not in applicable:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} does not apply to {kind} files. Leave it out.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header_row is not None and self.header_row < 1:
            raise InputError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
        if (self.skip_rows or 0) < 0:
            raise InputError(f"--skip-rows counts rows, so it cannot be {self.skip_rows}.")
        mark = self.delimiter
        if mark not in (None, *DELIMITER_NAMES) and (len(str(mark)) != 1 or str(mark) in '"\r\n'):
            raise InputError(
                f"--delimiter must be 'tab', 'space' or one character that is not a quote, "
                f"not {mark!r}."
            )
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(
                f"--encoding {self.encoding!r} is unknown. Use a name such as utf-8 or cp1252."
            ) from None
