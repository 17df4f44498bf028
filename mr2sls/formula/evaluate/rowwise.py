"""Decide whether code works row by row, in which case it can run on each part of the data alone.

Only what is listed here counts as row by row, so unknown code is never run on parts.
"""

import ast

import numpy as np

from mr2sls.formula.evaluate.calls import HANDLES_MISSING
from mr2sls.formula.syntax import COMPARING_METHODS, function_name, is_module

#: Transforms that need a mean and a standard deviation, with the latter's lost degrees of freedom.
STANDARDISERS = {"center": None, "scale": 1, "standardize": 0}

_FUNCTIONS = {"I", "abs", "exp", "exp2", "exp10", "log", "log2", "log10", "sqrt", "range"}
_NUMPY = {"where", "select", "clip", "round", "nan_to_num", "isclose", "isin"}
_METHODS = {"abs", "astype", "clip", "round"} | COMPARING_METHODS | HANDLES_MISSING
_TEXT_METHODS = {"contains", "startswith", "endswith", "match", "fullmatch", "len", "slice"}
_TEXT_METHODS |= {"lower", "upper", "casefold", "title", "strip", "lstrip", "rstrip", "replace"}
_TEXT_METHODS |= {"zfill", "isdigit", "isalpha", "isnumeric"}
_SYNTAX = (ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.Name)
_LISTS = (ast.List, ast.Tuple, ast.Set)


def is_standardiser(node: ast.AST) -> bool:
    """Return whether the node is center(x), scale(x) or standardize(x), with no options."""
    return (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Name)
        and node.func.id in STANDARDISERS
        and len(node.args) == 1
        and not node.keywords
    )


def is_accessor(node: ast.AST, name: str) -> bool:
    """Return whether the node is pandas' accessor of this name, as x.str is for "str"."""
    return isinstance(node, ast.Attribute) and node.attr == name


def is_rowwise(node: ast.AST) -> bool:
    """Return whether the code provably computes each row's value from that row alone."""
    if isinstance(node, ast.Attribute | ast.Subscript):
        return _is_rowwise_access(node)
    if isinstance(node, ast.Call):
        return _is_rowwise_function(node) and all(map(is_rowwise, _arguments(node)))
    if not _is_elementwise_syntax(node):
        return False
    children = (child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))
    return all(map(is_rowwise, children))


def _is_rowwise_access(node: ast.Attribute | ast.Subscript) -> bool:
    """Accept np.pi, x.dt.year and x.str[0], but not x.size or x[0]."""
    if isinstance(node, ast.Attribute) and is_module(node.value):
        return True
    accessor = "dt" if isinstance(node, ast.Attribute) else "str"
    return is_accessor(node.value, accessor) and is_rowwise(_owner(node.value))


def _is_elementwise_syntax(node: ast.AST) -> bool:
    """Accept operators and literals, except for @, and `in` with a column on its right."""
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        return all(_is_listed(side) for op, side in pairs if isinstance(op, ast.In | ast.NotIn))
    is_matrix_product = isinstance(getattr(node, "op", None), ast.MatMult)
    return isinstance(node, _SYNTAX + _LISTS) and not is_matrix_product


def _is_rowwise_function(call: ast.Call) -> bool:
    """Return whether the function or method works row by row, whatever its arguments are."""
    name = function_name(call)
    if not isinstance(call.func, ast.Attribute):
        return name in _FUNCTIONS or _is_raw_polynomial(call) or is_standardiser(call)
    owner = call.func.value
    if name == "isin" and not all(map(_is_listed, _arguments(call)[is_module(owner) :])):
        return False
    if is_module(owner):
        return name in _NUMPY or _is_ufunc(name)
    if is_accessor(owner, "str"):
        return name in _TEXT_METHODS and is_rowwise(_owner(owner))
    return name in _METHODS and is_rowwise(owner)


def _is_raw_polynomial(call: ast.Call) -> bool:
    """Return whether it is poly(x, raw=True). Orthogonal polynomials depend on all the rows."""
    return function_name(call) == "poly" and "raw=True" in map(ast.unparse, call.keywords)


def _is_ufunc(name: str) -> bool:
    function = getattr(np, name, None)
    return isinstance(function, np.ufunc) and function.signature is None


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _is_listed(node: ast.AST) -> bool:
    """Return whether the values to look among are written out, and are not a column's."""
    return isinstance(node, _LISTS) or (
        isinstance(node, ast.Call) and function_name(node) == "range"
    )


def _owner(node: ast.AST) -> ast.AST:
    """Return the x of x.str."""
    assert isinstance(node, ast.Attribute)
    return node.value
