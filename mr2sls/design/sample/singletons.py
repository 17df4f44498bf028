"""Find and drop singletons: the observations that are alone in a level of an absorbed effect.

Dropping one can leave another alone in a second effect, so it is repeated, as in reghdfe.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mr2sls.design.group_ids import group_ids, one_row_each
from mr2sls.design.sample.selection import Sample
from mr2sls.formula.expressions import Expression

#: These are some levels of each absorbed effect.
EffectLevels = Mapping[Expression, pd.Index]


@dataclass(frozen=True)
class Combinations:
    """The combinations of the effects' levels that occur. Adding two merges their repeats."""

    codes: np.ndarray  #: Its shape is effects × combinations.

    @classmethod
    def of(cls, levels: EffectLevels, sample: Sample) -> "Combinations | None":
        """Return a combination for each kept row of a partition, or None if it has none."""
        if not sample.keep.any():
            return None
        return cls(np.array([sample.kept(sample.codes(*pair)) for pair in levels.items()]))

    def __add__(self, other: "Combinations") -> "Combinations":
        codes = np.hstack([self.codes, other.codes])
        return Combinations(codes[:, one_row_each(group_ids(codes))])

    def singletons(
        self, levels: EffectLevels, counts: Mapping[Expression, np.ndarray]
    ) -> EffectLevels:
        """Return the levels that are emptied by dropping singletons until none is left.

        `counts` has the observations in each level. The first round searches all the combinations,
        and is usually the last. For any more, each level keeps the sum of its combinations'
        positions, which is the position of the last one left. So they cost only what they drop.
        """
        remaining = [counts[effect].astype(float) for effect in levels]
        is_dropped = np.zeros(self.codes.shape[1], dtype=bool)
        for left, codes in zip(remaining, self.codes, strict=True):
            if (is_lone := left == 1).any():
                is_dropped |= is_lone.take(codes)
        dropped = np.flatnonzero(is_dropped)
        position_sums: list[np.ndarray] = []
        while len(dropped):
            touched = self.codes[:, dropped]
            for left, codes in zip(remaining, touched, strict=True):
                np.subtract.at(left, codes, 1.0)
            lone = [codes[left[codes] == 1] for left, codes in zip(remaining, touched, strict=True)]
            if not any(map(len, lone)):
                break
            position_sums = position_sums or list(map(_position_sums, self.codes))
            for sums, codes in zip(position_sums, touched, strict=True):
                np.subtract.at(sums, codes, dropped)
            dropped = np.unique(np.concatenate(list(map(np.take, position_sums, lone))))
        return {e: levels[e][left == 0] for e, left in zip(levels, remaining, strict=True)}


def _position_sums(codes: np.ndarray) -> np.ndarray:
    sums = np.zeros(int(codes.max()) + 1, dtype=np.int64)
    np.add.at(sums, codes, np.arange(len(codes)))
    return sums


def drop_singletons(sample: Sample, singletons: EffectLevels) -> Sample:
    """Drop a partition's rows that are in these levels, and return the same sample."""
    for effect, emptied in singletons.items():
        if len(emptied) and sample.keep.any():
            codes, levels = sample.categories[effect]
            sample.drop(
                levels.values.isin(emptied)[codes], "being singletons in an absorbed effect"
            )
    return sample
