"""Linear restrictions on the coefficients, written with their names."""

import ast
import math
import re
from collections.abc import Sequence

import numpy as np

from replication.errors import InputError, listing
from replication.iv.inference import quadratic_forms
from replication.iv.inference.quadratic_forms import ChiSquaredTest

_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"


def linear_forms(text: str, names: Sequence[str]) -> list[list[np.ndarray]]:
    """The sides of each equation between commas, as multiples of each name and then of one."""
    if not isinstance(text, str):
        raise InputError(
            "Write the coefficients' names in text, such as 'a + b' or 'a = b, c = 0'."
        )
    # A name may hold any character, so the names are found first, the longest first.
    spelt = {name: j for j, name in enumerate(names) if not re.fullmatch(_NUMBER, name)}
    spelt |= {f"`{name}`": j for j, name in enumerate(names)}
    # I(x**2) is printed as I(x ** 2), so spaces within parentheses are free.
    squeezed = {name.replace(" ", ""): j for name, j in spelt.items()}
    choices = "|".join(map(_pattern, sorted(spelt, key=len, reverse=True)))
    pieces = re.split(rf"(?<![\w.:])({choices})(?![\w.:(\[])", text)
    for piece in pieces[::2]:
        if unknown := re.search(r"[^-+*/()=,\s][^-+*/=,\s]*", re.sub(_NUMBER, "", piece)):
            raise InputError(
                f"{unknown[0]!r} in {text!r} is not a coefficient. They are {listing(names, 12)}."
            )
    pieces[1::2] = [
        f" _{spelt.get(name, squeezed[name.replace(' ', '')])} " for name in pieces[1::2]
    ]
    try:
        return [
            [
                _form(ast.parse(side.strip(), mode="eval").body, len(names))
                for side in re.split("==?", equation)
            ]
            for equation in " ".join("".join(pieces).split()).split(",")
        ]
    except (SyntaxError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{text!r} is not linear in the coefficients. Write sums of their multiples, such as "
            "'a + 2*b'."
        ) from error


def _pattern(name: str) -> str:
    return (" ?" if "(" in name else " ").join(map(re.escape, name.split(" ")))


def _form(node: ast.expr, count: int) -> np.ndarray:
    match node:
        case ast.Name(id=alias):
            return np.eye(1, count + 1, int(alias[1:]))[0]
        case ast.Constant(value=int(number) | float(number)) if math.isfinite(number):
            return np.append(np.zeros(count), float(number))
        case ast.UnaryOp(op=sign, operand=operand):
            return _form(operand, count) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=operator, right=right):
            a, b = _form(left, count), _form(right, count)
            if isinstance(operator, ast.Add | ast.Sub):
                return a + b if isinstance(operator, ast.Add) else a - b
            if isinstance(operator, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                return a * b[-1] if a[:-1].any() else a[-1] * b
            if isinstance(operator, ast.Div) and b[-1] and not b[:-1].any():
                return a / b[-1]
    raise SyntaxError


def wald_test(
    text: str, names: Sequence[str], beta: np.ndarray, covariance: np.ndarray, clusters: float
) -> ChiSquaredTest:
    """`a = b = c` is two restrictions, a lone `a` is `a = 0`, and redundant ones are dropped."""
    rows = np.array(
        [
            sides[0] - other
            for sides in linear_forms(text, names)
            for other in sides[1:] or [0 * sides[0]]
        ]
    )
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
    if df >= clusters or quadratic_forms.is_singular(variance):
        reason = "its covariance is not positive definite, as with too few clusters"
        return ChiSquaredTest(np.nan, df, reason)
    return ChiSquaredTest(float(quadratic_forms.wald(gaps, variance)), df)
