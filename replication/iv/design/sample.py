"""Evaluate a model's factors on one partition, and choose the rows to keep."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design import column_types
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model


@dataclass
class Sample:
    """One partition's factors. Arrays span all its rows; `keep` marks those that count."""

    keep: np.ndarray
    #: A numeric factor's columns, by name. Most have one, which is a view of the user's data.
    numbers: dict[Expression, dict[str, np.ndarray]] = field(default_factory=dict)
    #: A categorical factor's codes, and the levels that they point to.
    labels: dict[Expression, tuple[np.ndarray, column_types.Levels]] = field(default_factory=dict)
    inputs: dict[str, np.ndarray] = field(default_factory=dict)  #: the floating-point variables
    frequency: np.ndarray | None = None
    dropped: Counter[str] = field(default_factory=Counter)  #: rows by the first reason that applied
    undefined: Counter[str] = field(default_factory=Counter)  #: rows where code gave no value
    cautions: list[str] = field(default_factory=list)  #: these become warnings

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
        codes = levels.get_indexer(found.values).astype(np.min_scalar_type(-len(levels) - 1))[local]
        if codes.min(where=self.keep, initial=0) < 0:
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
    if model.subset and len(frame):
        _select(model.subset, frame, sample)
    columns = _complete_cases(model, frame, sample)
    complete = sample.keep.copy()
    if not complete.any():
        return sample
    for expression in [only] if only else model.expressions:
        if expression.is_column:
            _store(sample, expression, {expression.text: columns[expression.variables[0]]})
            continue
        if expression.crossed:
            sample.labels[expression] = _crossed([columns[name] for name in expression.variables])
            continue
        computed = _compute(expression, columns, complete)
        _store(sample, expression, computed)
        for series in computed.values():
            _check_finite(expression.text, series, complete)
            if count := sample.drop(series.isna().to_numpy(), f"missing {expression.text}"):
                sample.undefined[expression.text] += count
    return sample


def _select(subset: Expression, frame: pd.DataFrame, sample: Sample) -> None:
    columns = {name: frame[name] for name in subset.variables}
    known = np.all([columns[n].notna() | (n in subset.optional) for n in columns], axis=0)
    met = next(iter(_compute(subset, columns, known).values()))
    if not met.dropna().isin([0, 1]).all():
        raise InputError(f"subset {subset.text!r} is not true or false. Write a comparison.")
    sample.drop(met.isna().to_numpy(), "missing subset condition")
    sample.drop(met.eq(0).to_numpy(dtype=bool, na_value=False), "being outside the subset")


def _crossed(columns: list[pd.Series]) -> tuple[np.ndarray, column_types.Levels]:
    parts = [pd.factorize(series) for series in columns]
    joint = np.zeros(len(columns[0]), dtype=np.int64)
    for codes, found in parts:
        joint, distinct = pd.factorize(joint * (len(found) + 1) + codes + 1)
    example = np.empty(len(distinct), dtype=np.intp)
    example[joint] = np.arange(len(joint))
    levels = [pd.Index(np.asarray(found)) for _, found in parts]
    combined = pd.MultiIndex(levels, [codes[example] for codes, _ in parts])
    return joint.astype(np.min_scalar_type(-len(distinct) - 1)), column_types.Levels(combined)


def _complete_cases(model: Model, frame: pd.DataFrame, sample: Sample) -> dict[str, pd.Series]:
    """The model's variables. Rows that lack one, or have no weight, are dropped from `sample`."""
    required = {n for e in model.expressions for n in e.variables if n not in e.optional}
    labels, as_they_are = (
        model.labels,
        {n for e in model.expressions if e.is_column or e.crossed for n in e.variables},
    )
    columns, suspect = {}, []
    for name in model.variables:
        column_types.require_scalars(name, frame[name])
        series = columns[name] = (
            frame[name] if name in labels else column_types.tidied(name, frame[name])
        )
        if column_types.is_numeric(series):
            array = column_types.as_array(series)
            if array.dtype.kind != "f":
                continue
            sample.inputs[name] = array
            with np.errstate(all="ignore"):
                if np.isfinite(array.sum()):  # one read clears most
                    continue
            suspect.append(name)
            missing = np.isnan(array)
        else:
            missing = series.isna().to_numpy()
            if name in as_they_are and column_types.is_categorical(series):  # Stata's missing text
                missing = missing | series.eq("").to_numpy(dtype=bool, na_value=False)
        if name in required:
            sample.drop(missing, f"missing {name}")
    for option, weights in (("weight", model.weights), ("frequency", model.frequency)):
        if weights and sample.keep.any():
            _check_weights(option, weights.text, columns[weights.text], sample)
    if model.frequency and sample.keep.any():
        sample.frequency = column_types.as_array(columns[model.frequency.text])
    for name in suspect:
        _check_finite(name, columns[name], sample.keep)
    return columns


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


def _compute(
    expression: Expression, columns: dict[str, pd.Series], complete: np.ndarray
) -> dict[str, pd.Series]:
    """Run the code on the complete rows, in double precision so that no integer overflows."""
    everything = complete.all()
    inputs = {}
    for name in expression.variables:
        index = columns[name].index
        series = (columns[name] if everything else columns[name][complete]).reset_index(drop=True)
        long_ids = expression.categorical and series.dtype.kind in "iu" and series.max() > 2**53
        if column_types.is_numeric(series) and not long_ids:
            series = pd.Series(column_types.as_array(series), dtype=float)
        inputs[name] = series
    outputs = _named_columns(expression.text, expression.evaluate(inputs), int(complete.sum()))
    for name, series in outputs.items():
        if not everything:
            series = series.set_axis(np.flatnonzero(complete)).reindex(range(len(complete)))
        series = series.set_axis(index)
        outputs[name] = series if expression.categorical else column_types.tidied(name, series)
    return outputs


def _named_columns(text: str, result: Any, rows: int) -> dict[str, pd.Series]:
    names = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=True))
    if isinstance(result, dict | pd.DataFrame):
        parts = {f"{text}[{key}]": part for key, part in result.items() if str(key)[:2] != "__"}
    else:
        parts = {text: result}
    if not parts or any(np.shape(part) != (rows,) for part in parts.values()):
        raise InputError(f"{text!r} does not give one value a row. Correct it in the formula.")
    return {name: pd.Series(part).reset_index(drop=True) for name, part in parts.items()}


def _store(sample: Sample, expression: Expression, columns: dict[str, pd.Series]) -> None:
    first = next(iter(columns.values()))
    if len(columns) == 1 and (expression.categorical or column_types.is_categorical(first)):
        order = None
        if isinstance(first.dtype, pd.CategoricalDtype):
            codes, found = first.array.codes, first.cat.categories
            order = found
        else:
            codes, found = pd.factorize(first)
            codes = codes.astype(np.min_scalar_type(-len(found) - 1))
        sample.labels[expression] = codes, column_types.Levels(found, order)
    elif not expression.categorical and all(map(column_types.is_numeric, columns.values())):
        sample.numbers[expression] = {name: column_types.as_array(s) for name, s in columns.items()}
    else:
        raise InputError(
            f"{expression.text!r} has the type {first.dtype}, which is neither numbers nor "
            "categories. Convert it to numbers, or put one column in C()."
        )
