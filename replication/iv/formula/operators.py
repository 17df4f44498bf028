"""Make operators in a formula mean what they do in R, where NumPy would silently differ.

(a > 0) + (b > 0) counts to 2, and a & b works on columns of 0 and 1. Logic has three values:
true | missing is true, false & missing is false, and otherwise what is missing stays so.
"""

import ast
import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from replication.iv.formula import long_integers
from replication.iv.formula.comparisons import Comparisons, category_values, propagate_missing
from replication.iv.formula.rowwise import is_accessor
from replication.iv.formula.syntax import COMPARING_METHODS, function_name, is_module

#: The name under which rewritten code finds its Operations.
OPERATIONS = "_helpers"

#: Dask turns date objects into text.
_DATES = ("date", "datetime", "string")
_LOGIC = {ast.BitAnd: "and_", ast.And: "and_", ast.BitOr: "or_", ast.Or: "or_", ast.BitXor: "xor"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_ARITHMETIC |= {ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.MatMult: "matmul"}
_ARITHMETIC |= {ast.LShift: "lshift", ast.RShift: "rshift"}
_RELATIONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt"}
_RELATIONS |= {ast.GtE: "ge", ast.In: "in", ast.NotIn: "not in"}
#: NumPy's functions that would take a missing value for false, with how many arguments each has.
_NUMPY = {
    ("where", 3): "where",
    ("isin", 2): "isin",
    ("logical_and", 2): "and_",
    ("logical_or", 2): "or_",
    ("logical_not", 1): "not_",
    ("equal", 2): "eq",
    ("not_equal", 2): "ne",
    ("less", 2): "lt",
    ("less_equal", 2): "le",
    ("greater", 2): "gt",
    ("greater_equal", 2): "ge",
}


class OperatorRewriter(ast.NodeTransformer):
    """Turn operators, and the functions that stand for them, into calls to Operations."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        node.left, node.right = self.visit(node.left), self.visit(node.right)
        if type(node.op) in _LOGIC:
            return _call("logic", _LOGIC[type(node.op)], node.left, node.right)
        return _call("arithmetic", _ARITHMETIC[type(node.op)], node.left, node.right)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _call("logic", _LOGIC[type(node.op)], *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Invert | ast.Not):
            return _call("negation", operand)
        return _call("arithmetic", "mul", -1 if isinstance(node.op, ast.USub) else 1, operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if not all(type(op) in _RELATIONS for op in node.ops):
            return node
        relations = tuple(_RELATIONS[type(op)] for op in node.ops)
        return _call("chain", relations, node.left, *node.comparators)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if node.attr in ("str", "dt"):
            node.value = _call("accessible", node.value, node.attr)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if function_name(node) in long_integers.OPERATORS and len(sides := _operands(node)) == 2:
            return _call("exactly", long_integers.OPERATORS[function_name(node)], *sides)
        if function_name(node) in long_integers.OVERFLOWING:
            node.args = [
                a if isinstance(a, ast.Starred) else _call("doubles", a) for a in node.args
            ]
            if isinstance(node.func, ast.Attribute):
                node.func.value = _call("doubles", node.func.value)
            return node
        if not isinstance(node.func, ast.Attribute):
            return node
        name, owner = function_name(node), node.func.value
        if is_module(owner):
            if name == "select":
                return _call("select", *node.args, keywords=node.keywords)
            known = None if node.keywords else _NUMPY.get((name, len(node.args)))
            return _call("function", known, *node.args) if known else node
        if is_accessor(owner, "str") and "na" not in [keyword.arg for keyword in node.keywords]:
            assert isinstance(owner, ast.Attribute)
            return _call("on_text", owner.value, name, *node.args, keywords=node.keywords)
        if name in ("between", "astype"):
            return _call(name, owner, *node.args, keywords=node.keywords)
        if name in COMPARING_METHODS and len(node.args) == 1 and not node.keywords:
            return _call("function", name, owner, *node.args)
        return node


def _operands(call: ast.Call) -> list[ast.expr]:
    """The a and b of a.add(b) or np.add(a, b), or none if the call has another form."""
    if not isinstance(call.func, ast.Attribute) or call.keywords:
        return []
    return call.args if is_module(call.func.value) else [call.func.value, *call.args]


def _call(name: str, *arguments: Any, keywords: list[ast.keyword] | None = None) -> ast.Call:
    given = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    helper = ast.Attribute(ast.Name(OPERATIONS, ast.Load()), name, ast.Load())
    return ast.Call(helper, given, keywords or [])


class Operations(Comparisons):
    """What the rewritten code calls."""

    def arithmetic(self, name: str, *sides: Any) -> Any:
        if name == "mul" and any(map(_is_text, sides)):
            raise TypeError("it multiplies text")  # which Python would repeat
        return long_integers.calculate(name, *(_floats(s) if _is_boolean(s) else s for s in sides))

    def exactly(self, name: str, left: Any, right: Any) -> Any:
        return long_integers.calculate(name, left, right)

    def doubles(self, value: Any) -> Any:
        return long_integers.as_doubles(value)

    def logic(self, name: str, *values: Any) -> Any:
        if name == "or_" and any(np.ndim(value) == 0 and value == 1 for value in values):
            self.cautions.append(
                f"{self.text!r} has `or 1`, which holds in every row. For a choice among values, "
                "write x in [0, 1]."
            )
        return reduce(getattr(operator, name), map(_truth, values))

    def negation(self, value: Any) -> Any:
        return ~_truth(value)

    def chain(self, relations: tuple[str, ...], *sides: Any) -> Any:
        links = map(self.function, relations, sides, sides[1:])
        return reduce(operator.and_, links)

    def function(self, name: str, *arguments: Any) -> Any:
        if name == "isin" and not types.is_list_like(arguments[1]):  # as NumPy allows
            name = "eq"
        if name in ("in", "isin", "not in"):
            found = self.among(*arguments)
            return ~found if name == "not in" else found
        if name == "where":
            return self.select(arguments[:1], arguments[1:2], arguments[2])
        if name in ("and_", "or_", "not_"):  # NumPy takes any number but zero for true
            truths = [self.compare("ne", argument, 0) for argument in arguments]
            return ~truths[0] if name == "not_" else self.logic(name, *truths)
        return self.compare(name, *arguments)

    def between(self, column: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
        ends = {"both": "le le", "neither": "lt lt", "left": "le lt", "right": "lt le"}
        return self.chain(tuple(ends[inclusive].split()), left, column, right)

    def select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        """As np.select, but missing from the first condition that is, unless an earlier holds."""
        result, unknown = _plain(default), np.array(False)
        for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            missing = np.asarray(pd.isna(condition))
            holds = np.where(missing, False, _plain(condition)).astype(bool)
            result, unknown = np.where(holds, _plain(choice), result), missing | (unknown & ~holds)
        return propagate_missing(result, np.where(unknown, np.nan, 0))

    def accessible(self, column: Any, accessor: str) -> Any:
        """A part of the data in which a column is all missing may not know the column's type."""
        if isinstance(column, pd.Series) and column.isna().all():
            kind = "string" if accessor == "str" else "datetime64[ns]"
            return pd.Series(None, column.index, dtype=kind)
        if accessor == "dt" and types.infer_dtype(category_values(column)) in _DATES:
            return pd.to_datetime(category_values(column), format="ISO8601")
        return column

    def on_text(self, column: Any, method: str, /, *arguments: Any, **options: Any) -> Any:
        result = getattr(column.str, method)(*arguments, **options)
        return propagate_missing(result, column) if np.ndim(result) == 1 else result

    def astype(self, column: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(column, pd.Series):
            return column.astype(*arguments, **options)
        known = column.dropna()
        if known.dtype.kind == "f" and arguments[:1] in ((str,), ("str",), ("string",)):
            # Whole numbers were widened for the arithmetic, and 6001 must not become "6001.0".
            known = known.astype(str).str.removesuffix(".0")
        return known.astype(*arguments, **options).reindex(column.index)


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and types.infer_dtype(value) == "string"


def _is_boolean(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) == "b"


def _floats(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(dtype=float, na_value=np.nan))
    return value.astype(float)


def _plain(value: Any) -> Any:
    """A column without pandas' NA, on which NumPy fails."""
    masked = _is_boolean(value) and not isinstance(value.dtype, np.dtype)
    return _floats(value) if masked else value


def _truth(value: Any) -> Any:
    if _is_boolean(value):
        return value if isinstance(value.dtype, np.dtype) else value.astype("boolean")
    value = category_values(value)
    known = np.asarray(value)[~np.asarray(pd.isna(value))]
    if not np.isin(known, (0, 1)).all():
        raise ValueError(
            "&, |, ^ and ~ need conditions, or values of 0 and 1; a power is written **, as in "
            "I(x**2)"
        )
    return propagate_missing(np.equal(value, 1), value)
