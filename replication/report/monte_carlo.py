"""Simulated numbers, and when one agrees with the paper's, whose seed is unknown."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

PAPER_DRAWS = 10_000
_TAIL = special.ndtr(-4)  # beyond four standard errors


@dataclass(frozen=True, eq=False)
class Average:
    draws: pd.Series

    def __float__(self) -> float:
        return float(self.draws.mean())

    def agrees_with(self, published: float, rounding: float) -> bool:
        """Within four standard errors of the difference between two runs, plus the rounding."""
        error = self._spread_of_one_draw(published) * math.sqrt(
            1 / len(self.draws) + 1 / PAPER_DRAWS
        )
        # Student's t is 4.00 for a full run, and allows for the estimated error in a short one.
        multiple = -special.stdtrit(len(self.draws) - 1, _TAIL)
        return bool(abs(float(self) - published) <= multiple * error + rounding)

    def _spread_of_one_draw(self, published: float) -> float:
        return float(self.draws.std())


class Spread(Average):
    """A standard deviation. Its error is by the delta method, so heavy tails are allowed for."""

    def __float__(self) -> float:
        return float(self.draws.std())

    @property
    def influence(self) -> pd.Series:
        """To first order, its error is the mean of these, less a constant."""
        return (self.draws - self.draws.mean()) ** 2 / (2 * float(self))

    def _spread_of_one_draw(self, published: float) -> float:
        # A short run that misses the tails understates it, so normal draws set the floor.
        return max(float(self.influence.std()), published / math.sqrt(2))


class Share(Average):
    """A share of draws. Its error comes from both runs' draws, so a short run has one too."""

    def _spread_of_one_draw(self, published: float) -> float:
        pooled = (self.draws.sum() + published * PAPER_DRAWS) / (len(self.draws) + PAPER_DRAWS)
        return math.sqrt(pooled * (1 - pooled))


class RareShare(Average):
    """A share at or near zero, where a standard error means little and a printed 0 is exact."""

    def agrees_with(self, published: float, rounding: float) -> bool:
        """Fisher's exact test of the two counts, at the level of four standard errors."""
        ours, size = int(self.draws.sum()), len(self.draws)
        total = ours + round(published * PAPER_DRAWS)
        return bool(fisher_pvalue(ours, size, total, size + PAPER_DRAWS) >= 2 * _TAIL)


def fisher_pvalue(count: int, size: int, total: int, population: int) -> float:
    """The hypergeometric chance of a count no likelier. Importing SciPy's takes half a second."""
    least = max(0, total - (population - size))
    k = np.arange(least, min(size, total) + 1)
    cells = np.array([k, size - k, total - k, population - size - total + k])
    chances = special.softmax(-special.gammaln(cells + 1).sum(axis=0))
    return float(chances[chances <= chances[count - least] * (1 + 1e-9)].sum())
