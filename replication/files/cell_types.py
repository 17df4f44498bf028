"""What a column of cells is: numbers, booleans or text, and which cells are missing."""

import string

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files import numerals
from replication.files.options import ReadOptions

MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
_BOOLEANS = {"true": True, "false": False}
# Digits with only signs, marks and units around them, such as 12%, $5 or (3.1).
_NUMBER_LIKE = (
    "[-+−–－(<>'$€£¥ ]*[.,]?[0-9０-９][0-9０-９.．,'’ \u00a0\u2009\u202f]*"
    "([eEdD][-+−]?[0-9]+)?[-)%$€£¥* ]*|[-+]?(?i:inf)"
)


def typed(cells: pd.Series, label: bool, options: ReadOptions, decimal: str | None) -> pd.Series:
    """The column with its proper type. `decimal` is the mark that the rest of the file uses."""
    na = [text.strip() for text in options.na]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.cat.remove_categories(cells.cat.categories.intersection(na))
    if pd.api.types.is_numeric_dtype(cells):
        return _without_codes(cells, na)

    text = cells.astype(numerals.TEXT).str.strip()
    present = text[text.notna() & ~text.isin([*MISSING, *na])]
    if len(present) and present.iloc[0].lower() in _BOOLEANS:
        lower = present.str.lower()
        if lower.isin(list(_BOOLEANS)).all():
            return _restore(lower == "true", cells.index, "bool", "boolean")

    # A spreadsheet's own numbers sit among its text, and no decimal mark applies to them.
    native = pd.Series(False, present.index)
    if cells.dtype == object:
        native = cells[present.index].map(type).isin([int, float])
    if label:
        numbers = _ids(present, native, options.decimal, decimal)
    else:
        numbers = _numbers(present, native, options.decimal, decimal)
    if numbers is None:
        return _text(text, present, na)
    # With a gap, integers become doubles, unless that would merge long ids.
    long = numbers.dtype.kind == "i" and (numbers.abs() >= 2**53).any()
    numbers = _restore(numbers, cells.index, numbers.dtype, "Int64" if long else "float64")
    return _without_codes(numbers, na)


def _numbers(
    text: pd.Series, native: pd.Series, stated: str | None, usual: str | None
) -> pd.Series | None:
    """The cells as numbers, or None for a column of real text."""
    numbers = numerals.parse(text)
    if numbers is not None and (numbers.dtype.kind == "i" or (stated or usual) == "."):
        return numbers
    if not _mostly(text, _NUMBER_LIKE, native):
        _check_booleans(text)
        return None
    plain = text.where(native, numerals.standardise(text[~native], stated, usual))
    if plain.hasnans:
        raise _stray(text[plain.isna()], "numbers")
    return numerals.parse(plain)


def _ids(
    text: pd.Series, native: pd.Series, stated: str | None, usual: str | None
) -> pd.Series | None:
    """The labels as numbers, if each is one and no two become the same."""
    try:
        numbers = _numbers(text, native, stated, usual)
    except InputError:
        return None
    if numbers is None or numbers.nunique() != text.nunique() or not np.isfinite(numbers).all():
        return None
    rounded = numbers.dtype.kind == "f" and (numbers.abs() >= 2**53).any()
    return None if rounded else numbers


def _mostly(text: pd.Series, pattern: str, known: pd.Series | bool = False) -> bool:
    """Whether half of the cells match, or half of the distinct ones: a word may recur often."""
    matches = text.str.fullmatch(f"(?:{pattern})") | known
    return text.empty or matches.mean() >= 0.5 or 2 * text[matches].nunique() > text.nunique()


def _check_booleans(text: pd.Series) -> None:
    boolean = text.str.lower().isin(list(_BOOLEANS))
    if 0.5 < boolean.mean() < 1:
        raise _stray(text[~boolean], "TRUE and FALSE")


def _stray(strays: pd.Series, kind: str) -> InputError:
    more = f" (and {len(strays) - 1:,} more such cells)" if len(strays) > 1 else ""
    value = strays.iloc[0][:60]
    return InputError(
        f"Column {strays.name!r} should hold plain {kind}, but row {strays.index[0]} has "
        f"{value!r}{more}. Correct it, pass --na {value!r} if it means missing, or use C() in the "
        "formula if the column holds categories."
    )


def _text(text: pd.Series, present: pd.Series, na: list[str]) -> pd.Series:
    """A text column. Among codes in capitals, NA may be Namibia or North America."""
    keep = pd.Series(True, present.index).reindex(text.index, fill_value=False)
    doubtful = text.isin(["NA"])
    if "NA" not in na and doubtful.any():
        if "" in na:
            keep |= doubtful
        elif _mostly(present, "[A-Z]{2,5}"):
            raise InputError(
                f"Column {text.name!r} holds codes, and 'NA' in row {doubtful.idxmax()} may be one "
                "of them. Pass --na NA if it means missing, or --na '' to keep it as a code."
            )
    composed = text.str.normalize("NFC").str.replace("\u00a0", " ")
    return composed.astype(object).where(keep, np.nan).infer_objects()


def _restore(values: pd.Series, rows: pd.Index, full: object, with_gaps: str) -> pd.Series:
    """Put the missing cells back."""
    return values.astype(full if len(values) == len(rows) else with_gaps).reindex(rows)


def _without_codes(numbers: pd.Series, na: list[str]) -> pd.Series:
    """Blank the numbers that --na names, so that -99 also covers -99.0."""
    codes = pd.to_numeric(pd.Series([code.replace(",", ".") for code in na]), errors="coerce")
    coded = numbers.isin(codes.dropna())
    if pd.api.types.is_bool_dtype(numbers) or not coded.any():
        return numbers
    return (numbers.convert_dtypes() if numbers.abs().max() >= 2**53 else numbers).mask(coded)
