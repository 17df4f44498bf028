"""Whether code gives each row a value from that row alone, so that it can run on parts of data."""

import ast

import numpy as np

from replication.iv.formula.syntax import COMPARING_METHODS, function_name, is_module

HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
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
    return (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Name)
        and node.func.id in STANDARDISERS
        and len(node.args) == 1
        and not node.keywords
    )


def is_accessor(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Attribute) and node.attr == name


def is_rowwise(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        dated = isinstance(node.value, ast.Attribute) and node.value.attr == "dt"
        return is_module(node.value) or (dated and is_rowwise(_owner(node.value)))
    if isinstance(node, ast.Subscript):
        return is_accessor(node.value, "str") and is_rowwise(_owner(node.value))
    if isinstance(node, ast.Call):
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        return _is_rowwise_function(node) and all(map(is_rowwise, arguments))
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        if not all(_is_listed(side) for op, side in pairs if isinstance(op, ast.In | ast.NotIn)):
            return False
    if not isinstance(node, _SYNTAX + _LISTS) or isinstance(getattr(node, "op", 0), ast.MatMult):
        return False
    return all(map(is_rowwise, [n for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr)]))


def _is_rowwise_function(call: ast.Call) -> bool:
    name = function_name(call)
    if not isinstance(call.func, ast.Attribute):
        raw = name == "poly" and "raw=True" in map(ast.unparse, call.keywords)
        return name in _FUNCTIONS or raw or is_standardiser(call)
    owner = call.func.value
    choices = [*call.args[is_module(owner) :], *(keyword.value for keyword in call.keywords)]
    if name == "isin" and not all(map(_is_listed, choices)):
        return False
    if is_module(owner):
        function = getattr(np, name, None)
        return name in _NUMPY or (isinstance(function, np.ufunc) and function.signature is None)
    if is_accessor(owner, "str"):
        return name in _TEXT_METHODS and is_rowwise(_owner(owner))
    return name in _METHODS and is_rowwise(owner)


def _is_listed(node: ast.AST) -> bool:
    """Whether the values to look among are written out, and are not a column's."""
    return isinstance(node, _LISTS) or (
        isinstance(node, ast.Call) and function_name(node) == "range"
    )


def _owner(node: ast.AST) -> ast.AST:
    assert isinstance(node, ast.Attribute)
    return node.value
