"""Warn if the bandwidth, which is in the units of `time`, may not reach the intended lags."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mr2sls.design.build import Design
from mr2sls.errors import EstimationWarning

#: A calendar code ends in digits that count the periods of a year or a month. For each kind, these
#: are the power of ten that cuts them off, the most that they can be, and the least whole code.
_CALENDAR_CODES = [
    (10, 4, 1000_0),  # 20204 for a quarter
    (100, 53, 1_01),  # 202012 or 9912 for a month, 202053 for a week, and 20201231 for a day
    (1000, 366, 1000_000),  # 2020366 for a day of the year
]


def time_warnings(design: Design) -> Iterator[EstimationWarning]:
    """Yield the one warning that applies best, if any."""
    time, bandwidth = design.model.time, design.model.bandwidth or 1
    if not time or bandwidth == 1:
        return
    periods = np.sort(design.periods)
    gap = np.diff(periods).min()
    if _are_calendar_codes(design.layout.basis.levels[time]):
        yield EstimationWarning(
            f"{time.text!r} seems to be a year followed by a quarter, month, week or day. It is "
            "read as a plain number, so the step to a new year or month counts as a long gap. "
            "Number the periods consecutively, such as 12 * year + month, or pass pandas periods.",
            code="time_spacing",
        )
    elif gap > 1:
        yield EstimationWarning(
            f"The values of {time.text!r} are at least {gap:,.0f} apart, and bandwidth is measured "
            f"in the same units, so bandwidth={bandwidth} reaches {(bandwidth - 1) // gap:.0f} "
            f"lags. If you meant {bandwidth - 1} lags, number the periods 1, 2, 3 and so on.",
            code="time_spacing",
        )
    elif 2 * bandwidth > periods[-1] + 1:
        yield EstimationWarning(
            f"A bandwidth of {bandwidth:,} is over half of the periods, which makes both standard "
            "errors too small. Use a smaller bandwidth.",
            code="large_bandwidth",
        )


def _are_calendar_codes(values: pd.Index) -> bool:
    """Return whether all the values fit one kind of code, and cross the end of a year or month."""
    if isinstance(values, pd.PeriodIndex):
        return False
    codes = np.asarray(values.tolist())
    return any(
        codes.min() >= least and (codes % base).max() <= most and np.ptp(codes // base) > 0
        for base, most, least in _CALENDAR_CODES
    )
