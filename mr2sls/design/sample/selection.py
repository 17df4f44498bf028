"""Evaluate a model's factors on one partition of the data, and choose the rows to keep."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mr2sls.design.group_ids import downcast
from mr2sls.design.sample import column_types
from mr2sls.design.sample.computed_factors import compute, evaluate_subset
from mr2sls.design.sample.implicit_categoricals import DATES_TO_DAYS
from mr2sls.design.sample.levels import (
    Coded,
    blanks_as_missing,
    cross,
    factorize_levels,
    positions_in,
)
from mr2sls.design.sample.numeric_text import TextColumns
from mr2sls.errors import InputError
from mr2sls.files.column_use import ColumnUse
from mr2sls.formula.evaluate.columns import set_missing
from mr2sls.formula.evaluate.data_warnings import DataWarnings
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model


@dataclass
class Sample:
    """The factors' values in one partition. The arrays have all its rows, kept or not."""

    keep: np.ndarray  #: It marks the rows that are in the estimation sample.
    #: Each numeric factor's columns, by name. Most have one, which is a view of the user's data.
    numbers: dict[Expression, dict[str, np.ndarray]] = field(default_factory=dict)
    categories: dict[Expression, Coded] = field(default_factory=dict)
    variables: dict[str, np.ndarray] = field(default_factory=dict)  #: The numeric ones alone.
    frequency: np.ndarray | None = None
    #: The numbers of dropped rows, by the first reason that applied.
    dropped: Counter[str] = field(default_factory=Counter)
    #: For each factor, the number of complete rows in which it has no value, as log(-1) has none.
    undefined: Counter[str] = field(default_factory=Counter)
    warnings: DataWarnings = field(default_factory=DataWarnings)
    texts: TextColumns = field(default_factory=TextColumns)

    def drop(self, rows: np.ndarray, reason: str) -> int:
        """Drop the marked rows, and return how many of them had been kept until now."""
        count = int(np.count_nonzero(rows & self.keep))
        if count:
            self.dropped[reason] += count
            self.keep &= ~rows
        return count

    def codes(self, factor: Expression, levels: pd.Index) -> np.ndarray:
        """Return each row's position among the `levels` of all partitions together."""
        local_codes, local = self.categories[factor]
        if levels is local.values:
            return local_codes
        recoding = downcast(positions_in(levels, local.values), len(levels))
        codes = recoding.take(local_codes)
        if (recoding < 0).any() and codes.min(where=self.keep, initial=0) < 0:
            raise InputError(
                f"{factor.text!r} changed between two passes over the data. Write the data to "
                "Parquet, or persist them, and fit again."
            )
        return codes

    def kept(self, array: np.ndarray) -> np.ndarray:
        """Return an array's entries for the kept rows."""
        return array if self.keep.all() else array[self.keep]

    @property
    def counts(self) -> np.ndarray | None:
        """How many observations each kept row stands for, or None if each is one."""
        return None if self.frequency is None else self.kept(self.frequency).astype(float)


def evaluate(model: Model, frame: pd.DataFrame, only: Expression | None = None) -> Sample:
    """Evaluate all the model's factors on a partition, or `only` one on the same complete rows."""
    evaluator = _Evaluator(model, frame)
    try:
        evaluator.run(only)
    except InputError:
        evaluator.sample.texts.refuse_numbers()  # numbers stored as text would be the real cause
        raise
    return evaluator.sample


