"""Warn of dates and numbers that became sets of dummies only because of how they are stored."""

import datetime
import numbers
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mr2sls.design.sample.levels import Levels
from mr2sls.errors import EstimationWarning, quote_name
from mr2sls.files.cells import dates, numerals
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model

DATES_TO_DAYS = "(pandas.to_datetime(dates) - pandas.Timestamp('2000-01-01')).dt.days"
_TIMES_TO_SECONDS = (
    "pandas.to_timedelta(times.astype(str)).dt.total_seconds(), which needs hh:mm:ss"
)
_AMOUNTS_TO_NUMBERS = (
    r".str.replace(r'^[$€£¥ ]+|\D+$', '', regex=True).astype(float), after removing any "
    "thousands separators"
)

#: Numeric levels beyond these counts look like a measurement. Whole numbers get room for the codes
#: of states or years, which are categories on purpose.
_MANY_WHOLE, _MANY_FRACTIONS = 60, 20
_MANY_AMOUNTS = 5  # fewer may be the arms of an experiment
_PATTERNS = {
    "date": re.compile(dates.DATE),
    "time": re.compile(dates.TIME),
    "numeral": re.compile(numerals.NUMBER),
    "flagged": re.compile(rf"{numerals.NUMBER} *(?: [a-zA-Z]{{1,3}}|[(\[]\w{{1,3}}[)\]]|[*†‡]+)"),
    # 1a and 1b may be codes, so these count only if there are many. 1st and 2nd never do.
    "amount": re.compile(
        rf"(?=.*[$€£¥%]){numerals.NUMBER_LIKE}|{numerals.NUMBER}(?!st|nd|rd|th)[a-z]{{1,3}}"
    ),
}


def find_warnings(model: Model, levels: Mapping[Expression, Levels]) -> Iterator[EstimationWarning]:
    """Warn of each factor without C() whose levels suggest that one slope was meant."""
    for factor in model.factors:
        on_purpose = factor.categorical or ".astype(" in factor.code  # as in x.astype(str)
        if factor not in levels or on_purpose:
            continue
        if found := _numbers_in_disguise(levels[factor].values.tolist()):
            what, how = found
            name = quote_name(factor.text) if factor.variables == (factor.text,) else factor.text
            yield EstimationWarning(
                f"{factor.text!r} holds {what}, and was fitted as categories, with a dummy for "
                f"each value. Write C({name}) if you meant that. To estimate one slope, convert it "
                f"to numbers, such as with {how}.",
                code="implicit_categorical",
            )


def _numbers_in_disguise(values: list[Any]) -> tuple[str, str] | None:
    """Return what the levels seem to be and how to convert them, or None for real categories."""
    kinds, half = Counter(map(_kind, values)), max(len(values), 1) / 2
    n_numbers = kinds["number"] + kinds["numeral"]
    if kinds["date"] >= half:
        return "dates", DATES_TO_DAYS
    if kinds["time"] >= half:
        return "times", _TIMES_TO_SECONDS
    # Stata's value labels may cover only some values. A few numerals among words are just codes.
    mostly_numerals = n_numbers > max(half, 3)
    if kinds["word"] and (kinds["number"] or mostly_numerals):
        return (
            "numbers, some of them labelled",
            "pandas.read_stata(convert_categoricals=False), or by replacing each label",
        )
    marked = kinds["amount"] + kinds["flagged"]
    if marked + n_numbers > half and (marked > _MANY_AMOUNTS or kinds["flagged"] > 2):
        return "amounts with a sign, a unit or a flag, such as $12 or 12 e", _AMOUNTS_TO_NUMBERS
    if not kinds["word"] and n_numbers > _most_numeric_levels(values):
        return "many numbers", ".astype(float)"
    return None


def _most_numeric_levels(values: list[Any]) -> int:
    """Return how many numeric levels a factor may have before it looks like a measurement."""
    whole = all(str(value).removesuffix(".0").lstrip("-").isdecimal() for value in values)
    return _MANY_WHOLE if whole else _MANY_FRACTIONS


def _kind(value: Any) -> str:
    """Classify one level. A "numeral" is a number stored as text, and a "word" is other text."""
    if isinstance(value, datetime.date | pd.Period):
        return "date"
    if isinstance(value, datetime.time | datetime.timedelta):
        return "time"
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return "number"
    text = str(value).strip()
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(text)), "word")
