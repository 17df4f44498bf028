"""Find rows of totals or means in a text file or a sheet by their arithmetic, whatever their label.

A cell *agrees* if it is the sum or the mean of the cells above it, as far as rounding allows. Each
such cell has a chance of agreeing by accident, which is large for a 0 or a 1 and tiny for 1523.47.
A row is a summary if half of its cells agree, and the product of their chances is negligible.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mr2sls.errors import EstimationWarning, Warnings

#: The chance of an accident in a whole search, below which a row is a summary.
_NEGLIGIBLE = 1e-6
_MOST_COLUMNS = 8
#: So many rows at each end are examined one by one. Further in, only a value that dwarfs them is.
_WINDOW, _DWARFS = 2000, 50
#: A closing block may have so many other rows of numbers, such as a count or a standard deviation,
#: before its first sum or mean and after it.
_MOST_BEFORE, _MOST_AFTER = 4, 12
#: A first group of one row has a subtotal that proves nothing, so later starts are tried too.
_LATER_STARTS, _LATER_WINDOW = (1, 2, 4), 200

Columns = Sequence[np.ndarray]


class Summaries(NamedTuple):
    """How many of the first rows are the table's body, and what to say about the summaries."""

    body: int
    warnings: Warnings


def find(numbers: Sequence[pd.Series], rows: pd.Index, describe: Callable[[int], str]) -> Summaries:
    """Look for summaries in these columns. `describe` names a row, given its number."""
    columns = [column.to_numpy(float, na_value=np.nan) for column in numbers[:_MOST_COLUMNS]]
    body, warnings = len(rows), []
    if not columns or body < 3:
        return Summaries(body, ())
    with np.errstate(all="ignore"):
        if closing := _closing_block(columns):
            body, summary = closing
            message = (
                f"{describe(rows[summary])} holds the sums or means of the rows above it, so the "
                f"table was taken to end at row {rows[body - 1]}, and what follows was left out."
            )
            warnings.append(EstimationWarning(message, code="rows_left_out"))
        for side, step in (("above", 1), ("below", -1)):
            if (at := _first_summary([column[:body][::step] for column in columns])) is not None:
                message = (
                    f"{describe(rows[:body][::step][at])} seems to hold the sums or means of rows "
                    f"{side} it, but was read as an observation. Remove it and any others like it "
                    "from the file, or leave them out with a subset."
                )
                warnings.append(EstimationWarning(message, code="summary_row"))
                break
    return Summaries(body, tuple(warnings))


def _closing_block(columns: Columns) -> tuple[int, int] | None:
    """Return where a closing block starts, and the position of its first sum or mean."""
    first = max(len(columns[0]) - _WINDOW, 0)
    filled = first + np.flatnonzero(~np.isnan([column[first:] for column in columns]).all(axis=0))
    after, before = np.divmod(np.arange((_MOST_AFTER + 1) * (_MOST_BEFORE + 1)), _MOST_BEFORE + 1)
    possible = 2 * (after + before + 1) <= len(filled)  # the block is no longer than the body
    if not possible.any():
        return None
    after, before = after[possible], before[possible]
    rows, ends = filled[-1 - after], filled[-1 - after - before]
    # The last row is the likeliest place, and a row is left out only on evidence of its own.
    chances = _chances(columns, ends, rows) * (1 + after) ** 2 * np.where(before, 1000, 1)
    if not (found := chances < _NEGLIGIBLE).any():
        return None
    best = np.where(rows == rows[found].min(), chances, np.inf).argmin()
    if _first_summary([column[rows[best] + 1 :] for column in columns]) is not None:
        return None  # it was a subtotal, and a short group with its own follows
    return int(ends[best]), int(rows[best])


def _first_summary(columns: Columns) -> int | None:
    """Return the position of a row that sums up all the rows before it, or all but the first."""
    for start, window in [(0, _WINDOW), *((start, _LATER_WINDOW) for start in _LATER_STARTS)]:
        part = [column[start:] for column in columns]
        rows = np.arange(2, min(window, len(part[0])))
        if len(rows) and (found := _chances(part, rows, rows) * len(rows) < _NEGLIGIBLE).any():
            return start + int(rows[found][0])
    for column in columns:
        limit = _DWARFS * np.fmax.reduce(np.abs(column[:_WINDOW]), initial=0)
        if limit and (rows := np.flatnonzero(column > limit)[:1]).size:
            return int(rows[0]) if _chances(columns, rows, rows)[0] < _NEGLIGIBLE else None
    return None


