"""The first pass, which counts the rows and learns what all partitions must agree on."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mr2sls.design.sample import rounding_errors
from mr2sls.design.sample.fixed_effect_stats import FixedEffectStats
from mr2sls.design.sample.levels import Levels
from mr2sls.design.sample.numeric_text import TextColumns
from mr2sls.design.sample.selection import Sample
from mr2sls.design.size_limits import MAX_DUMMIES, too_many_columns
from mr2sls.errors import InputError
from mr2sls.formula.evaluate.data_warnings import DataWarnings
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model

_PREVIEW_ROWS = 101


@dataclass(frozen=True)
class SampleStats:
    """A summary of some partitions' samples. Adding two gives the summary of both."""

    nobs: int  #: With frequency weights, this counts the observations that the rows stand for.
    # `Sample` has these four fields too.
    dropped: Counter[str]
    undefined: Counter[str]
    warnings: DataWarnings
    texts: TextColumns
    #: The levels that occur in the kept rows, for each categorical factor and for no other.
    levels: dict[Expression, Levels] = field(default_factory=dict)
    #: A few rows of each numeric factor, which show its typical value and its units.
    preview: rounding_errors.Preview = field(default_factory=dict)
    rounding: rounding_errors.FactorErrors = field(default_factory=dict)  #: On the same rows.
    fixed_effects: FixedEffectStats = field(default_factory=FixedEffectStats)
    #: The least and the greatest weight of a row, counting its frequency.
    weight_range: tuple[float, float] = (np.inf, 0)

    def __add__(self, other: "SampleStats") -> "SampleStats":
        both_have_rows = self.nobs and other.nobs
        previewed = self if self.preview else other
        least, most = zip(self.weight_range, other.weight_range, strict=True)
        return SampleStats(
            self.nobs + other.nobs,
            self.dropped + other.dropped,
            self.undefined + other.undefined,
            self.warnings + other.warnings,
            self.texts + other.texts,
            _merge_levels(self.levels, other.levels)
            if both_have_rows
            else self.levels or other.levels,
            previewed.preview,
            previewed.rounding,
            self.fixed_effects + other.fixed_effects,
            (min(least), max(most)),
        )


def scan_sample(model: Model, sample: Sample) -> SampleStats:
    """Summarise one partition's sample."""
    n_rows = int(np.count_nonzero(sample.keep))
    shared = (sample.dropped, sample.undefined, sample.warnings, sample.texts)
    if not n_rows:
        return SampleStats(0, *shared)
    counts = {
        factor: np.bincount(sample.kept(codes), sample.counts, len(levels.values))
        for factor, (codes, levels) in sample.categories.items()
    }
    few = np.linspace(0, n_rows - 1, _PREVIEW_ROWS).astype(int)
    few = few if n_rows == len(sample.keep) else np.flatnonzero(sample.keep)[few]
    preview = {
        factor: {name: array[few].astype(float) for name, array in columns.items()}
        for factor, columns in sample.numbers.items()
    }
    variables = {name: array[few] for name, array in sample.variables.items()}
    return SampleStats(
        n_rows if sample.counts is None else int(sample.counts.sum()),
        *shared,
        _levels_that_occur(model, sample, counts),
        preview,
        rounding_errors.of_factors(preview, variables),
        FixedEffectStats.of(model, sample, counts),
        _weight_range(model, sample),
    )


def check_types(stats: SampleStats) -> None:
    """Refuse a column whose values, over all parts of the data, leave its type in doubt."""
    stats.texts.refuse_numbers()
    for factor, levels in stats.levels.items():
        if levels.is_ambiguous:
            raise InputError(
                f"{factor.text!r} has levels that differ only in type, such as 1 and '1'. Convert "
                "the column to one type."
            )
        if (value := levels.in_both_precisions()) is not None:
            raise InputError(
                f"{factor.text!r} has {value:.7g} in both single and double precision, which would "
                "be two levels. Store it with one type throughout, or round it."
            )


def _weight_range(model: Model, sample: Sample) -> tuple[float, float]:
    weights = np.ones(1) if (counts := sample.counts) is None else counts
    if model.weights:
        weights = weights * sample.kept(sample.numbers[model.weights][model.weights.text])
    return float(weights.min()), float(weights.max())


def _levels_that_occur(
    model: Model, sample: Sample, counts: dict[Expression, np.ndarray]
) -> dict[Expression, Levels]:
    """Return each categorical factor's levels in the kept rows. Refuse far too many dummies."""
    found = {}
    for factor, (_, levels) in sample.categories.items():
        occurs = counts[factor] > 0
        found[factor] = levels if occurs.all() else Levels(levels.values[occurs], levels.order)
        if occurs.sum() > MAX_DUMMIES and factor in model.factors:
            sample.texts.refuse_numbers()  # numbers stored as text would be the real cause
            raise too_many_columns(model, (factor,), int(occurs.sum()))
    return found


def _merge_levels(
    first: dict[Expression, Levels], second: dict[Expression, Levels]
) -> dict[Expression, Levels]:
    """Join two partitions' levels, or refuse a factor whose type differs between them."""
    for factor in first | second:
        kinds = _kind(first.get(factor)), _kind(second.get(factor))
        if kinds[0] != kinds[1]:
            raise InputError(
                f"{factor.text!r} holds {kinds[0]} in one part of the data and {kinds[1]} in "
                "another. Store it with one type throughout."
            )
        if first[factor].loses_digits_with(second[factor]):
            raise InputError(
                f"{factor.text!r} holds long ids in one part of the data and another type of "
                "number in another. Store it with one type throughout."
            )
    return {factor: levels + second[factor] for factor, levels in first.items()}


def _kind(levels: Levels | None) -> str:
    return "numbers" if levels is None else f"categories ({levels.kind})"
