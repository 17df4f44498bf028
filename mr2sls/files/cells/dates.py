"""Recognise dates and times as people write them."""

import re
from datetime import timedelta

import pandas as pd

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_ZONE = r"(?:z|utc|[-+]\d\d:?\d\d)"
_HOUR = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?"
_CLOCK = f"{_HOUR}{_ZONE}?"
#: The forms that have one reading: the year comes first, or the month is named and the year whole.
_PLAIN_DAYS = [
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d{4}[-/m](?:0?[1-9]|1[0-2])",
    r"\d{4}[- ]?q[1-4]",
    r"q[1-4][- ]\d{4}",
    rf"\d{{4}}[-/ ]{_MONTH}(?:[-/ ]\d\d?)?",
    rf"(?:\d\d?[-/. ]*)?{_MONTH}[-/. ]*(?:\d\d?,? )?\d{{4}}",
]
_OTHER_DAYS = [
    r"\d\d?[-/.]\d\d?[-/.](?:\d\d|\d{4})",
    r"(?:0?[1-9]|1[0-2])/\d{4}",
    rf"(?:\d\d?[-/. ]*)?{_MONTH}[-/. ]*(?:\d\d?,? )?\d\d",
]

#: Hours, minutes and perhaps seconds. Unlike a time of day, it may be negative or over 24 hours.
DURATION = r"-?\d{1,6}:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?"
TIME = f"(?i:{_CLOCK}|{DURATION})"
DATE = f"(?i:(?:{'|'.join(_PLAIN_DAYS + _OTHER_DAYS)})(?:[t :]{_CLOCK})?)"
#: The dates that have one reading. Beside a date, 2020 and 20200301 are among them.
UNAMBIGUOUS = rf"(?i:(?:{'|'.join(_PLAIN_DAYS)}|\d{{4}}|\d{{8}})(?:[t :]{_CLOCK})?)"
_ZONED = f"(?i:({_HOUR}){_ZONE}$)"


def parse(texts: pd.Series, *, zones: bool) -> pd.Series:
    """Return the moments that the texts name, with NaT for text that is no date or is ambiguous.

    With `zones`, the moments are converted to UTC. Without, any time zone is ignored.
    """
    plain = texts.where(texts.str.fullmatch(UNAMBIGUOUS, na=False))
    plain = plain.str.replace(r"^(\d{4})[mM](\d)", r"\1-\2", regex=True)  # Stata's 2020m3
    plain = plain.str.replace(r"^([qQ]\d).(\d{4})", r"\2\1", regex=True)  # Q1 2020
    if plain.str.contains("[qQ]", na=False).any():
        for quarter, month in enumerate(("01", "04", "07", "10"), 1):
            plain = plain.str.replace(f"[- ]?[qQ]{quarter}", f"-{month}", regex=True)
    if not zones:
        plain = plain.str.replace(_ZONED, r"\1", regex=True).str.strip()
    moments = pd.to_datetime(plain, format="ISO8601", errors="coerce", utc=True)
    if (moments.isna() & plain.notna()).any():  # other forms are read one by one
        moments = pd.to_datetime(plain, format="mixed", errors="coerce", utc=True)
    return moments if zones else moments.dt.tz_localize(None)


def spell_duration(length: timedelta) -> str:
    """Return a duration as a spreadsheet shows it, so that a day and a quarter is 30:00:00."""
    hours, rest = divmod(abs(length), timedelta(hours=1))
    return f"{'-' * (length.days < 0)}{hours}{str(rest)[1:]}"


def parse_durations(texts: pd.Series) -> pd.Series:
    """Return the lengths of texts that match `DURATION`."""
    return pd.to_timedelta(texts.str.replace(r"^(-?\d+:\d\d)$", r"\1:00", regex=True))


def have_zones(texts: pd.Series) -> bool:
    """Return whether every text ends in a time zone."""
    return bool(texts.dropna().str.fullmatch(f".*{_ZONED}").all())


def has_two_readings(text: str) -> bool:
    """Return whether it is a day such as 01/03/2020, which may be in January or in March."""
    found = re.match(r"\s*(\d\d?)[-/.](\d\d?)[-/.]\d", text)
    return bool(found and int(found[1]) != int(found[2]) and max(map(int, found.groups())) <= 12)
