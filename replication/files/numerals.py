"""Numbers as people write them: decimal commas, thousands separators, typographic signs.

Whatever asks whether text is a number takes its pattern from here.
"""

import re
from contextlib import suppress

import pandas as pd
import pyarrow as pa

TEXT = pd.StringDtype("pyarrow")
OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '’\u00a0\u2009\u202f"  # these group digits and are never a decimal mark
_INFINITY = "[+-]?(?i:inf|infinity)"


def _pattern(decimal: str) -> str:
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
    return bool(re.fullmatch(NUMBER, cell))


def own_mark(cells: pd.Series) -> str | None:
    """The decimal mark that most of the cells need, of those that are a number with only one."""
    marked = _signed(cells[cells.str.contains("[.,]", na=False)])
    point, comma = (marked.str.fullmatch(_pattern(mark)) for mark in ".,")
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return "," if commas > points else "." if points else None


def proven_mark(cells: pd.Series) -> str | None:
    """Their own mark, unless they could be lists of choices, which prove nothing."""
    mark = own_mark(cells)
    return None if mark == "," and _could_be_choices(cells) else mark


def _could_be_choices(cells: pd.Series) -> bool:
    """Whether each cell that has a digit is a small number, or several different ones."""
    figures = cells[cells.str.contains("[0-9]", na=False)]
    if not figures.str.fullmatch(_CHOICES).all():
        return False
    return all(len(set(parts := cell.split(","))) == len(parts) for cell in figures.unique())


def list_of_choices(distinct: pd.Series, decimal_commas: bool) -> str | None:
    """A cell such as 1,2, if the column looks like answers to "tick all that apply".

    Where something else suggests `decimal_commas`, it takes more: each choice also occurs alone,
    and the cells are not just a scale with half points.
    """
    lists = distinct[distinct.str.contains(",", regex=False)]
    if lists.empty or not _could_be_choices(distinct):
        return None
    chosen = {choice for cell in lists for choice in cell.split(",")}
    if not decimal_commas or (chosen <= set(distinct) and not lists.str.endswith(",5").all()):
        return lists.iloc[0]
    return None


def unproven_thousands(cells: pd.Series, decimal: str) -> pd.Series:
    """The cells that this mark would make thousands, unless one such as 1,234.5 proves that."""
    grouped = cells[cells.str.contains(OTHER_MARK[decimal], regex=False)]
    ambiguous = grouped.str.fullmatch(AMBIGUOUS)
    proven = _signed(grouped[~ambiguous]).str.fullmatch(_pattern(decimal)).any()
    return grouped[ambiguous & (not proven)]


def standardise(cells: pd.Series, decimal: str) -> pd.Series:
    """Each cell as Python would spell the number, or missing if it is not one."""
    signed = _signed(cells)
    plain = signed.str.replace(f"[{OTHER_MARK[decimal]}{_SPACERS}]|^[+]", "", regex=True)
    valid = signed.str.fullmatch(f"(?:{_pattern(decimal)}|{_INFINITY})")
    return plain.str.replace(",", ".").where(valid)


def _signed(cells: pd.Series) -> pd.Series:
    return cells.str.replace("^[−–]", "-", regex=True)


def parse(plain: pd.Series) -> pd.Series | None:
    """The nearest doubles, or exact integers if all are whole; None if a cell is neither."""
    text = pa.array(plain.astype(TEXT))
    if (doubles := cast(text, pa.float64())) is None:  # Arrow takes 0x1F for an integer
        return None
    kinds = (cast(text, kind) for kind in (pa.int64(), pa.uint64()))
    numbers = next((whole for whole in kinds if whole is not None), doubles)
    return pd.Series(numbers.to_numpy(zero_copy_only=False), plain.index, copy=True)


def cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    with suppress(pa.ArrowInvalid):
        text[:100].cast(kind)  # a cast that fails is slow, so a few cells go first
        return text.cast(kind)
    return None
