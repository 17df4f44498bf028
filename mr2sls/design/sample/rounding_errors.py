"""Estimate the errors that variables stored in single precision cause in the design's columns.

The QR decomposition takes columns to be collinear if those errors explain all that is left of
their combination. The errors are followed through each term on a few rows, because they cancel
where terms share a variable: lat, lon and lat × lon all have errors, and yet their combination
(lat − 40)(lon + 74) is accurate.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from mr2sls.design.sample.computed_factors import compute
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.formula.single_precision import EPSILON, rounded_variables

#: A factor that changes by a larger share of its size has jumped at a cutoff, which is no error.
_JUMP = 1e-3

#: This is the change in one column on the preview's rows, for each variable that was rounded.
RoundingErrors = dict[Hashable, np.ndarray]
#: This holds a few rows of each numeric factor's columns.
Preview = dict[Expression, dict[str, np.ndarray]]
#: These are the errors of each column of a numeric factor, by the factor and the column's name.
FactorErrors = dict[tuple[Expression, str], RoundingErrors]


def of_factors(preview: Preview, variables: dict[str, np.ndarray]) -> FactorErrors:
    """Return the errors in the factors' columns. `variables` holds the same rows as `preview`."""
    rounded = rounded_variables(variables)
    errors: FactorErrors = defaultdict(dict)
    for factor, columns in preview.items():
        for variable in rounded.intersection(factor.variables):
            for name, perturbed in _perturbed(factor, variable, variables).items():
                change, size = perturbed - columns[name], np.abs(columns[name]).max()
                errors[factor, name][variable] = np.where(np.abs(change) <= _JUMP * size, change, 0)
    return dict(errors)


def of_product(
    numbers: Sequence[tuple[Expression, str]],
    rows: Hashable,
    preview: Preview,
    errors: FactorErrors,
) -> RoundingErrors:
    """Return the errors in a product of numeric columns, by the product rule of derivatives.

    `rows` identifies the dummies that multiply the product. Errors in other rows are independent.
    """
    total: RoundingErrors = {}
    for column in numbers:
        for variable, change in errors.get(column, {}).items():
            others = [preview[factor][name] for factor, name in numbers if (factor, name) != column]
            total[variable, rows] = total.get((variable, rows), 0) + change * np.prod(
                others, axis=0
            )
    return total


def covariance(columns: Sequence[RoundingErrors]) -> np.ndarray | None:
    """Return the mean products of the columns' errors, or None if they have no errors."""
    affected = defaultdict(list)
    for j, errors in enumerate(columns):
        for cause in errors:
            affected[cause].append(j)
    if not affected:
        return None
    total = np.zeros((len(columns), len(columns)))
    for cause, positions in affected.items():
        changes = np.array([columns[j][cause] for j in positions])
        total[np.ix_(positions, positions)] += changes @ changes.T / changes.shape[1]
    return total


def _perturbed(
    factor: Expression, variable: str, variables: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Recompute a factor with one variable off by its rounding, if a few rows suffice for that."""
    inputs = variables | {variable: variables[variable].astype(float) * (1 + EPSILON)}
    if factor.is_column:
        return {factor.text: inputs[variable]}
    if factor.is_rowwise() and inputs.keys() >= set(factor.variables):
        columns = {name: pd.Series(inputs[name]) for name in factor.variables}
        with suppress(InputError):
            outputs, _ = compute(factor, columns, np.ones(len(inputs[variable]), dtype=bool))
            return {name: s.to_numpy(dtype=float, na_value=np.nan) for name, s in outputs.items()}
    return {}
