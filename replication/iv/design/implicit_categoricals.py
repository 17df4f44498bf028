"""Find dates and numbers that became dummies only because of how they were stored."""

import datetime
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from replication.files import dates, numerals
from replication.iv.design.column_types import Levels
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model
from replication.iv.formula.syntax import quote_name

FROM_DATES = "(pandas.to_datetime(dates) - pandas.Timestamp('2000-01-01')).dt.days"

#: Codes for states or years are categories on purpose. More than these look like a measurement.
_MANY_WHOLE, _MANY_FRACTIONS = 60, 20
_MANY_AMOUNTS = 5  # fewer may be the arms of an experiment
_PATTERNS = {
    "date": re.compile(dates.DATE),
    "time": re.compile(dates.TIME),
    "numeral": re.compile(numerals.NUMBER),
    "amount": re.compile(f"(?=.*[$€£¥%]){numerals.NUMBER_LIKE}"),
}


def dummies(model: Model, levels: Mapping[Expression, Levels]) -> Iterator[str]:
    """A caution for each factor with levels that may have been meant as one column of numbers."""
    for factor in filter(levels.__contains__, model.factors):
        if factor.categorical or ".astype(" in factor.code or not (found := _meant(levels[factor])):
            continue
        what, how = found
        name = quote_name(factor.text) if factor.variables == (factor.text,) else factor.text
        yield (
            f"{factor.text!r} holds {what}, and was fitted as categories, with a dummy for each "
            f"value. Write C({name}) if that is meant. For one slope, convert it to numbers, as "
            f"with {how}."
        )


def _meant(levels: Levels) -> tuple[str, str] | None:
    values = levels.values.tolist()
    kinds = [_kind(value) for value in values]
    figures = kinds.count("number") + kinds.count("numeral")
    if kinds and 2 * kinds.count("date") >= len(kinds):
        return "dates", FROM_DATES
    if kinds and 2 * kinds.count("time") >= len(kinds):
        return "times", "pandas.to_timedelta(times.astype(str)).dt.total_seconds()"
    if "label" in kinds and ("number" in kinds or figures > max(len(kinds) / 2, 3)):
        return (
            "numbers, some of them labelled",
            "pandas.read_stata(convert_categoricals=False), or by replacing each label",
        )
    if 2 * kinds.count("amount") > max(len(kinds), 2 * _MANY_AMOUNTS):
        return "amounts with a sign such as $ or %", ".str.strip('$%').astype(float)"
    whole = all(str(value).removesuffix(".0").lstrip("-").isdecimal() for value in values)
    if figures > (_MANY_WHOLE if whole else _MANY_FRACTIONS) and "label" not in kinds:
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
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(text)), "label")
