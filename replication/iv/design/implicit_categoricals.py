"""Warn of dates and numbers that became sets of dummies only because of how they are stored."""

import datetime
import numbers
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from replication.errors import EstimationWarning
from replication.files import dates, numerals
from replication.iv.design.levels import Levels
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model
from replication.iv.formula.syntax import quote_name

DATES_TO_DAYS = "(pandas.to_datetime(dates) - pandas.Timestamp('2000-01-01')).dt.days"

#: Codes for states or years are categories on purpose. More than these look like a measurement.
_MANY_WHOLE, _MANY_FRACTIONS = 60, 20
_MANY_AMOUNTS = 5  # fewer may be the arms of an experiment
_PATTERNS = {
    "date": re.compile(dates.DATE),
    "time": re.compile(dates.TIME),
    "numeral": re.compile(numerals.NUMBER),
    "amount": re.compile(f"(?=.*[$€£¥%]){numerals.NUMBER_LIKE}"),
}


def warnings(model: Model, levels: Mapping[Expression, Levels]) -> Iterator[EstimationWarning]:
    """Warn of each factor without C() whose levels suggest that one slope was meant."""
    for factor in model.factors:
        if factor not in levels or factor.categorical or ".astype(" in factor.code:
            continue
        if found := _numbers_in_disguise(levels[factor].values.tolist()):
            what, how = found
            name = quote_name(factor.text) if factor.variables == (factor.text,) else factor.text
            yield EstimationWarning(
                f"{factor.text!r} holds {what}, and was fitted as categories, with a dummy for "
                f"each value. Write C({name}) if that is meant. For one slope, convert it to "
                f"numbers, as with {how}.",
                code="implicit_categorical",
            )


def _numbers_in_disguise(values: list[Any]) -> tuple[str, str] | None:
    """Return what the levels seem to be and how to convert them, or None for real categories."""
    kinds, half = Counter(map(_kind, values)), max(len(values), 1) / 2
    figures = kinds["number"] + kinds["numeral"]
    if kinds["date"] >= half:
        return "dates", DATES_TO_DAYS
    if kinds["time"] >= half:
        return "times", "pandas.to_timedelta(times.astype(str)).dt.total_seconds()"
    if kinds["label"] and (kinds["number"] or figures > max(half, 3)):
        return (
            "numbers, some of them labelled",
            "pandas.read_stata(convert_categoricals=False), or by replacing each label",
        )
    if kinds["amount"] > max(half, _MANY_AMOUNTS):
        return "amounts with a sign such as $ or %", ".str.strip('$%').astype(float)"
    if not kinds["label"] and figures > _most_codes(values):
        return "many numbers", ".astype(float)"
    return None


def _most_codes(values: list[Any]) -> int:
    """Return how many such numbers may be codes, beyond which they look like measurements."""
    whole = all(str(value).removesuffix(".0").lstrip("-").isdecimal() for value in values)
    return _MANY_WHOLE if whole else _MANY_FRACTIONS


def _kind(value: Any) -> str:
    """Classify one level. A "numeral" is a number that is stored as text."""
    if isinstance(value, datetime.date | pd.Period):
        return "date"
    if isinstance(value, datetime.time | datetime.timedelta):
        return "time"
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return "number"
    text = str(value).strip()
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(text)), "label")
