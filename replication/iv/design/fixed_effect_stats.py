"""How the levels of absorbed effects lie in the sample: which are singletons, which are nested."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from replication.iv.design.sample import Sample
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model


class _Counts(NamedTuple):
    """An effect's levels, and the observations in each."""

    levels: pd.Index
    counts: np.ndarray


class ClusterOfLevel(NamedTuple):
    """An effect's levels, and the one cluster in which each lies."""

    levels: pd.Index
    clusters: pd.Index


@dataclass(frozen=True)
class FixedEffectStats:
    counts: dict[Expression, _Counts] = field(default_factory=dict)
    #: By effect and cluster variable, for the pairs in which the first is nested in the second.
    homes: dict[tuple[Expression, Expression], ClusterOfLevel] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, sample: Sample) -> "FixedEffectStats":
        panel = cls()
        for effect in model.absorbed:
            codes, levels = sample.kept(sample.labels[effect][0]), sample.labels[effect][1].values
            counts = np.bincount(codes, sample.counts, len(levels))
            panel.counts[effect] = _Counts(levels[counts > 0], counts[counts > 0])
            for cluster in (c for c in model.clusters if c != effect):
                keys, found = sample.labels[cluster]
                if homes := _nested(codes, levels, sample.kept(keys), found.values):
                    panel.homes[effect, cluster] = homes
        return panel

    def __add__(self, other: "FixedEffectStats") -> "FixedEffectStats":
        if not self.counts or not other.counts:
            return self if self.counts else other
        panel = FixedEffectStats()
        for effect, ours in self.counts.items():
            theirs = other.counts[effect]
            codes, levels = ours.levels.append(theirs.levels).factorize()
            panel.counts[effect] = _Counts(
                levels, np.bincount(codes, np.r_[ours.counts, theirs.counts])
            )
        for pair in self.homes.keys() & other.homes.keys():
            both = zip(self.homes[pair], other.homes[pair], strict=True)
            inner, outer = (a.append(b).factorize() for a, b in both)
            if homes := _nested(inner[0], inner[1], outer[0], outer[1]):
                panel.homes[pair] = homes
        return panel

    @property
    def has_singletons(self) -> bool:
        return any((counts == 1).any() for _, counts in self.counts.values())

    def nested(self, model: Model) -> list[bool]:
        """For each absorbed effect, whether it is nested in a cluster variable."""
        return [any(c == e or (e, c) in self.homes for c in model.clusters) for e in model.absorbed]


def _nested(
    codes: np.ndarray, levels: pd.Index, keys: np.ndarray, clusters: pd.Index
) -> ClusterOfLevel | None:
    home = np.full(len(levels), -1)
    home[codes] = keys
    if (home[codes] != keys).any():
        return None
    return ClusterOfLevel(levels[home >= 0], clusters[home[home >= 0]])


@dataclass(frozen=True)
class Combinations:
    """The combinations of absorbed levels that occur. Adding two merges their repeats."""

    codes: np.ndarray  #: effects × combinations
    counts: np.ndarray

    @classmethod
    def of(cls, levels: Mapping[Expression, pd.Index], sample: Sample) -> "Combinations | None":
        if not sample.keep.any():
            return None
        codes = np.array([sample.kept(sample.codes(*pair)) for pair in levels.items()])
        return cls(codes, np.ones(codes.shape[1]) if sample.counts is None else sample.counts)

    def __add__(self, other: "Combinations") -> "Combinations":
        counts = pd.Series(np.r_[self.counts, other.counts])
        merged = counts.groupby(list(np.hstack([self.codes, other.codes])), sort=False).sum()
        return Combinations(merged.index.to_frame().to_numpy().T, merged.to_numpy())

    def singletons(self, levels: Mapping[Expression, pd.Index]) -> dict[Expression, pd.Index]:
        """The levels that are emptied by dropping lone observations until none is left.

        A level keeps the sum of its rows' positions, which names the last row when one is left.
        So a round costs only as much as the rows that it drops, however long the chain.
        """
        starts = np.cumsum([0, *map(len, levels.values())])
        codes = self.codes + starts[:-1, None]
        left, last = np.zeros(starts[-1]), np.zeros(starts[-1], dtype=np.int64)
        for own in codes:
            np.add.at(left, own, self.counts)
            np.add.at(last, own, np.arange(len(own)))
        lone = np.flatnonzero(left == 1)
        while len(lone):
            rows = np.unique(last[lone])
            touched = codes[:, rows].ravel()
            np.subtract.at(left, touched, 1.0)
            np.subtract.at(last, touched, np.tile(rows, len(codes)))
            lone = touched[left[touched] == 1]
        emptied = np.split(left == 0, starts[1:-1])
        return {f: found[own] for (f, found), own in zip(levels.items(), emptied, strict=True)}


def drop_singletons(sample: Sample, singletons: Mapping[Expression, pd.Index]) -> Sample:
    for effect, emptied in singletons.items():
        if len(emptied) and sample.keep.any():
            codes, found = sample.labels[effect]
            sample.drop(found.values.isin(emptied)[codes], "being singletons in an absorbed effect")
    return sample
