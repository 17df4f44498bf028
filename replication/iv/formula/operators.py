"""Make operators in a formula mean what they do in R, where NumPy would silently differ.

(a > 0) + (b > 0) counts to 2, a & b works on columns of 0 and 1, and a comparison with a
missing value is missing.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor)


class Operators(ast.NodeTransformer):
    """Wrap operands in calls to HELPERS."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        helper = "_truth" if isinstance(node.op, _LOGICAL) else "_number"
        node.left, node.right = _call(helper, node.left), _call(helper, node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        node.operand = _call(
            "_truth" if isinstance(node.op, ast.Invert) else "_number", node.operand
        )
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        return _call("_unless_missing", node, node.left, *node.comparators)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])


def _is_boolean(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) == "b"


def _number(value: Any) -> Any:
    return value.astype(float) if _is_boolean(value) else value


def _truth(value: Any) -> Any:
    if _is_boolean(value):
        return value
    if not np.isin(value, (0, 1)).all():
        raise ValueError("&, |, ^ and ~ need values of 0 and 1; a power is written **")
    return np.equal(value, 1)


def _unless_missing(result: Any, *operands: Any) -> Any:
    for operand in operands:
        if np.ndim(operand) == 1 and (missing := np.asarray(pd.isna(operand))).any():
            result = pd.Series(result).astype("boolean").mask(missing)
    return result


HELPERS = {helper.__name__: helper for helper in (_number, _truth, _unless_missing)}
