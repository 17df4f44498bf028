"""Recognise numbers as people write them, with decimal commas, thousands or typographic signs.

Any code that asks whether text is a number takes its pattern from here.
"""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa

TEXT = pd.StringDtype("pyarrow")
#: From here up, a double cannot tell neighbouring whole numbers apart.
LONG_INTEGER = 2**53
OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '’\u00a0\u2009\u202f"  # these group digits and are never a decimal mark
_INFINITY = "[+-]?(?i:inf|infinity)"


def _pattern(decimal: str) -> str:
    """Return the regular expression for a number with this decimal mark."""
    group = f"[{OTHER_MARK[decimal]}{_SPACERS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return f"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"


#: A number, with either decimal mark.
NUMBER = f"(?:{_pattern('.')}|{_pattern(',')})"
#: What was meant as one: digits with only signs, marks and units around them, as 12%, $5 or (3.1).
NUMBER_LIKE = (
    f"(?:[-+−–－(<>'$€£¥ ]*[.,]?[0-9０-９][0-9０-９.．,{_SPACERS}]*"
    f"(?:[eEdD][-+−]?[0-9]+)?[-)%$€£¥* ]*|{_INFINITY})"
)
#: A number whose one mark may be a decimal mark or may separate thousands, as in 1,234.
AMBIGUOUS = r"[+\-−–]?[1-9][0-9]{0,2}[.,][0-9]{3}"
#: Answers to "tick all that apply", such as 1,2.
_CHOICES = "[0-9]{1,2}(?:,[0-9]{1,2})*"


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    return bool(re.fullmatch(NUMBER, cell))


def majority_mark(cells: pd.Series) -> str | None:
    """Return the decimal mark that most cells need. A cell that fits both marks has no vote."""
    marked = _signed(cells[cells.str.contains("[.,]", na=False)])
    point, comma = (marked.str.fullmatch(_pattern(mark)) for mark in ".,")
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return "," if commas > points else "." if points else None


def proven_mark(cells: pd.Series) -> str | None:
    """Return `majority_mark`, unless the cells could be lists such as 1,2, which prove nothing."""
    mark = majority_mark(cells)
    return None if mark == "," and _could_be_choices(cells) else mark


def _could_be_choices(cells: pd.Series) -> bool:
    """Return whether each cell that has a digit is a list of different small numbers."""
    figures = cells[cells.str.contains("[0-9]", na=False)]
    if not figures.str.fullmatch(_CHOICES).all():
        return False
    return all(len(set(parts := cell.split(","))) == len(parts) for cell in figures.unique())


def list_of_choices(distinct: pd.Series, decimal_commas: bool) -> str | None:
    """Return a cell such as 1,2, if the column looks like answers to "tick all that apply".

    If something else suggests `decimal_commas`, more evidence is needed: each choice must also
    occur alone, and the cells must not be just a scale with half points.
    """
    lists = distinct[distinct.str.contains(",", regex=False)]
    if lists.empty or not _could_be_choices(distinct):
        return None
    chosen = {choice for cell in lists for choice in cell.split(",")}
    if not decimal_commas or (chosen <= set(distinct) and not lists.str.endswith(",5").all()):
        return lists.iloc[0]
    return None


def unproven_thousands(cells: pd.Series, decimal: str) -> pd.Series:
    """Return the cells such as 1,234 that this decimal mark would turn into thousands.

    There are no such cells if one such as 1,234.5 proves that the column does separate thousands.
    """
    grouped = cells[cells.str.contains(OTHER_MARK[decimal], regex=False)]
    ambiguous = grouped.str.fullmatch(AMBIGUOUS)
    proven = _signed(grouped[~ambiguous]).str.fullmatch(_pattern(decimal)).any()
    return grouped[ambiguous & (not proven)]


def standardise(cells: pd.Series, decimal: str) -> pd.Series:
    """Return each cell as Python would spell the number, or as missing if it is not one."""
    signed = _signed(cells)
    plain = signed.str.replace(f"[{OTHER_MARK[decimal]}{_SPACERS}]|^[+]", "", regex=True)
    valid = signed.str.fullmatch(f"(?:{_pattern(decimal)}|{_INFINITY})")
    return plain.str.replace(",", ".").where(valid)


def where_possible(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Return the cells that are numbers as doubles, and the others as NaN."""
    if cells.dtype.kind in "iuf":
        return cells
    texts = cells.astype(str).astype(TEXT).str.strip()
    plain = standardise(texts, decimal or majority_mark(texts) or ".")
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _signed(cells: pd.Series) -> pd.Series:
    """Replace a typographic minus sign by a plain one."""
    return cells.str.replace("^[−–]", "-", regex=True)


def parse(plain: pd.Series) -> pd.Series | None:
    """Return plain cells as exact integers or else as doubles, or None if one is not a number."""
    text = pa.array(plain.astype(TEXT))
    if (doubles := cast(text, pa.float64())) is None:  # Arrow takes 0x1F for an integer
        return None
    kinds = (cast(text, kind) for kind in (pa.int64(), pa.uint64()))
    numbers = next((whole for whole in kinds if whole is not None), doubles)
    return pd.Series(numbers.to_numpy(zero_copy_only=False), plain.index, copy=True)


def cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Return the text converted to an Arrow type, or None if a cell does not convert."""
    with suppress(pa.ArrowInvalid):
        text[:100].cast(kind)  # a cast that fails is slow, so a few cells go first
        return text.cast(kind)
    return None