def _chances(columns: Columns, ends: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the chance that each of the `rows` agrees by accident with the rows before its end."""
    first = max(ends.min() - _WINDOW, 0)
    window = np.array([column[first : rows.max() + 1] for column in columns])
    window[np.isinf(window)] = np.nan
    known, cells, last = ~np.isnan(window), window[:, rows - first], ends - first - 1

    def so_far(values: np.ndarray) -> np.ndarray:
        return np.where(known, values, 0).cumsum(axis=1)[:, last]

    earlier = np.array([_sum_and_count(column[:first]) for column in columns])
    nearby = so_far(np.ones_like(window))
    total, count = so_far(window) + earlier[:, :1], nearby + earlier[:, 1:]
    centred = window - window[np.arange(len(window)), known.argmax(axis=1)][:, None]
    spread = np.sqrt(np.abs(so_far(centred**2) / nearby - (so_far(centred) / nearby) ** 2))
    largest = np.fmax.accumulate(np.abs(window), axis=1)[:, last]

    units = _last_digits(window)
    unit, usual = units[:, rows - first], np.quantile(units, 0.25, axis=1, keepdims=True)
    # A spreadsheet adds up digits that it does not show. This is four standard deviations of those.
    # Counts and dummies, whose last digit is large beside their spread, have no such digits.
    hidden = np.where(usual < spread / 20, 1.2 * usual * np.sqrt(count), 0)
    scale = np.maximum(np.abs(cells - total / count), 2.5 * spread)
    shares = _shares_of_equal_values(window)
    # Values that recur lie on a grid, whatever their digits say, and so do their sums.
    grid, shares = shares.mean(axis=1, keepdims=True), shares[:, rows - first]
    chances = np.full(cells.shape, np.inf)
    for divisor, least in ((1, grid), (count, 0)):
        error = np.abs(cells - total / divisor)
        # An observation is seldom many times the largest of those before it.
        rarity = np.minimum(largest / np.abs(total / divisor), 1) ** 2
        nearness = np.fmax(np.maximum(unit, 2 * error) / scale, least)
        chance = np.fmin(np.fmax(nearness * rarity, shares), 1)
        agrees = error <= 0.51 * unit + hidden / divisor + 1e-9 * np.abs(cells)
        chances = np.where(agrees, np.fmin(chances, chance), chances)
    proves_nothing = (cells == 0) | (np.abs(cells) == largest) | (so_far(window != 0) < 2)
    chances[np.isnan(cells) | (proves_nothing & np.isfinite(chances))] = 1
    agreeing, others = (chances < 1).sum(axis=0), np.isinf(chances).sum(axis=0)
    enough = (agreeing >= others) & ((agreeing > 1) | (others == 0))
    # Each cell that disagrees gave the others a further way to look like a summary.
    return np.where(enough, np.minimum(chances, 4).prod(axis=0), 1)


def _sum_and_count(column: np.ndarray) -> tuple[float, int]:
    if np.isfinite(total := column.sum()):
        return total, len(column)
    known = np.isfinite(column)
    return column.sum(where=known), int(np.count_nonzero(known))


def _last_digits(values: np.ndarray) -> np.ndarray:
    """Return the value of each number's last digit, such as 0.01 for 3.25, but at most 1."""
    units = np.full(values.shape, 1e-9)
    for unit in 10.0 ** np.arange(-8, 1):
        scaled = values / unit
        units[~(np.abs(scaled - np.rint(scaled)) > 1e-13 * np.abs(scaled))] = unit
    return units


def _shares_of_equal_values(values: np.ndarray) -> np.ndarray:
    """Return, for each cell, the share of the others in its column that are equal to it."""
    codes = [pd.factorize(column, use_na_sentinel=False)[0] for column in values]
    return (np.array([np.bincount(each)[each] for each in codes]) - 1) / values.shape[1]
