"""Evaluate a model's factors on one partition, and choose the rows to keep."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.files.column_use import ColumnUse
from replication.iv.design import column_types, implicit_categoricals
from replication.iv.design.computed_factors import compute, evaluate_subset
from replication.iv.design.group_ids import positions
from replication.iv.design.numeric_text import TextColumns
from replication.iv.formula.comparisons import set_missing
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model

Coded = tuple[np.ndarray, column_types.Levels]


@dataclass
class Sample:
    """One partition's factors. Arrays span all its rows; `keep` marks those that count."""

    keep: np.ndarray
    #: A numeric factor's columns, by name. Most have one, which is a view of the user's data.
    numbers: dict[Expression, dict[str, np.ndarray]] = field(default_factory=dict)
    #: A categorical factor's codes, and the levels that they point to.
    labels: dict[Expression, Coded] = field(default_factory=dict)
    inputs: dict[str, np.ndarray] = field(default_factory=dict)  #: the numeric variables
    frequency: np.ndarray | None = None
    dropped: Counter[str] = field(default_factory=Counter)  #: rows by the first reason that applied
    undefined: Counter[str] = field(default_factory=Counter)  #: rows where code gave no value
    cautions: list[str] = field(default_factory=list)  #: these become warnings
    #: Cautions about text that was looked for, each with whether this partition has it.
    sought: dict[str, bool] = field(default_factory=dict)
    texts: TextColumns = field(default_factory=TextColumns)

    def variable(self, name: str, series: pd.Series, use: ColumnUse) -> pd.Series:
        series = column_types.normalize_type(name, series, use.value)
        if use.value and column_types.is_plain_text(series):
            self.texts.note(name, series)
        return series

    def drop(self, rows: np.ndarray, reason: str) -> int:
        count = int(np.count_nonzero(rows & self.keep))
        if count:
            self.dropped[reason] += count
            self.keep &= ~rows
        return count

    def codes(self, factor: Expression, levels: pd.Index) -> np.ndarray:
        """Each row's position among `levels`, which an earlier pass found."""
        local, found = self.labels[factor]
        if levels is found.values:
            return local
        table = positions(levels, found.values).astype(np.min_scalar_type(-len(levels) - 1))
        codes = table.take(local)
        if (table < 0).any() and codes.min(where=self.keep, initial=0) < 0:
            raise InputError(
                f"{factor.text!r} changed between two passes over the data. Write the data to "
                "Parquet, or persist them, and fit again."
            )
        return codes

    def kept(self, array: np.ndarray) -> np.ndarray:
        return array if self.keep.all() else array[self.keep]

    @property
    def counts(self) -> np.ndarray | None:
        """How many observations each kept row stands for, unless each is one."""
        return None if self.frequency is None else self.kept(self.frequency).astype(float)


def evaluate(model: Model, frame: pd.DataFrame, only: Expression | None = None) -> Sample:
    """All the model's factors on `frame`, or `only` one expression on the same rows."""
    sample = Sample(np.ones(len(frame), dtype=bool))
    try:
        _fill(sample, model, frame, only)
    except InputError:
        sample.texts.refuse_numbers()  # which would be the cause
        raise
    return sample


def _fill(sample: Sample, model: Model, frame: pd.DataFrame, only: Expression | None) -> None:
    sample.cautions += [caution for e in model.all_expressions for caution in e.cautions]
    if model.subset and len(frame):
        uses = zip(model.subset.variables, model.subset.uses, strict=True)
        variables = {name: sample.variable(name, frame[name], use) for name, use in uses}
        met, unknown = evaluate_subset(model.subset, variables, sample.cautions, sample.sought)
        sample.drop(unknown, "missing subset condition")
        sample.drop(~met, "being outside the subset")
    if not sample.keep.any():
        return
    columns, coded = _complete_cases(model, frame, sample)
    complete = sample.keep.copy()
    if not complete.any():
        return
    for expression in [only] if only else model.expressions:
        if expression.is_column:
            (name,) = expression.variables
            _store(sample, expression, {expression.text: columns[name]}, coded.get(name))
            continue
        if expression.crossed:
            sample.labels[expression] = _crossed([columns[name] for name in expression.variables])
            continue
        inputs = {
            name: column_types.blanks_as_missing(
                columns[name], coded[name], name in expression.equality_only
            )
            if name in coded
            else columns[name]
            for name in expression.variables
        }
        computed = compute(
            expression,
            inputs,
            complete,
            sample.cautions,
            sample.sought,
            model.is_essential(expression),
        )
        _store(sample, expression, computed)
        for name, series in computed.items():
            if not expression.categorical and column_types.is_plain_text(series):
                sample.texts.note(name, series)
            _check_finite(expression.text, series, complete)
            if count := sample.drop(series.isna().to_numpy(), f"missing {expression.text}"):
                sample.undefined[expression.text] += count
    if not only:
        _review(model, sample)


