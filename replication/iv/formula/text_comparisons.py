"""Compare text with text: dates as dates, and anything else alphabetically.

Each pair of texts is judged alone, so it does not matter how the rows are divided.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from replication.files import dates
from replication.files.numerals import TEXT

Relation = Callable[[Any, Any], Any]


def in_order(relation: Relation, left: Any, right: Any) -> tuple[np.ndarray, bool]:
    """Where the relation holds, and whether it would differ if digits were read as numbers.

    Each side is a column or one text. A row with a missing value gets any verdict.
    """
    codes, a, b = _pairs(left, right)
    holds = relation(a, b).to_numpy(dtype=bool, na_value=False)
    known = a.notna() & b.notna()
    dated = known & (a.str.fullmatch(dates.DATE) | b.str.fullmatch(dates.DATE))
    if (parsed := (dated & ~_alike(a, b)).to_numpy(dtype=bool)).any():
        zones = dates.have_zones(pd.concat([a[parsed], b[parsed]]))
        holds[parsed] = relation(as_dates(a[parsed], zones), as_dates(b[parsed], zones))
    rest = (known & ~dated & a.str.contains(r"\d") & b.str.contains(r"\d")).to_numpy(dtype=bool)
    differs = (_by_number(relation, a[rest], b[rest]) != holds[rest]).any()
    return np.append(holds, False)[codes], bool(differs)


def same_days(labels: pd.Series, texts: list[str]) -> np.ndarray:
    """The labels that name the moment of a text such as 2020-03-01, as 01mar2020 does."""
    found = np.zeros(len(labels), bool)
    days = pd.Series([text for text in texts if re.match(r"\d{4}-\d\d-\d\d", text)], dtype=TEXT)
    zones = dates.have_zones(days)
    if len(days) and len(sought := dates.parse(days, zones=zones).dropna()):
        written = labels.astype(str).astype(TEXT)
        dated = written.str.fullmatch(dates.DATE).to_numpy(dtype=bool)
        found[dated] = dates.parse(written[dated], zones=zones).isin(sought)
        # A day that starts with its year and is none, such as 0000-00-00, is just unequal.
        as_dates(written[dated & ~written.str.match(r"\d{4}").to_numpy(dtype=bool)], zones)
    return found


def as_dates(texts: pd.Series, zones: bool) -> pd.Series:
    texts = texts.astype(TEXT).str.strip()
    moments = dates.parse(texts, zones=zones)
    if len(unread := texts[moments.isna() & texts.notna()]):
        raise ValueError(
            f"it compares dates, and {unread.iloc[0]!r} cannot be read as one without a guess; "
            "write dates as 2020-03-01, or convert the column with pandas.to_datetime and a format"
        )
    return moments


def _pairs(left: Any, right: Any) -> tuple[np.ndarray, pd.Series, pd.Series]:
    """Each row's pair, and the pairs. Beside a single text, they are the distinct ones."""
    if np.ndim(left) and np.ndim(right):
        codes = np.arange(len(left))
    elif np.ndim(left):
        codes, left = pd.factorize(left)
    else:
        codes, right = pd.factorize(right)
    sides = (pd.array(side, TEXT) if np.ndim(side) else side for side in (left, right))
    pairs = pd.DataFrame(dict(enumerate(sides)), dtype=TEXT)
    return codes, pairs[0], pairs[1]


def _alike(a: pd.Series, b: pd.Series) -> pd.Series:
    """Dates of one form that starts with the year, whose alphabetical order is their true one."""
    shapes = [side.str.replace(r"\d", "0", regex=True) for side in (a, b)]
    return (shapes[0] == shapes[1]) & shapes[0].str.fullmatch(r"0000[-/.0 TQqm]*(:[:.0]*Z?)?")


def _by_number(relation: Relation, a: pd.Series, b: pd.Series) -> np.ndarray:
    """The verdicts if numbers were compared as such, and runs of digits too: 9:30 before 10:00."""
    numbers = [pd.to_numeric(side, errors="coerce").astype(float) for side in (a, b)]
    padded = [side.map(cache(_padded)).astype(TEXT) for side in (a, b)]
    # Long codes that double precision cannot tell apart are left to their digits.
    apart = numbers[0].notna() & numbers[1].notna() & (numbers[0] != numbers[1])
    return relation(*numbers).where(apart, relation(*padded)).to_numpy(dtype=bool)


def _padded(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(40), text)
