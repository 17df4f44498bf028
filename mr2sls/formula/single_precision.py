"""Recognise numbers that were stored in single precision, as Stata does by default.

In single precision 0.1 is 0.10000000149, which is more than the 0.1 of a formula. The values show
how they were stored even after a reader has widened them, so no test here relies on their type
alone.
"""

import ast

import numpy as np

from mr2sls.formula.syntax import constant_value, function_name
from mr2sls.formula.usage import compared_sides

#: This is about five times the typical relative error of rounding to single precision.
EPSILON = float(np.finfo(np.float32).eps)
_DIGITS = 7
#: These functions have a step in them, as a comparison does.
_STEPS = {"digitize", "searchsorted", "sign", "heaviside", "map"}


def to_single(values: np.ndarray | float) -> np.ndarray:
    """Round to single precision. A number that is too large for it becomes infinite."""
    with np.errstate(all="ignore"):
        return np.asarray(values).astype(np.float32)


def as_decimal(value: float) -> float:
    """Return 0.1 for 0.10000000149011612, its form in single precision. Other values stay."""
    single = to_single(value)
    if float(single) != value or value.is_integer():
        return value
    shortest = float(str(single))
    return shortest if float(f"{shortest:.{_DIGITS}g}") == shortest else value


def find_cutoffs(root: ast.expr) -> tuple[float, ...]:
    """Return the numbers in code that has a step in it, with both signs, as for abs(x) > 0.1."""
    nodes = list(ast.walk(root))
    if not any(map(_has_step, nodes)):
        return ()
    rounded = {part for call in filter(_is_cast_to_single, nodes) for part in ast.walk(call)}
    numbers = filter(None, (constant_value(node) for node in nodes if node not in rounded))
    return tuple(sorted({sign * number for number in numbers for sign in (1, -1)}))


def stored_forms(cutoff: float, column_is_single: bool) -> list[float]:
    """Return the values in a column that stand for `cutoff`, although they differ from it."""
    single = to_single(cutoff)
    stored = float(single)
    if stored == cutoff or not np.isfinite(stored) or not stored:
        return []
    if stored.is_integer():
        # Doubles hold such numbers in their own right, as 20200100 beside 20200101.
        return [stored] if column_is_single and cutoff.is_integer() else []
    is_round = single.view(np.uint32) % 256 == 0  # as 0.5 is, which 0.49999999 must not equal
    if is_round and float(str(single)) != cutoff:
        return []
    # R and Excel write the stored value out to 15 digits, and Stata to 16.
    return [stored, *(float(f"{stored:.{digits}g}") for digits in (15, 16))]


def in_both_precisions(values: np.ndarray) -> float | None:
    """Return a value such as 1/3 whose rounding to single precision is among the values too."""
    singles = to_single(values).astype(float)
    twins = (singles != values) & np.isin(singles, values)
    for value, single in zip(values[twins], singles[twins], strict=True):
        if float(f"{single:.15g}") != single:  # nobody typed it
            return float(value)
    return None


def rounded_variables(variables: dict[str, np.ndarray]) -> set[str]:
    """Return the variables whose values, on a few rows, show that single precision rounded them.

    Their values fit in single precision and need all its digits, which years or quarters do not.
    """
    floats = {name: array for name, array in variables.items() if array.dtype.kind == "f"}
    if not floats:
        return set()
    values = np.abs(np.array(list(floats.values()), dtype=float))  # variables × rows
    with np.errstate(all="ignore"):
        # Two dates written as 20200102 and 20200104 only seem to differ by rounding.
        varies = ~(np.ptp(values, axis=1) < 100 * EPSILON * values.max(axis=1))
    values = np.where(np.isfinite(values) & (values > 0), values, 1)
    is_fraction = values != values.round()
    has_single_type = np.array([array.itemsize == 4 for array in floats.values()])
    rounded = _fill_its_bits(values, is_fraction) | _have_its_digits(values, is_fraction)
    rounded &= varies | (has_single_type & is_fraction.any(axis=1))
    return {name for name, found in zip(floats, rounded, strict=True) if found}


class DecimalLevels(ast.NodeTransformer):
    """Rewrite the arguments of C() so that they name a level as 0.1, as the levels are named."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(as_decimal(node.value)) if isinstance(node.value, float) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        number = constant_value(node.args[0]) if _is_cast_to_single(node) and node.args else None
        return node if number is None else ast.Constant(as_decimal(float(to_single(number))))


def _fill_its_bits(values: np.ndarray, is_fraction: np.ndarray) -> np.ndarray:
    """Mark the variables that are exact in single precision, and that use its last bits."""
    single = to_single(values)
    uses_last_bits = (single.view(np.uint32) % 16 > 0) & (is_fraction | (values > 2**24))
    return np.asarray((single == values).all(axis=1) & uses_last_bits.any(axis=1))


def _have_its_digits(values: np.ndarray, is_fraction: np.ndarray) -> np.ndarray:
    """Mark the variables with seven to nine digits, as single precision has in a text file."""
    with np.errstate(all="ignore"):
        leading = values / 10 ** np.floor(np.log10(values))
        six, nine = (np.abs(leading - leading.round(digits - 1)) < 1e-14 for digits in (6, 9))
    return np.asarray(nine.all(axis=1) & (~six & is_fraction).any(axis=1))


def _has_step(node: ast.AST) -> bool:
    is_step = isinstance(node, ast.Call) and function_name(node) in _STEPS
    return is_step or bool(compared_sides(node))


def _is_cast_to_single(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and function_name(node) in ("float32", "single")