def _review(model: Model, sample: Sample) -> None:
    """What the factors' values show of their meaning."""
    for doubt in model.doubts:
        if all(factor in sample.numbers for factor in (doubt.factor, *doubt.numeric)):
            arrays = sample.numbers[doubt.factor].values()
            if any(((array != 0) & (array != 1) & sample.keep).any() for array in arrays):
                sample.cautions.append(doubt.caution)


def _crossed(columns: list[pd.Series]) -> Coded:
    coded = (column_types.factorize_levels(series, blanks=False) for series in columns)
    parts = [(codes, levels.values) for codes, levels in coded]
    joint = np.zeros(len(columns[0]), dtype=np.int64)
    for codes, found in parts:
        joint, distinct = pd.factorize(joint * (len(found) + 1) + codes + 1)
    example = np.empty(len(distinct), dtype=np.intp)
    example[joint] = np.arange(len(joint))
    levels = [pd.Index(np.asarray(found)) for _, found in parts]
    combined = pd.MultiIndex(levels, [codes[example] for codes, _ in parts])
    return joint.astype(np.min_scalar_type(-len(distinct) - 1)), column_types.Levels(combined)


def _complete_cases(
    model: Model, frame: pd.DataFrame, sample: Sample
) -> tuple[dict[str, pd.Series], dict[str, Coded]]:
    """The model's variables, and the codes of those that are text or categories.

    Rows that lack a variable, or have no weight, are dropped from `sample`.
    """
    expressions, uses = model.expressions, model.uses
    required = {n for e in expressions for n in e.variables if n not in e.handles_missing}
    outside = None if sample.keep.all() else ~sample.keep
    columns, coded, suspect = {}, {}, []
    for name in dict.fromkeys(name for e in expressions for name in e.variables):
        series = frame[name]
        if outside is not None and column_types.is_text(series):
            series = set_missing(series, outside)  # so that a stray word there does not count
        series = columns[name] = sample.variable(name, series, uses[name])
        if column_types.is_numeric(series):
            array = column_types.as_array(series)
            sample.inputs[name] = array
            if array.dtype.kind != "f":
                continue
            with np.errstate(all="ignore"):
                if np.isfinite(array.sum()):  # one read clears most
                    continue
            suspect.append(name)
            missing = np.isnan(array)
        elif column_types.is_categorical(series):
            coded[name] = column_types.factorize_levels(series)
            missing = coded[name][0] < 0
        else:
            missing = series.isna().to_numpy()
        if name in required:
            sample.drop(missing, f"missing {name}")
    for option, weights in (("weight", model.weights), ("frequency", model.frequency)):
        if weights and sample.keep.any():
            _check_weights(option, weights.text, columns[weights.text], sample)
    if model.frequency and sample.keep.any():
        sample.frequency = column_types.as_array(columns[model.frequency.text])
    for name in suspect:
        _check_finite(name, columns[name], sample.keep)
    return columns, coded


def _check_weights(option: str, name: str, series: pd.Series, sample: Sample) -> None:
    if not column_types.is_numeric(series):
        raise InputError(f"The weights {name!r} are not numbers. Name a numeric column.")
    weights = column_types.as_array(series)
    if (negative := (weights < 0) & sample.keep).any():
        row = column_types.row_name(series, int(negative.argmax()))
        raise InputError(f"The weights {name!r} are negative in {row}. Correct or drop such rows.")
    if option == "frequency" and (broken := (weights != weights.round()) & sample.keep).any():
        row = column_types.row_name(series, int(broken.argmax()))
        raise InputError(
            f"The frequency {name!r} is not a whole number in {row}. Pass sampling weights as "
            "weights."
        )
    sample.drop(weights == 0, f"zero {option} {name}")


def _check_finite(name: str, series: pd.Series, keep: np.ndarray) -> None:
    if (
        column_types.is_numeric(series)
        and (infinite := np.isinf(column_types.as_array(series)) & keep).any()
    ):
        row = column_types.row_name(series, int(infinite.argmax()))
        raise InputError(f"{name!r} is infinite in {row}. Drop such rows, or make them missing.")


def _store(
    sample: Sample,
    expression: Expression,
    columns: dict[str, pd.Series],
    coded: Coded | None = None,
) -> None:
    first = next(iter(columns.values()))
    if len(columns) == 1 and (expression.categorical or column_types.is_categorical(first)):
        sample.labels[expression] = coded or column_types.factorize_levels(first, blanks=False)
    elif not expression.categorical and all(map(column_types.is_numeric, columns.values())):
        sample.numbers[expression] = {name: column_types.as_array(s) for name, s in columns.items()}
    else:
        how = f", as with {implicit_categoricals.FROM_DATES}" if first.dtype.kind == "M" else ""
        raise InputError(
            f"{expression.text!r} has the type {first.dtype}, which is neither numbers nor "
            f"categories. Convert it to numbers{how}, or put one column in C()."
        )
