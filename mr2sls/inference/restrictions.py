"""Parse and test linear restrictions on the coefficients, which are written with their names."""

import ast
import math
import re
from collections.abc import Sequence

import numpy as np

from mr2sls.errors import InputError, listing
from mr2sls.inference import quadratic_forms
from mr2sls.inference.quadratic_forms import ChiSquaredTest

_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"


def linear_forms(text: str, names: Sequence[str]) -> list[list[np.ndarray]]:
    """Parse equations that are separated by commas, and return the sides of each.

    A side is a vector: its multiple of each coefficient in `names`, and then its constant.
    """
    if not isinstance(text, str):
        raise InputError(
            "Write the coefficients' names in text, such as 'a + b' or 'a = b, c = 0'."
        )
    code = " ".join(_with_aliases(text, names).split())
    try:
        return [
            [
                _form(ast.parse(side.strip(), mode="eval").body, len(names))
                for side in re.split("==?", equation)
            ]
            for equation in code.split(",")
        ]
    except (SyntaxError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{text!r} is not linear in the coefficients. Write a sum of coefficients times "
            "numbers, such as 'a + 2*b'."
        ) from error


def _with_aliases(text: str, names: Sequence[str]) -> str:
    """Replace the name of coefficient j by _j, and refuse any other word.

    A name may hold any character, so names are found before parsing, the longest first.
    """
    position_of = {name: j for j, name in enumerate(names) if not re.fullmatch(_NUMBER, name)}
    position_of |= {f"`{name}`": j for j, name in enumerate(names)}
    # I(x**2) is printed as I(x ** 2), so spaces within parentheses are free.
    without_spaces = {name.replace(" ", ""): j for name, j in position_of.items()}
    choices = "|".join(map(_pattern, sorted(position_of, key=len, reverse=True)))
    pieces = re.split(rf"(?<![\w.:])({choices})(?![\w.:(\[])", text)
    for between_names in pieces[::2]:
        if unknown := re.search(r"[^-+*/()=,\s][^-+*/=,\s]*", re.sub(_NUMBER, "", between_names)):
            raise InputError(
                f"{unknown[0]!r} in {text!r} is not a coefficient. The coefficients are "
                f"{listing(names, 12)}."
            )
    pieces[1::2] = [
        f" _{position_of.get(name, without_spaces[name.replace(' ', '')])} "
        for name in pieces[1::2]
    ]
    return "".join(pieces)


def _pattern(name: str) -> str:
    """Return a regular expression for a name, in which spaces are optional if it has a call."""
    return (" ?" if "(" in name else " ").join(map(re.escape, name.split(" ")))


def _form(node: ast.expr, count: int) -> np.ndarray:
    """Return an expression as its multiples of `count` coefficients, and then its constant."""
    match node:
        case ast.Name(id=alias):
            return np.eye(1, count + 1, int(alias[1:]))[0]
        case ast.Constant(value=int(number) | float(number)) if math.isfinite(number):
            return np.append(np.zeros(count), float(number))
        case ast.UnaryOp(op=sign, operand=operand):
            return _form(operand, count) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=operator, right=right):
            return _combined(operator, _form(left, count), _form(right, count))
    raise SyntaxError


def _combined(operator: ast.operator, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Apply an operator to two linear forms, or raise SyntaxError if the result is not linear."""
    a_is_constant, b_is_constant = not a[:-1].any(), not b[:-1].any()
    match operator:
        case ast.Add():
            return a + b
        case ast.Sub():
            return a - b
        case ast.Mult() if a_is_constant:
            return a[-1] * b
        case ast.Mult() if b_is_constant:
            return a * b[-1]
        case ast.Div() if b_is_constant and b[-1]:
            return a / b[-1]
    raise SyntaxError


def equations(text: str, names: Sequence[str]) -> np.ndarray:
    """Return a linear form for each restriction, which the hypothesis says is zero.

    `a = b = c` is two restrictions, and a lone `a` is `a = 0`.
    """
    forms = linear_forms(text, names)
    return np.array([sides[0] - other for sides in forms for other in sides[1:] or [0 * sides[0]]])


def wald_test(
    text: str, names: Sequence[str], beta: np.ndarray, covariance: np.ndarray, clusters: float
) -> ChiSquaredTest:
    """Return the Wald test of the restrictions, without any that are redundant.

    The SVD of the restrictions gives an orthonormal set of independent ones, whose number is the
    degrees of freedom.
    """
    rows = equations(text, names)
    used = rows[:, :-1].any(axis=0)  # another coefficient may be NaN
    rows, beta = rows[:, np.append(used, True)], beta[used]
    covariance = covariance[np.ix_(used, used)]
    if np.isnan(beta).any():
        undefined = listing(np.array(names)[used][np.isnan(beta)])
        raise InputError(f"{text!r} uses {undefined}, which has no estimate. Leave that out.")
    # In units of standard errors, so that the variables' own units do not decide the rank.
    errors = np.sqrt(np.abs(covariance.diagonal()))
    errors[errors == 0] = 1
    weights = rows[:, :-1] * errors
    lengths = np.linalg.norm(weights, axis=1)
    if not lengths.all():
        raise InputError(f"A part of {text!r} restricts no coefficient. Remove it.")
    left, values, right = np.linalg.svd(weights / lengths[:, None], full_matrices=False)
    df = int(np.sum(values > 1e-12))
    left, constants = left[:, :df], rows[:, -1] / lengths
    if np.linalg.norm(constants - left @ (left.T @ constants)) > 1e-9 * np.linalg.norm(constants):
        raise InputError(f"The restrictions {text!r} contradict each other. Remove one.")
    gaps = left.T @ (rows @ np.append(beta, 1) / lengths) / values[:df]
    variance = right[:df] @ (covariance / np.outer(errors, errors)) @ right[:df].T
    if df >= clusters:
        reason = f"there are too few clusters for {df} restrictions. Test fewer at once"
        return ChiSquaredTest(np.nan, df, reason)
    if quadratic_forms.is_singular(variance):
        reason = (
            "its covariance is not positive definite, so some combination of the restrictions has "
            "no standard error. Test fewer at once"
        )
        return ChiSquaredTest(np.nan, df, reason)
    return ChiSquaredTest(float(quadratic_forms.wald(gaps, variance)), df)
