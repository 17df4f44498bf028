"""The first pass: count the rows, and learn what must be the same in every partition."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design import rounding_errors
from replication.iv.design.column_types import Levels
from replication.iv.design.fixed_effect_stats import FixedEffectStats
from replication.iv.design.group_ids import codes_present
from replication.iv.design.numeric_text import TextColumns
from replication.iv.design.sample import Sample, evaluate
from replication.iv.design.sources import DataSource
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model, Term, term_name

#: The most columns that a design may have. Time grows with the cube of their number.
MAX_COLUMNS = 2500
#: The most dummy instruments that a wide design may have besides, counting empty cells.
MAX_DUMMIES = 500_000
_PREVIEW_ROWS = 101


@dataclass(frozen=True)
class SampleStats:
    observations: int
    dropped: Counter[str]
    undefined: Counter[str]
    levels: dict[Expression, Levels]
    #: A few rows of each numeric factor, which show its location and its units.
    preview: dict[Expression, dict[str, np.ndarray]]
    fixed_effects: FixedEffectStats = field(default_factory=FixedEffectStats)
    cautions: tuple[str, ...] = ()
    #: How single precision's rounding moves the preview's columns.
    rounding: dict[tuple[Expression, str], rounding_errors.RoundingErrors] = field(
        default_factory=dict
    )
    sought: dict[str, bool] = field(default_factory=dict)  #: as in Sample
    texts: TextColumns = field(default_factory=TextColumns)

    @property
    def all_cautions(self) -> tuple[str, ...]:
        unmet = (caution for caution, found in self.sought.items() if not found)
        return (*self.cautions, *unmet)

    def __add__(self, other: "SampleStats") -> "SampleStats":
        if self.observations and other.observations:
            for factor in self.levels | other.levels:
                ours, theirs = (_kind(part.levels.get(factor)) for part in (self, other))
                if ours != theirs:
                    raise InputError(
                        f"{factor.text!r} holds {ours} in one part of the data and {theirs} in "
                        "another. Store it with one type throughout."
                    )
                if self.levels[factor].loses_digits_with(other.levels[factor]):
                    raise InputError(
                        f"{factor.text!r} holds long ids in one part of the data and another type "
                        "of number in another. Store it with one type throughout."
                    )
            levels = {factor: found + other.levels[factor] for factor, found in self.levels.items()}
        else:
            levels = self.levels or other.levels
        return SampleStats(
            self.observations + other.observations,
            self.dropped + other.dropped,
            self.undefined + other.undefined,
            levels,
            self.preview or other.preview,
            self.fixed_effects + other.fixed_effects,
            tuple(dict.fromkeys(self.cautions + other.cautions)),
            self.rounding if self.preview else other.rounding,
            other.sought
            | {key: met or other.sought.get(key, False) for key, met in self.sought.items()},
            self.texts + other.texts,
        )


def _kind(levels: Levels | None) -> str:
    return "numbers" if levels is None else f"categories ({levels.kind})"


def scan_sample(model: Model, sample: Sample) -> SampleStats:
    rows = np.flatnonzero(sample.keep)
    if not len(rows):
        said = tuple(dict.fromkeys(sample.cautions))
        empty = SampleStats(0, sample.dropped, sample.undefined, {}, {})
        return replace(empty, cautions=said, sought=sample.sought, texts=sample.texts)
    levels, factors = {}, model.factors
    for factor, (codes, found) in sample.labels.items():
        used = codes_present(codes if len(rows) == len(codes) else codes[rows], len(found.values))
        levels[factor] = Levels(found.values if used.all() else found.values[used], found.order)
        if factor in factors and used.sum() > MAX_DUMMIES:
            sample.texts.refuse_numbers()
            raise too_many_columns(model, (factor,), int(used.sum()))
    some = rows[np.linspace(0, len(rows) - 1, _PREVIEW_ROWS).astype(int)]
    preview = {
        factor: {name: array[some].astype(float) for name, array in columns.items()}
        for factor, columns in sample.numbers.items()
    }
    return SampleStats(
        len(rows) if sample.counts is None else int(sample.counts.sum()),
        sample.dropped,
        sample.undefined,
        levels,
        preview,
        FixedEffectStats.of(model, sample),
        tuple(dict.fromkeys(sample.cautions)),
        rounding_errors.factor_moves(
            preview, {name: array[some] for name, array in sample.inputs.items()}
        ),
        sample.sought,
        sample.texts,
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
        if (value := levels.in_two_precisions()) is not None:
            raise InputError(
                f"{factor.text!r} has {value:.7g} in both single and double precision, which would "
                "be two levels. Store it with one type throughout, or round it."
            )


def too_many_columns(
    model: Model, term: Term, columns: int, total: int | None = None
) -> InputError:
    """`term` is the widest term or a factor of it, and `total` the design's width if known."""

    def among(terms: tuple[Term, ...]) -> bool:
        return any(set(term) <= set(other) for other in terms)

    if total and 10 * columns < total:  # no one term is the cause
        roles = {"covariates": model.covariates, "instruments": model.instruments}
        role = max(roles, key=lambda name: len(roles[name]))
        return InputError(
            f"The design has {total:,} columns, and may have {MAX_COLUMNS:,}. The {role} alone are "
            f"{len(roles[role]):,} terms. Use fewer; for products in pairs only, write "
            "(a + b + c)**2."
        )
    if among(model.instruments) and term not in model.covariates:
        remedy = (
            f"tsls, liml and ujive take {MAX_DUMMIES:,} dummy instruments besides. Those are "
            "instruments, so use fewer of them or merge their categories."
        )
    elif among(model.endogenous) and term not in model.covariates:
        remedy = "Those are endogenous regressors, so merge their categories."
    else:
        remedy = "If it is a fixed effect, take it out of the formula and pass it as absorb."
    whole = f"The design has {total:,} columns. " if total else ""
    return InputError(
        f"{whole}{term_name(term)!r} alone gives {columns:,} columns, and a "
        f"design may have {MAX_COLUMNS:,} in all. {remedy}"
    )


def with_standardisation_learned(model: Model, source: DataSource) -> Model:
    """Replace each center(), scale() and standardize() by arithmetic, at one pass for each."""
    for factor in model.factors:
        while part := factor.standardised_part():
            moments = source.total(partial(_moments, model, part), factor.text)
            if not moments.count:
                break  # no rows: the stats reports why
            learned = factor.with_moments(moments.count, moments.mean, moments.sum_of_squares)
            model, factor = model.substituted(factor, learned), learned
    return model


@dataclass(frozen=True)
class _Moments:
    count: int = 0
    mean: float = 0.0
    sum_of_squares: float = 0.0  #: about the mean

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


def _moments(model: Model, part: Expression, frame: pd.DataFrame) -> _Moments:
    sample = evaluate(model, frame, only=part)
    if not sample.keep.any():
        return _Moments()
    if len(sample.numbers.get(part, ())) != 1:
        sample.texts.refuse_numbers()
        raise InputError(f"{part.text!r} needs one numeric column. Correct it in the formula.")
    (column,) = sample.numbers[part].values()
    kept = column[sample.keep].astype(float)
    mean, counts = np.average(kept, weights=sample.counts, returned=True)
    spread = np.average((kept - mean) ** 2, weights=sample.counts)
    return _Moments(int(counts), float(mean), float(spread * counts))
