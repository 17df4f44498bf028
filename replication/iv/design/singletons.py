"""Find and drop singletons: the observations that are alone in a level of an absorbed effect.

Dropping one can leave another alone in a second effect, so it is repeated, as in reghdfe.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication.iv.design.group_ids import group_ids, one_row_each
from replication.iv.design.sample import Sample
from replication.iv.formula.expressions import Expression

#: These are some levels of each absorbed effect.
EffectLevels = Mapping[Expression, pd.Index]


@dataclass(frozen=True)
class Combinations:
    """The combinations of the effects' levels that occur. Adding two merges their repeats."""

    codes: np.ndarray  #: Its shape is effects × combinations.
    counts: np.ndarray  #: The number of observations in each combination.

    @classmethod
    def of(cls, levels: EffectLevels, sample: Sample) -> "Combinations | None":
        """Return a combination for each kept row of a partition, or None if it has none."""
        if not sample.keep.any():
            return None
        codes = np.array([sample.kept(sample.codes(*pair)) for pair in levels.items()])
        return cls(codes, np.ones(codes.shape[1]) if sample.counts is None else sample.counts)

    def __add__(self, other: "Combinations") -> "Combinations":
        codes = np.hstack([self.codes, other.codes])
        ids = group_ids(codes)
        counts = np.bincount(ids, np.r_[self.counts, other.counts])
        return Combinations(codes[:, one_row_each(ids)], counts)

    def singletons(self, levels: EffectLevels) -> EffectLevels:
        """Return the levels that are emptied by dropping singletons until none is left.

        Each level keeps the sum of its combinations' positions. When one observation is left, that
        sum is its position. So a round costs only as much as what it drops.
        """
        starts = np.cumsum([0, *map(len, levels.values())])
        codes = self.codes + starts[:-1, None]  # the levels of all effects, numbered in one run
        remaining, position_sums = np.zeros(starts[-1]), np.zeros(starts[-1], dtype=np.int64)
        for effect_codes in codes:
            np.add.at(remaining, effect_codes, self.counts)
            np.add.at(position_sums, effect_codes, np.arange(len(effect_codes)))
        lone_levels = np.flatnonzero(remaining == 1)
        while len(lone_levels):
            dropped = np.unique(position_sums[lone_levels])
            touched = codes[:, dropped].ravel()
            np.subtract.at(remaining, touched, 1.0)
            np.subtract.at(position_sums, touched, np.tile(dropped, len(codes)))
            lone_levels = touched[remaining[touched] == 1]
        is_empty = np.split(remaining == 0, starts[1:-1])
        return {
            effect: levels[effect][empty] for effect, empty in zip(levels, is_empty, strict=True)
        }


def drop_singletons(sample: Sample, singletons: EffectLevels) -> Sample:
    """Drop a partition's rows that are in these levels, and return the same sample."""
    for effect, emptied in singletons.items():
        if len(emptied) and sample.keep.any():
            codes, levels = sample.categories[effect]
            sample.drop(
                levels.values.isin(emptied)[codes], "being singletons in an absorbed effect"
            )
    return sample
