"""Run the code of a factor such as np.log(x), or of the subset, on one partition."""

from typing import Any

import numpy as np
import pandas as pd

from mr2sls.design.sample import column_types
from mr2sls.design.sample.levels import blanks_as_missing, factorize_levels
from mr2sls.errors import InputError
from mr2sls.formula.evaluate.columns import category_values, on_all_rows
from mr2sls.formula.evaluate.data_warnings import DataWarnings
from mr2sls.formula.evaluate.long_integers import is_long
from mr2sls.formula.expressions import Expression
from mr2sls.formula.single_precision import stored_forms


def evaluate_subset(
    subset: Expression, variables: dict[str, pd.Series]
) -> tuple[np.ndarray, np.ndarray, DataWarnings]:
    """Return the rows in which the condition holds, those in which it is missing, and warnings."""
    columns = {name: _without_blanks(subset, name, series) for name, series in variables.items()}
    # One known variable can settle a condition: (a > 1) | (b > 2) holds if b is 3.
    known = np.any([columns[n].notna() | (n in subset.handles_missing) for n in columns], axis=0)
    if not known.any():
        return known, ~known, DataWarnings()
    outputs, warnings = compute(subset, columns, known)
    condition, *others = map(category_values, outputs.values())
    if not others and column_types.is_numeric(condition):
        values = column_types.as_array(condition)
        holds, unknown = values == 1, np.isnan(values)
        if (holds | unknown | (values == 0)).all():
            return holds, unknown, warnings
    raise InputError(f"subset {subset.text!r} is not true or false. Write a comparison.")


def compute(
    expression: Expression, columns: dict[str, pd.Series], rows: np.ndarray, essential: bool = False
) -> tuple[dict[str, pd.Series], DataWarnings]:
    """Run the code on the marked rows, and return its columns by name, with any warnings.

    The columns are missing in the other rows. Most code gives one, and poly(x, 3) gives three.
    `essential` says that there would be no fit if the factor were constant.
    """
    inputs = {name: _as_input(expression, columns[name], rows) for name in expression.variables}
    result, warnings = expression.evaluate(inputs)
    outputs = _named_columns(expression.text, result, int(rows.sum()))
    for warning in warnings.issued:
        # Such a comparison would cause an error later, which could not name its cause.
        if warning.code == "never_equal" and (
            expression.condition or (essential and all(s.nunique() < 2 for s in outputs.values()))
        ):
            raise InputError(str(warning))
    index = columns[expression.variables[-1]].index
    for name, series in outputs.items():
        series = on_all_rows(series, rows).set_axis(index)
        outputs[name] = column_types.normalize_type(name, series, not expression.categorical)
    return outputs, warnings


def _without_blanks(subset: Expression, name: str, series: pd.Series) -> pd.Series:
    if not column_types.is_categorical(series):
        return series
    equality_only = name in subset.equality_only and not subset.use_of(name).value
    return blanks_as_missing(series, factorize_levels(series), equality_only)


def _as_input(expression: Expression, series: pd.Series, rows: np.ndarray) -> pd.Series:
    """Return the marked rows, with numbers as doubles so that none overflows, except long ids."""
    series = (series if rows.all() else series[rows]).reset_index(drop=True)
    if not column_types.is_numeric(series):
        return _with_decimal_levels(series) if expression.cutoffs else series
    return (
        series if is_long(series) else pd.Series(_widened(series, expression.cutoffs), copy=False)
    )


def _widened(series: pd.Series, cutoffs: tuple[float, ...]) -> np.ndarray:
    """Copy to doubles, and replace each cutoff's form in single precision by the cutoff itself.

    Each value is judged alone, so it does not matter how the rows are divided into partitions.
    """
    values = column_types.as_array(series).astype(float)
    if series.dtype.kind != "f":
        return values
    is_single = series.dtype.itemsize == 4
    meant = {form: cutoff for cutoff in cutoffs for form in stored_forms(cutoff, is_single)}
    if meant and (rows := np.isin(values, list(meant))).any():
        values[rows] = pd.Series(values[rows]).map(meant)
    return values


def _with_decimal_levels(series: pd.Series) -> pd.Series:
    """Replace a categorical's levels in single precision by the decimals that they stand for."""
    if not isinstance(series.dtype, pd.CategoricalDtype) or series.cat.categories.dtype.kind != "f":
        return series
    codes, levels = factorize_levels(series)
    return pd.Series(pd.Categorical.from_codes(codes, levels.values, series.cat.ordered))


def _named_columns(text: str, result: Any, n_rows: int) -> dict[str, pd.Series]:
    """Return the code's value as named columns, or refuse it if it lacks one value for each row."""
    columns = _split_columns(text, result)
    if not columns or any(np.shape(column) != (n_rows,) for column in columns.values()):
        raise InputError(f"{text!r} does not give one value a row. Correct it in the formula.")
    return {name: pd.Series(column).reset_index(drop=True) for name, column in columns.items()}


def _split_columns(text: str, result: Any) -> dict[str, Any]:
    """Split a matrix, a dict or a frame into columns. formulaic's transforms wrap theirs."""
    names = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=True))
    if not isinstance(result, dict | pd.DataFrame):
        return {text: result}
    return {f"{text}[{key}]": column for key, column in result.items() if str(key)[:2] != "__"}
