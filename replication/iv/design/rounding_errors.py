"""How the rounding of variables stored in single precision moves the design's columns.

Columns are collinear if that rounding explains what is left of their combination. It is followed
through each term on a few rows, because it cancels where terms share a variable: lat, lon and
lat × lon are all rounded, and yet their combination (lat − 40)(lon + 74) is accurate.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design.computed_factors import compute
from replication.iv.formula.expressions import Expression

#: About five times the typical relative error of rounding to single precision.
SINGLE = float(np.finfo(np.float32).eps)
#: A term that moves by a larger share of its size has jumped at a cutoff.
_JUMP = 1e-3

#: The change in a column on the probed rows, by what was rounded.
RoundingErrors = dict[Hashable, np.ndarray]
Preview = dict[Expression, dict[str, np.ndarray]]


def factor_moves(
    preview: Preview, inputs: dict[str, np.ndarray]
) -> dict[tuple[Expression, str], RoundingErrors]:
    """For each column of each numeric factor. `inputs` are the variables on the probed rows."""
    rounded, moves = _rounded(inputs), defaultdict[tuple[Expression, str], RoundingErrors](dict)
    for factor in preview if rounded else ():
        for variable in rounded.intersection(factor.variables):
            for name, moved in _with_rounding(factor, variable, inputs).items():
                change, size = moved - preview[factor][name], np.abs(preview[factor][name]).max()
                moves[factor, name][variable] = np.where(np.abs(change) <= _JUMP * size, change, 0)
    return dict(moves)


def column_moves(
    numbers: Sequence[tuple[Expression, str]],
    cells: Hashable,
    preview: Preview,
    moves: dict[tuple[Expression, str], RoundingErrors],
) -> RoundingErrors:
    """By the product rule. Columns that mark other `cells` are rounded in other rows."""
    found: RoundingErrors = {}
    for own in numbers:
        for variable, change in moves.get(own, {}).items():
            others = np.prod([preview[f][name] for f, name in numbers if (f, name) != own], axis=0)
            found[variable, cells] = found.get((variable, cells), 0) + change * others
    return found


def covariance(columns: Sequence[RoundingErrors]) -> np.ndarray | None:
    """The mean products of the columns' rounding errors, or None if there are none."""
    moved = defaultdict(list)
    for j, moves in enumerate(columns):
        for cause in moves:
            moved[cause].append(j)
    if not moved:
        return None
    total = np.zeros((len(columns), len(columns)))
    for cause, own in moved.items():
        changes = np.array([columns[j][cause] for j in own])
        total[np.ix_(own, own)] += changes @ changes.T / changes.shape[1]
    return total


def _rounded(inputs: dict[str, np.ndarray]) -> set[str]:
    """The variables whose values fit single precision and fill it, as years and quarters do not.

    The values show this even after their type was widened, or they were written out as text.
    """
    floats = {name: array for name, array in inputs.items() if array.dtype.kind == "f"}
    if not floats:
        return set()
    values = np.abs(np.array(list(floats.values()), dtype=float))
    with np.errstate(all="ignore"):
        # Two dates written as 20200102 and 20200104 only seem to differ by rounding.
        varied = ~(np.ptp(values, axis=1) < 100 * SINGLE * values.max(axis=1))
        values = np.where(np.isfinite(values) & (values > 0), values, 1)
        single, fraction = values.astype(np.float32), values != values.round()
        full = (single.view(np.uint32) % 16 > 0) & (fraction | (values > 2**24))
        binary = (single == values).all(axis=1) & full.any(axis=1)
        leading = values / 10 ** np.floor(np.log10(values))
        six, nine = (np.abs(leading - leading.round(digits - 1)) < 1e-14 for digits in (6, 9))
    written = nine.all(axis=1) & (~six & fraction).any(axis=1)
    typed = np.array([array.itemsize == 4 for array in floats.values()]) & fraction.any(axis=1)
    found = (binary | written) & (varied | typed)
    return {name for name, is_rounded in zip(floats, found, strict=True) if is_rounded}


def _with_rounding(
    factor: Expression, variable: str, inputs: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The factor's columns with one variable off by its rounding, if those rows can tell."""
    moved = inputs | {variable: inputs[variable].astype(float) * (1 + SINGLE)}
    if factor.is_column:
        return {factor.text: moved[variable]}
    if factor.is_rowwise() and moved.keys() >= set(factor.variables):
        columns = {name: pd.Series(moved[name]) for name in factor.variables}
        with suppress(InputError):
            found = compute(factor, columns, np.ones(len(moved[variable]), dtype=bool), [], {})
            return {name: s.to_numpy(dtype=float, na_value=np.nan) for name, s in found.items()}
    return {}
