"""Compare text with text: dates as dates, and anything else alphabetically.

Each pair of texts is judged alone, so it does not matter how the rows are divided into parts.
"""

import operator
import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mr2sls.files.cells import dates
from mr2sls.files.cells.numerals import TEXT

Relation = Callable[[Any, Any], Any]


class Ordering(NamedTuple):
    """The rows in which a relation such as < holds, and the reasons to doubt that."""

    holds: np.ndarray
    digits_matter: bool  #: Whether reading digits as numbers would change a row.
    not_a_date: str | None  #: A text that was ordered alphabetically beside a date, if any was.


def in_order(relation: Relation, left: Any, right: Any) -> Ordering:
    """Order two columns of text, or a column and one text. A missing row gets any result."""
    codes, a, b = _pairs(left, right)
    holds = _mask(relation(a, b))
    known = _mask(a.notna() & b.notna())
    if (timed := _both_match(dates.DURATION, a, b)).any():
        holds[timed] = relation(*map(dates.parse_durations, (a[timed], b[timed])))
        known &= ~timed
    a, b = _times_as_dates(a, b)
    dated = known & _mask(a.str.fullmatch(dates.DATE) | b.str.fullmatch(dates.DATE))
    not_a_date = None
    if (to_parse := dated & ~_mask(_sort_as_dates(a, b))).any():
        holds[to_parse], not_a_date = _as_dates_in_order(relation, a[to_parse], b[to_parse])
    rest = known & ~dated & _mask(a.str.contains(r"\d") & b.str.contains(r"\d"))
    digits_matter = (_by_number(relation, a[rest], b[rest]) != holds[rest]).any()
    return Ordering(np.append(holds, False)[codes], bool(digits_matter), not_a_date)


def equal_columns(left: pd.Series, right: pd.Series) -> np.ndarray:
    """Mark the rows in which two columns of text are equal, or spell one moment in two ways."""
    _, a, b = _pairs(left, right)
    equal = _mask(a == b)
    dated = ~equal & _both_match(dates.DATE, a, b)
    if dated.any():
        equal[dated] = operator.eq(*_moments(a[dated], b[dated]))
    return equal


def _as_dates_in_order(
    relation: Relation, a: pd.Series, b: pd.Series
) -> tuple[np.ndarray, str | None]:
    """Order pairs in which a side looks like a date, and return any text that proved to be none.

    A pair with such a text, as with "ongoing" or 1991-00-00, stays in alphabetical order.
    """
    first, second = _moments(a, b)
    read = first.notna() & second.notna()
    for side, other in ((a, b), (b, a)):
        in_doubt = side.str.fullmatch(dates.DATE) & ~side.str.fullmatch(dates.UNAMBIGUOUS)
        beside_date = other.str.fullmatch(f"{dates.DATE}|{dates.UNAMBIGUOUS}")
        if len(guessed := side[in_doubt & beside_date]):
            raise _needs_a_guess(guessed.iloc[0])
    unread = [*a[first.isna()].iloc[:1], *b[second.isna()].iloc[:1]]
    return np.where(read, relation(first, second), _mask(relation(a, b))), next(iter(unread), None)


def _moments(a: pd.Series, b: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Convert both sides to dates, with NaT for other text. Zones count if every text has one."""
    zones = dates.have_zones(pd.concat([a, b]))
    return dates.parse(a.str.strip(), zones=zones), dates.parse(b.str.strip(), zones=zones)


def _times_as_dates(a: pd.Series, b: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Put pairs of clock times on one day, so that 9:30 AM comes before 1:15 PM."""
    times = _both_match(dates.TIME, a, b)
    if not times.any():
        return a, b
    return a.mask(times, "2000-01-01 " + a), b.mask(times, "2000-01-01 " + b)


def _both_match(pattern: str, a: pd.Series, b: pd.Series) -> np.ndarray:
    return _mask(a.str.fullmatch(pattern) & b.str.fullmatch(pattern))


def _mask(condition: pd.Series) -> np.ndarray:
    """Return a condition as a NumPy array, in which a missing value is false."""
    return condition.to_numpy(dtype=bool, na_value=False, copy=True)


def same_days(labels: pd.Series, texts: list[str]) -> np.ndarray:
    """Mark the labels that name the same moment as a text, as 01mar2020 does for 2020-03-01."""
    found = np.zeros(len(labels), bool)
    days = pd.Series([text for text in texts if re.match(r"\d{4}-\d\d-\d\d", text)], dtype=TEXT)
    zones = dates.have_zones(days)
    if len(days) and len(moments := dates.parse(days, zones=zones).dropna()):
        written = labels.astype(str).astype(TEXT)
        dated = written.str.fullmatch(dates.DATE).to_numpy(dtype=bool)
        found[dated] = dates.parse(written[dated], zones=zones).isin(moments)
        # A day that starts with its year and is none, such as 0000-00-00, is just unequal.
        as_dates(written[dated & ~written.str.match(r"\d{4}").to_numpy(dtype=bool)], zones)
    return found


def as_dates(texts: pd.Series, zones: bool) -> pd.Series:
    """Convert texts to dates, or refuse one that is no date or has two readings."""
    texts = texts.astype(TEXT).str.strip()
    moments = dates.parse(texts, zones=zones)
    if len(unread := texts[moments.isna() & texts.notna()]):
        raise _needs_a_guess(unread.iloc[0])
    return moments


def _needs_a_guess(text: str) -> ValueError:
    return ValueError(
        f"it compares dates, and {text!r} cannot be read as a date without a guess; write dates "
        "as 2020-03-01, or convert the column with pandas.to_datetime and a format"
    )


def _pairs(left: Any, right: Any) -> tuple[np.ndarray, pd.Series, pd.Series]:
    """Return the pairs to compare as two columns, after each row's position among those pairs.

    Beside a single text, each distinct value of the column needs only one pair.
    """
    if np.ndim(left) and np.ndim(right):
        codes = np.arange(len(left))
    elif np.ndim(left):
        codes, left = pd.factorize(left)
    else:
        codes, right = pd.factorize(right)
    sides = (pd.array(side, TEXT) if np.ndim(side) else side for side in (left, right))
    pairs = pd.DataFrame(dict(enumerate(sides)), dtype=TEXT)
    return codes, pairs[0], pairs[1]


def _sort_as_dates(a: pd.Series, b: pd.Series) -> pd.Series:
    """Mark the pairs of one form with the year first, whose alphabetical order is the true one."""
    shapes = [side.str.replace(r"\d", "0", regex=True) for side in (a, b)]
    return (shapes[0] == shapes[1]) & shapes[0].str.fullmatch(r"0000[-/.0 TQqm]*(:[:.0]*Z?)?")


def _by_number(relation: Relation, a: pd.Series, b: pd.Series) -> np.ndarray:
    """Order the texts with their digits read as numbers, so that "wave 9" is before "wave 10"."""
    numbers = [pd.to_numeric(side, errors="coerce").astype(float) for side in (a, b)]
    padded = [side.map(cache(_padded)).astype(TEXT) for side in (a, b)]
    # Long codes that double precision cannot tell apart are left to their digits.
    apart = numbers[0].notna() & numbers[1].notna() & (numbers[0] != numbers[1])
    return relation(*numbers).where(apart, relation(*padded)).to_numpy(dtype=bool)


def _padded(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(40), text)
