"""Numbers as people write them: decimal commas, thousands separators, typographic signs."""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from replication.errors import InputError

TEXT = pd.StringDtype("pyarrow")
_OTHER = {".": ",", ",": "."}
_SPACERS = " '’\u00a0\u2009\u202f"  # these group digits and are never a decimal mark
_CHOICES = re.compile(r"[0-9]{1,2}(?:,[0-9]{1,2})*")
_AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def pattern(decimal: str) -> str:
    """A regular expression for a number that has this decimal mark."""
    group = f"[{_OTHER[decimal]}{_SPACERS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    digits = f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return f"[+-]?(?:{digits}|(?i:inf|infinity))"


def _counts(text: pd.Series) -> dict[str, int]:
    """For each decimal mark, how many cells are numbers only with that mark."""
    point, comma = (text.str.fullmatch(pattern(mark)) for mark in ".,")
    return {".": (point & ~comma).sum(), ",": (comma & ~point).sum()}


def evident_decimal(columns: list[list[str]]) -> str | None:
    """The decimal mark that these cells show, unless they show both or neither.

    Columns that could be lists of choices count only if the others show nothing.
    """
    for group in ([cells for cells in columns if not could_be_choices(cells)], columns):
        marked = {cell.strip() for cells in group for cell in cells if "." in cell or "," in cell}
        point, comma = (set(filter(re.compile(pattern(mark)).fullmatch, marked)) for mark in ".,")
        if point != comma:
            return "." if point > comma else "," if comma > point else None
    return None


def could_be_choices(cells: list[str]) -> bool:
    """Whether each cell that has a digit is a small number, or several different ones."""
    for cell in map(str.strip, cells):
        if _CHOICES.fullmatch(cell):
            if len(set(parts := cell.split(","))) < len(parts):
                return False
        elif any(map(str.isdigit, cell)):
            return False
    return True


def list_of_choices(distinct: pd.Series, decimal_commas: bool) -> str | None:
    """A cell such as 1,2, if the column looks like answers to "tick all that apply".

    Where something else suggests `decimal_commas`, it takes more: each choice also occurs alone,
    and the cells are not just a scale with half points.
    """
    lists = distinct[distinct.str.contains(",", regex=False)]
    if lists.empty or not could_be_choices(distinct.tolist()):
        return None
    chosen = {choice for cell in lists for choice in cell.split(",")}
    if not decimal_commas or (chosen <= set(distinct) and not lists.str.endswith(",5").all()):
        return lists.iloc[0]
    return None


def standardise(text: pd.Series, stated: str | None, usual: str | None) -> pd.Series:
    """Each cell as Python would spell the number, or missing if it is not one.

    The decimal mark is the `stated` one, else the column's own, else the file's `usual` one.
    """
    signed = text.str.replace("^[−–]", "-", regex=True)
    decimal = stated or _decimal(signed, usual)
    plain = signed.str.replace(f"[{_OTHER[decimal]}{_SPACERS}]|^[+]", "", regex=True)
    return plain.str.replace(",", ".").where(signed.str.fullmatch(pattern(decimal)))


def _decimal(text: pd.Series, usual: str | None) -> str:
    counts = _counts(text)
    own = max(counts, key=counts.__getitem__) if any(counts.values()) else None
    decimal = own or usual
    ambiguous = text.str.fullmatch(_AMBIGUOUS)
    if decimal:
        # Reading 1,234 as a thousand takes a cell such as 1,234.5 or 1,234,567 as proof.
        grouped = text.str.contains(_OTHER[decimal], regex=False)
        proved = (grouped & ~ambiguous & text.str.fullmatch(pattern(decimal))).any()
        ambiguous &= grouped & (not proved)
    if ambiguous.any():
        row = ambiguous.idxmax()
        value = text[row]
        mark = value[-4]
        raise InputError(
            f"Column {text.name!r} has {value!r} in row {row}, which is ambiguous. Pass --decimal "
            f"'{mark}' if {mark!r} is the decimal mark, or --decimal '{_OTHER[mark]}' if it "
            "separates thousands."
        )
    return decimal or "."


def parse(plain: pd.Series) -> pd.Series | None:
    """The nearest doubles, or exact integers if all are whole; None if a cell is neither."""
    text = pa.array(plain)
    numbers = None
    with suppress(pa.ArrowInvalid):
        for kind in (pa.float64(), pa.int64()):
            text[:100].cast(kind)  # a cast that fails is slow, so a few cells go first
            numbers = text.cast(kind).to_numpy(zero_copy_only=False)
    return None if numbers is None else pd.Series(numbers, plain.index, copy=True)
