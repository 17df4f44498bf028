"""Find dates and numbers that became dummies only because of how they were stored."""

import datetime
import numbers
import re
from typing import Any

import pandas as pd

from replication.iv.design.column_types import NUMBER
from replication.iv.formula.expressions import Expression
from replication.iv.formula.syntax import written

FROM_DATES = "(pandas.to_datetime(dates) - pandas.Timestamp('2000-01-01')).dt.days"

#: Codes for states or years are categories on purpose. More than these look like a measurement.
_MANY_WHOLE, _MANY_FRACTIONS = 60, 20
_MANY_AMOUNTS = 5  # fewer may be the arms of an experiment
_LOOKED_AT = 200
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DAYS = [
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})",
    r"\d{4}[-/m](0?[1-9]|1[0-2])",
    r"(0?[1-9]|1[0-2])/\d{4}",
    r"\d{4}[- ]?q[1-4]",
    rf"(\d\d?[-/. ]*)?{_MONTH}[-/. ]*(\d\d?,? )?(\d\d|\d{{4}})",
]
_DATE = re.compile(rf"({'|'.join(_DAYS)})([t :]{_CLOCK})?", re.IGNORECASE)
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_NUMERAL = re.compile(NUMBER)
_AMOUNT = re.compile(rf"-?[$€£¥] ?{NUMBER}|{NUMBER} ?[%$€£¥]")


def dummies(factor: Expression, levels: pd.Index) -> list[str]:
    """A caution, if a factor with these levels may have been meant as one column of numbers."""
    if factor.categorical or ".astype(" in factor.code or not (found := _meant(levels)):
        return []
    what, how = found
    name = written(factor.text) if factor.variables == (factor.text,) else factor.text
    return [
        f"{factor.text!r} holds {what}, and was fitted as categories, with a dummy for each value. "
        f"Write C({name}) if that is meant. For one slope, convert it to numbers, as with {how}."
    ]


def _meant(levels: pd.Index) -> tuple[str, str] | None:
    values = [value for value in levels[:_LOOKED_AT].tolist() if str(value).strip()]
    kinds = [_kind(value) for value in values]
    numerals = kinds.count("number") + kinds.count("numeral")
    if kinds and 2 * kinds.count("date") >= len(kinds):
        return "dates", FROM_DATES
    if kinds and 2 * kinds.count("time") >= len(kinds):
        return "times", "pandas.to_timedelta(times.astype(str)).dt.total_seconds()"
    if "label" in kinds and ("number" in kinds or numerals > max(len(kinds) / 2, 3)):
        return (
            "numbers, some of them labelled",
            "pandas.read_stata(convert_categoricals=False), or by replacing each label",
        )
    if 2 * kinds.count("amount") > max(len(kinds), 2 * _MANY_AMOUNTS):
        return "amounts with a sign such as $ or %", ".str.strip('$%').astype(float)"
    whole = all(str(value).removesuffix(".0").lstrip("-").isdecimal() for value in values)
    if numerals > (_MANY_WHOLE if whole else _MANY_FRACTIONS) and "label" not in kinds:
        return "many numbers", ".astype(float)"
    return None


def _kind(value: Any) -> str:
    if isinstance(value, datetime.date | pd.Period):
        return "date"
    if isinstance(value, datetime.time | datetime.timedelta):
        return "time"
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return "number"
    text = str(value).strip()
    patterns = (("date", _DATE), ("time", _TIME), ("numeral", _NUMERAL), ("amount", _AMOUNT))
    return next((kind for kind, pattern in patterns if pattern.fullmatch(text)), "label")
