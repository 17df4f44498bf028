"""Learn the mean and the spread for center(), scale() and standardize(), over all partitions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mr2sls.design.sample.selection import evaluate
from mr2sls.design.sources import DataSource
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model


def with_standardisation_learned(model: Model, source: DataSource) -> Model:
    """Replace each such call in the model by arithmetic. Each call takes one pass."""
    for factor in model.factors:
        while argument := factor.standardised_part():
            moments = source.total(partial(_moments, model, argument), factor.text)
            if not moments.count:
                break  # there are no rows, and a later error says why
            learned = factor.with_moments(moments.count, moments.mean, moments.sum_of_squares)
            model, factor = model.substituted(factor, learned), learned
    return model


@dataclass(frozen=True)
class _Moments:
    """A column's count, mean and sum of squares. They add by Chan's formula, which is stable."""

    count: int = 0
    mean: float = 0.0
    sum_of_squares: float = 0.0  #: It is taken about the mean.

    def __add__(self, other: "_Moments") -> "_Moments":
        if not self.count or not other.count:
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * self.count * other.count / count
        return _Moments(
            count,
            self.mean + gap * other.count / count,
            self.sum_of_squares + other.sum_of_squares + between,
        )


def _moments(model: Model, argument: Expression, frame: pd.DataFrame) -> _Moments:
    """Return the moments of a call's argument, on the complete rows of one partition."""
    sample = evaluate(model, frame, only=argument)
    if not sample.keep.any():
        return _Moments()
    if len(sample.numbers.get(argument, ())) != 1:
        sample.texts.refuse_numbers()
        raise InputError(f"{argument.text!r} needs one numeric column. Correct it in the formula.")
    (column,) = sample.numbers[argument].values()
    kept = column[sample.keep].astype(float)
    mean, counts = np.average(kept, weights=sample.counts, returned=True)
    spread = np.average((kept - mean) ** 2, weights=sample.counts)
    return _Moments(int(counts), float(mean), float(spread * counts))
