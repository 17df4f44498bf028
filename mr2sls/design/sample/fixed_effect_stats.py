"""Count the observations in each absorbed level, and test the effects for nesting in clusters.

Both affect the degrees of freedom, and the counts show whether there are singletons to drop.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from mr2sls.design.group_ids import outer_groups
from mr2sls.design.sample.levels import positions_in
from mr2sls.design.sample.selection import Sample
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model


class _LevelCounts(NamedTuple):
    """An effect's levels, and the number of observations in each."""

    levels: pd.Index
    counts: np.ndarray


class _ClusterOfLevel(NamedTuple):
    """An effect's levels, and the one cluster in which each lies."""

    levels: pd.Index
    clusters: pd.Index


@dataclass(frozen=True)
class FixedEffectStats:
    """What some partitions show of the absorbed effects. Adding two gives what both show."""

    counts: dict[Expression, _LevelCounts] = field(default_factory=dict)
    #: It has a key for each pair of an effect and a cluster variable in which the effect is nested.
    nesting: dict[tuple[Expression, Expression], _ClusterOfLevel] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, sample: Sample, counts: dict[Expression, np.ndarray]
    ) -> "FixedEffectStats":
        """Return what the kept rows of one partition show, given each level's observations."""
        stats = cls()
        for effect in model.absorbed:
            levels, occurs = sample.categories[effect].levels.values, counts[effect] > 0
            stats.counts[effect] = _LevelCounts(levels[occurs], counts[effect][occurs])
            for cluster in model.clusters:
                if cluster != effect and (
                    nested := _cluster_of_level(
                        *_kept_codes(sample, effect), *_kept_codes(sample, cluster)
                    )
                ):
                    stats.nesting[effect, cluster] = nested
        return stats

    def __add__(self, other: "FixedEffectStats") -> "FixedEffectStats":
        if not self.counts or not other.counts:
            return self if self.counts else other
        both = FixedEffectStats()
        for effect, ours in self.counts.items():
            theirs = other.counts[effect]
            codes, levels = ours.levels.append(theirs.levels).factorize()
            counts = np.bincount(codes, np.r_[ours.counts, theirs.counts])
            both.counts[effect] = _LevelCounts(levels, counts)
        for pair in self.nesting.keys() & other.nesting.keys():
            first, second = self.nesting[pair], other.nesting[pair]
            codes, levels = first.levels.append(second.levels).factorize()
            cluster_codes, clusters = first.clusters.append(second.clusters).factorize()
            if nested := _cluster_of_level(codes, levels, cluster_codes, clusters):
                both.nesting[pair] = nested
        return both

    @property
    def has_singletons(self) -> bool:
        """Whether some level of an effect has just one observation."""
        return any((counts == 1).any() for _, counts in self.counts.values())

    def observations(self, effect: Expression, levels: pd.Index) -> np.ndarray:
        """Return the number of observations in each of an effect's `levels`."""
        own, counts = self.counts[effect]
        return counts if own.equals(levels) else counts[positions_in(own, levels)]

    def nested(self, model: Model) -> list[bool]:
        """Return for each absorbed effect whether it is nested in a cluster variable."""
        return [
            any(
                effect == cluster or (effect, cluster) in self.nesting for cluster in model.clusters
            )
            for effect in model.absorbed
        ]


def _kept_codes(sample: Sample, factor: Expression) -> tuple[np.ndarray, pd.Index]:
    codes, levels = sample.categories[factor]
    return sample.kept(codes), levels.values


def _cluster_of_level(
    codes: np.ndarray, levels: pd.Index, cluster_codes: np.ndarray, clusters: pd.Index
) -> _ClusterOfLevel | None:
    """Return the cluster of each level that occurs, or None if a level is in several clusters."""
    if (homes := outer_groups(codes, cluster_codes, len(levels))) is None:
        return None
    return _ClusterOfLevel(levels[homes >= 0], clusters[homes[homes >= 0]])
