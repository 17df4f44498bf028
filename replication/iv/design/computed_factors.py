"""Run a factor's code, or the subset's, on one partition."""

from typing import Any

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design import column_types, cutoffs
from replication.iv.formula.comparisons import category_values
from replication.iv.formula.expressions import Expression
from replication.iv.formula.long_integers import is_long
from replication.iv.formula.operators import Operations


def evaluate_subset(
    subset: Expression,
    variables: dict[str, pd.Series],
    cautions: list[str],
    sought: dict[str, bool],
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which the condition holds, and those in which it is missing."""
    columns = {}
    for name, series in variables.items():
        if column_types.is_categorical(series):
            matched = name in subset.equality_only and not subset.use_of(name).value
            series = column_types.blanks_as_missing(
                series, column_types.factorize_levels(series), matched
            )
        columns[name] = series
    # One known variable can settle a condition: (a > 1) | (b > 2) holds if b is 3.
    known = np.any([columns[n].notna() | (n in subset.handles_missing) for n in columns], axis=0)
    if not known.any():
        return known, ~known
    met, *others = map(category_values, compute(subset, columns, known, cautions, sought).values())
    if not others and column_types.is_numeric(met):
        values = column_types.as_array(met)
        holds, unknown = values == 1, np.isnan(values)
        if (holds | unknown | (values == 0)).all():
            return holds, unknown
    raise InputError(f"subset {subset.text!r} is not true or false. Write a comparison.")


def compute(
    expression: Expression,
    columns: dict[str, pd.Series],
    rows: np.ndarray,
    cautions: list[str],
    sought: dict[str, bool],
    needed: bool = False,
) -> dict[str, pd.Series]:
    """The code's columns, missing outside `rows`. If it is `needed`, it may not be constant."""
    everything, inputs = rows.all(), {}
    for name in expression.variables:
        index = columns[name].index
        series = (columns[name] if everything else columns[name][rows]).reset_index(drop=True)
        inputs[name] = _prepared(expression, series)
    helpers = Operations(expression.text, sought)
    result = expression.evaluate(inputs, helpers)
    outputs = _named_columns(expression.text, result, int(rows.sum()))
    cautions += helpers.cautions
    for caution in helpers.futile:  # the error that would follow would not name the cause
        if expression.condition or (needed and all(s.nunique() < 2 for s in outputs.values())):
            raise InputError(caution)
    for name, series in outputs.items():
        if not everything:
            series = series.convert_dtypes() if series.dtype == bool or is_long(series) else series
            series = series.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))
        series = series.set_axis(index)
        outputs[name] = column_types.normalize_type(
            name, series, as_value=not expression.categorical
        )
    return outputs


def _prepared(expression: Expression, series: pd.Series) -> pd.Series:
    """Numbers in double precision, so that no integer overflows, unless they are long ids."""
    if not column_types.is_numeric(series):
        return cutoffs.decimal_categories(series) if expression.cutoffs else series
    if is_long(series):
        return series
    return pd.Series(cutoffs.widened(series, expression.cutoffs), copy=False)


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
