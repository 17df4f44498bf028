"""Find the levels of a categorical factor, and each row's code among them."""

import numbers
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mr2sls.design.group_ids import downcast, group_ids, one_row_each
from mr2sls.design.sample.column_types import is_text
from mr2sls.files.cells.numerals import LONG_INTEGER
from mr2sls.formula import single_precision
from mr2sls.formula.evaluate.columns import set_missing
from mr2sls.formula.evaluate.long_integers import is_long

_LOOKING_UP = Lock()


@dataclass(frozen=True)
class Levels:
    """The values that a categorical factor takes. Adding two gives their union."""

    values: pd.Index
    order: pd.Index | None = None  #: The order that a categorical type declares, if any.

    def __add__(self, other: "Levels") -> "Levels":
        order = None
        if self.order is not None and other.order is not None:
            shorter, longer = sorted([self.order, other.order], key=len)
            # Partitions that list their categories in conflicting orders declare none.
            if longer[longer.isin(shorter)].tolist() == shorter.tolist():
                order = longer
        return Levels(self.values.append(other.values).unique(), order)

    @property
    def kind(self) -> str:
        """A word for the levels' type, which must be the same in every partition."""
        kinds = ("numbers" if p.dtype.kind in "biuf" else p.inferred_type for p in self.parts)
        return " by ".join(kinds)

    @property
    def is_ambiguous(self) -> bool:
        """Whether two levels differ only in type, as 1 and "1" do."""
        if isinstance(self.values, pd.MultiIndex):
            return any(Levels(level).is_ambiguous for level in self.values.levels)
        if not self.kind.startswith("mixed"):
            return False
        return len({str(level_label(value)) for value in self.values}) < len(self.values)

    @property
    def parts(self) -> list[pd.Index]:
        """The levels of each column, if several are crossed, and otherwise just the levels."""
        crossed = isinstance(self.values, pd.MultiIndex)
        return list(self.values.levels) if crossed else [self.values]

    def loses_digits_with(self, other: "Levels") -> bool:
        """Return whether the union with `other` would turn long ids into doubles."""
        return any(
            ours.dtype.kind != theirs.dtype.kind
            and any(is_long(pd.Series(side)) for side in (ours, theirs))
            for ours, theirs in zip(self.parts, other.parts, strict=True)
        )

    def in_both_precisions(self) -> float | None:
        """Return a level such as 1/3 whose rounding to single precision is a level too."""
        floats = (np.asarray(part, float) for part in self.parts if part.dtype.kind == "f")
        return next(filter(None, map(single_precision.in_both_precisions, floats)), None)

    def sorted(self) -> pd.Index:
        """Return the levels in their declared order, or else sorted."""
        if self.order is not None:
            return self.order[self.order.isin(self.values)]
        try:
            return self.values.sort_values()
        except TypeError:
            return self.values.sort_values(key=lambda values: values.map(str))


class Coded(NamedTuple):
    """A categorical column."""

    codes: np.ndarray  #: Each row's position among the levels, or -1 if it is missing.
    levels: Levels  #: Some of them may occur in no row.


def factorize_levels(series: pd.Series, *, blanks: bool = True) -> Coded:
    """Return a column's codes and levels. With `blanks`, text that is blank counts as missing."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, found = series.array.codes, series.cat.categories
        levels = Levels(found, found)
    else:
        codes, found = _offsets(series) or pd.factorize(series, sort=series.dtype.kind in "iu")
        codes, levels = downcast(codes, len(found)), Levels(found)
    if blanks and (blank := _is_blank(found)).any():
        codes = np.where(np.append(blank, True)[codes], -1, codes)
    return _merge_float_levels(codes, levels) if found.dtype.kind == "f" else Coded(codes, levels)


def _offsets(series: pd.Series) -> tuple[np.ndarray, pd.Index] | None:
    """Code integers in a short range by their distance from the least, or else return None.

    Years and states then need no hashing, which would be a tenth of a typical fit's time.
    """
    if series.dtype not in (np.int8, np.int16, np.int32, np.int64) or series.empty:
        return None
    least, most = int(series.min()), int(series.max())
    if most - least > len(series):
        return None
    levels = least + np.arange(most - least + 1)
    codes = np.empty(len(series), downcast(levels[:0], len(levels)).dtype)
    np.subtract(series.to_numpy(), least, out=codes, dtype=np.intp, casting="unsafe")
    return codes, pd.Index(levels, series.dtype)


def cross(columns: list[pd.Series]) -> Coded:
    """Return the combinations of several columns' levels that occur, as for state^year."""
    parts = [factorize_levels(series, blanks=False) for series in columns]
    ids = group_ids(part.codes.astype(np.int64) + 1 for part in parts)  # a missing code is -1
    rows = one_row_each(ids)
    combinations = pd.MultiIndex(
        [pd.Index(np.asarray(part.levels.values)) for part in parts],
        [part.codes[rows] for part in parts],
    )
    return Coded(downcast(ids, len(rows)), Levels(combinations))


def _merge_float_levels(codes: np.ndarray, levels: Levels) -> Coded:
    """Replace levels in floating point by the numbers that they stand for.

    Whole ones become integers, and 0.1 in single precision merges with 0.1 in double.
    """
    values = levels.values.to_numpy(dtype=float, copy=True)
    with np.errstate(all="ignore"):
        whole = values % 1 == 0
    if (whole & (np.abs(values) < LONG_INTEGER)).all():
        distinct = pd.Index(values.astype(np.int64))
    else:
        single = (single_precision.to_single(values) == values) & ~whole
        values[single] = list(map(single_precision.as_decimal, values[single].tolist()))
        merged, distinct = pd.factorize(pd.Index(values))
        codes = np.append(merged, -1).astype(codes.dtype)[codes]
    return Coded(codes, Levels(distinct, None if levels.order is None else distinct))


def blanks_as_missing(series: pd.Series, coded: Coded, equality_only: bool) -> pd.Series:
    """Return the series with its blank text made missing, given its codes.

    Text that is only tested for equality becomes categorical, so that each value is tested once.
    """
    codes, found = coded.codes, coded.levels.values
    if equality_only and is_text(series):
        return pd.Series(pd.Categorical.from_codes(codes, found, validate=False), series.index)
    if not (missing := codes < 0).any():
        return series
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories(found[_is_blank(found)])
    return set_missing(series, missing)


def _is_blank(values: pd.Index) -> np.ndarray:
    if values.dtype.kind not in "OU":
        return np.zeros(len(values), dtype=bool)
    if isinstance(values.dtype, pd.StringDtype):
        return np.asarray(values.str.strip() == "", dtype=bool)
    return np.array([isinstance(v, str) and not v.strip() for v in values.tolist()], dtype=bool)


def positions_in(index: pd.Index, values: Any) -> np.ndarray:
    """Return each value's position in `index`, or -1 if it is absent.

    pandas builds an index's hash table on first use, and another thread could read it half built.
    """
    with _LOOKING_UP:
        return index.get_indexer(values)


def level_label(value: Any) -> Any:
    """Return 1930 for 1930.0, so that names do not depend on how a file stores numbers."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return int(value) if whole and float(value).is_integer() else value