class _Evaluator:
    """The steps that fill in a `Sample`: the subset, the complete cases, and then the factors."""

    def __init__(self, model: Model, frame: pd.DataFrame) -> None:
        self.model, self.frame = model, frame
        of_text = tuple(warning for e in model.all_expressions for warning in e.warnings)
        self.sample = Sample(np.ones(len(frame), dtype=bool), warnings=DataWarnings(of_text))
        self.columns: dict[str, pd.Series] = {}  #: The variables, in their normal types.
        self.coded: dict[str, Coded] = {}  #: Those of them that are text or categories.

    def run(self, only: Expression | None) -> None:
        """Take the steps in order, and stop as soon as no row is left."""
        if self.model.subset and len(self.frame):
            self._apply_subset(self.model.subset)
        if self.sample.keep.any():
            self._keep_complete_cases()
        complete = self.sample.keep.copy()
        if not complete.any():
            return
        for expression in [only] if only else self.model.expressions:
            self._add_factor(expression, complete)
        if not only:
            self._warn_if_numeric()

    def _variable(self, name: str, series: pd.Series, use: ColumnUse) -> pd.Series:
        """Return a variable in its normal type, and note its values if it is text."""
        series = column_types.normalize_type(name, series, use.value)
        if use.value and column_types.is_plain_text(series):
            self.sample.texts += TextColumns.of(name, series)
        return series

    def _apply_subset(self, subset: Expression) -> None:
        uses = zip(subset.variables, subset.uses, strict=True)
        variables = {name: self._variable(name, self.frame[name], use) for name, use in uses}
        holds, unknown, warnings = evaluate_subset(subset, variables)
        self.sample.warnings += warnings
        self.sample.drop(unknown, "missing subset condition")
        self.sample.drop(~holds, "being outside the subset")

    def _keep_complete_cases(self) -> None:
        """Read the variables, and drop the rows that lack one or that have no weight."""
        expressions, uses = self.model.expressions, self.model.uses
        required = {n for e in expressions for n in e.variables if n not in e.handles_missing}
        outside = None if self.sample.keep.all() else ~self.sample.keep
        may_be_infinite = []
        for name in dict.fromkeys(name for e in expressions for name in e.variables):
            if (missing := self._read(name, uses[name], outside)) is not None:
                may_be_infinite.append(name)
                self.sample.drop(missing & (name in required), f"missing {name}")
        self._apply_weights()
        for name in may_be_infinite:
            _check_finite(name, self.columns[name], self.sample.keep)

    def _read(self, name: str, use: ColumnUse, outside: np.ndarray | None) -> np.ndarray | None:
        """Store a variable, and mark its missing rows. Return None if it is all finite numbers."""
        series = self.frame[name]
        if outside is not None and column_types.is_text(series):
            series = set_missing(series, outside)  # so that a stray word there does not count
        series = self.columns[name] = self._variable(name, series, use)
        if column_types.is_numeric(series):
            array = self.sample.variables[name] = column_types.as_array(series)
            with np.errstate(all="ignore"):  # the sum is quicker than a test of each value
                finite = array.dtype.kind != "f" or np.isfinite(np.einsum("i->", array))
            return None if finite else np.isnan(array)
        if column_types.is_categorical(series):
            self.coded[name] = factorize_levels(series)
            return self.coded[name].codes < 0
        return series.isna().to_numpy()

    def _apply_weights(self) -> None:
        model, sample = self.model, self.sample
        for option, weights in (("weight", model.weights), ("frequency", model.frequency)):
            if weights and sample.keep.any():
                values = _checked_weights(
                    option, weights.text, self.columns[weights.text], sample.keep
                )
                sample.drop(values == 0, f"zero {option} {weights.text}")
        if model.frequency and sample.keep.any():
            sample.frequency = column_types.as_array(self.columns[model.frequency.text])

    def _add_factor(self, factor: Expression, complete: np.ndarray) -> None:
        if factor.is_column:
            (name,) = factor.variables
            self._store(factor, {factor.text: self.columns[name]}, self.coded.get(name))
        elif factor.crossed:
            self.sample.categories[factor] = cross([self.columns[n] for n in factor.variables])
        else:
            self._add_computed_factor(factor, complete)

    def _add_computed_factor(self, factor: Expression, complete: np.ndarray) -> None:
        """Run a factor's code on the complete rows, and drop those in which it has no value."""
        inputs = {name: self.columns[name] for name in factor.variables}
        for name in inputs.keys() & self.coded.keys():
            equality_only = name in factor.equality_only
            inputs[name] = blanks_as_missing(inputs[name], self.coded[name], equality_only)
        outputs, warnings = compute(factor, inputs, complete, self.model.is_essential(factor))
        self.sample.warnings += warnings
        self._store(factor, outputs)
        for name, series in outputs.items():
            if not factor.categorical and column_types.is_plain_text(series):
                self.sample.texts += TextColumns.of(name, series)
            _check_finite(factor.text, series, complete)
            absent = series.isna().to_numpy()
            for variable in (v for v in factor.variables if v in factor.handles_missing):
                self.sample.drop(absent & inputs[variable].isna().to_numpy(), f"missing {variable}")
            if count := self.sample.drop(absent, f"missing {factor.text}"):
                self.sample.undefined[factor.text] += count

    def _store(
        self, factor: Expression, columns: dict[str, pd.Series], coded: Coded | None = None
    ) -> None:
        """Store a factor's columns as categories or as numbers, or refuse their type."""
        first = next(iter(columns.values()))
        if len(columns) == 1 and (factor.categorical or column_types.is_categorical(first)):
            self.sample.categories[factor] = coded or factorize_levels(first, blanks=False)
        elif not factor.categorical and all(map(column_types.is_numeric, columns.values())):
            self.sample.numbers[factor] = {n: column_types.as_array(s) for n, s in columns.items()}
        else:
            how = f", as with {DATES_TO_DAYS}" if first.dtype.kind == "M" else ""
            raise InputError(
                f"{factor.text!r} has the type {first.dtype}, which is neither numbers nor "
                f"categories. Convert it to numbers{how}, or put one column in C()."
            )

    def _warn_if_numeric(self) -> None:
        """Issue the warnings about terms such as x*x, now that the factors' values are known."""
        numbers, keep = self.sample.numbers, self.sample.keep
        for warning, factor, others in self.model.warnings_if_numeric:
            if {factor, *others} <= numbers.keys() and any(
                ((array != 0) & (array != 1) & keep).any() for array in numbers[factor].values()
            ):
                self.sample.warnings += DataWarnings((warning,))


def _checked_weights(option: str, name: str, series: pd.Series, keep: np.ndarray) -> np.ndarray:
    """Return the weights, unless one is negative, or a frequency is not a whole number."""
    if not column_types.is_numeric(series):
        raise InputError(f"The weights {name!r} are not numbers. Name a numeric column.")
    weights = column_types.as_array(series)
    if (negative := (weights < 0) & keep).any():
        row = column_types.row_name(series, int(negative.argmax()))
        raise InputError(f"The weights {name!r} are negative in {row}. Correct or drop such rows.")
    if option == "frequency" and (fractional := (weights != weights.round()) & keep).any():
        row = column_types.row_name(series, int(fractional.argmax()))
        raise InputError(
            f"The frequency {name!r} is not a whole number in {row}. If these are sampling "
            "weights, pass them as weights instead."
        )
    return weights


def _check_finite(name: str, series: pd.Series, keep: np.ndarray) -> None:
    if not column_types.is_numeric(series):
        return
    if (infinite := np.isinf(column_types.as_array(series)) & keep).any():
        row = column_types.row_name(series, int(infinite.argmax()))
        raise InputError(f"{name!r} is infinite in {row}. Drop such rows, or make them missing.")
