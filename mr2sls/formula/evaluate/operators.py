"""Make operators in a formula mean what they do in R, where NumPy would silently differ.

(a > 0) + (b > 0) counts to 2, and a & b works on columns of 0 and 1. Logic has three values: true |
missing is true, false & missing is false, and otherwise a missing value stays missing.

Before a factor's code is compiled, `OperatorRewriter` replaces each operator by a call of a method
of `Operations`. So `a > 1` runs as `operations.chain(("gt",), a, 1)`.
"""

import ast
import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mr2sls.formula.evaluate import long_integers
from mr2sls.formula.evaluate.columns import category_values, propagate_missing
from mr2sls.formula.evaluate.comparisons import Comparisons
from mr2sls.formula.evaluate.rowwise import is_accessor
from mr2sls.formula.syntax import COMPARING_METHODS, function_name, is_module

#: The name under which rewritten code finds its Operations.
OPERATIONS = "_helpers"

#: The types on which .dt is allowed. Text is among them, as Dask turns date objects into text.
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
    """Replace operators, and the functions that stand for them, by calls of `Operations`."""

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
            node.value = _call("for_accessor", node.value, node.attr)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if function_name(node) in long_integers.OVERFLOWING:
            return _guarded_against_overflow(node)
        if not isinstance(node.func, ast.Attribute):
            return node
        if is_module(node.func.value):
            return _rewritten_numpy_call(node)
        return _rewritten_method_call(node, owner=node.func.value)


def _guarded_against_overflow(call: ast.Call) -> ast.Call:
    """Make a call such as np.square(x) work on doubles, or one such as x.sub(1) work exactly."""
    if function_name(call) in long_integers.OPERATORS and len(sides := _operands(call)) == 2:
        return _call("exactly", long_integers.OPERATORS[function_name(call)], *sides)
    call.args = [a if isinstance(a, ast.Starred) else _call("doubles", a) for a in call.args]
    if isinstance(call.func, ast.Attribute):
        call.func.value = _call("doubles", call.func.value)
    return call


def _rewritten_numpy_call(call: ast.Call) -> ast.Call:
    if function_name(call) == "select":
        return _call("select", *call.args, keywords=call.keywords)
    known = None if call.keywords else _NUMPY.get((function_name(call), len(call.args)))
    return _call("function", known, *call.args) if known else call


def _rewritten_method_call(call: ast.Call, owner: ast.expr) -> ast.Call:
    name = function_name(call)
    if is_accessor(owner, "str") and "na" not in [keyword.arg for keyword in call.keywords]:
        assert isinstance(owner, ast.Attribute)
        return _call("text_method", owner.value, name, *call.args, keywords=call.keywords)
    if name in ("between", "astype"):
        return _call(name, owner, *call.args, keywords=call.keywords)
    if name in COMPARING_METHODS and len(call.args) == 1 and not call.keywords:
        return _call("function", name, owner, *call.args)
    return call


def _operands(call: ast.Call) -> list[ast.expr]:
    """Return the a and b of a.add(b) or np.add(a, b), or nothing if the call has another form."""
    if not isinstance(call.func, ast.Attribute) or call.keywords:
        return []
    return call.args if is_module(call.func.value) else [call.func.value, *call.args]


def _call(name: str, *arguments: Any, keywords: list[ast.keyword] | None = None) -> ast.Call:
    """Return the syntax for a call of the method of `Operations` that has this name."""
    given = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    helper = ast.Attribute(ast.Name(OPERATIONS, ast.Load()), name, ast.Load())
    return ast.Call(helper, given, keywords or [])


class Operations(Comparisons):
    """The methods that rewritten code calls in place of operators."""

    def arithmetic(self, name: str, *sides: Any) -> Any:
        """Apply an arithmetic operator, with booleans as 0 and 1."""
        if name == "mul" and any(map(_is_text, sides)):
            raise TypeError("it multiplies text")  # which Python would repeat
        return long_integers.calculate(
            name, *(_as_floats(s) if _is_boolean(s) else s for s in sides)
        )

    def exactly(self, name: str, left: Any, right: Any) -> Any:
        """Evaluate a call such as x.sub(1) as its operator would, so that long ids stay exact."""
        return long_integers.calculate(name, left, right)

    def doubles(self, value: Any) -> Any:
        """Convert long integers to doubles, for a function in which they could overflow."""
        return long_integers.as_doubles(value)

    def logic(self, name: str, *values: Any) -> Any:
        """Apply &, | or ^ to conditions."""
        if name == "or_" and any(np.ndim(value) == 0 and value == 1 for value in values):
            self.warn(
                "always_true",
                "has `or 1`, which is true in every row. For a choice among values, write x in "
                "[0, 1].",
            )
        return reduce(getattr(operator, name), map(_as_condition, values))

    def negation(self, value: Any) -> Any:
        return ~_as_condition(value)

    def chain(self, relations: tuple[str, ...], *sides: Any) -> Any:
        """Evaluate a comparison, which may have several links, as 1 < x <= 5 does."""
        links = map(self.function, relations, sides, sides[1:])
        return reduce(operator.and_, links)

    def function(self, name: str, *arguments: Any) -> Any:
        """Apply one relation, or the logical function of NumPy's that `_NUMPY` names so."""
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
        """Evaluate np.select. A missing condition gives missing, unless an earlier one holds."""
        result, unknown = _without_na(default), np.array(False)
        for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            missing = np.asarray(pd.isna(condition))
            holds = np.where(missing, False, _without_na(condition)).astype(bool)
            result, unknown = (
                np.where(holds, _without_na(choice), result),
                missing | (unknown & ~holds),
            )
        return propagate_missing(result, np.where(unknown, np.nan, 0))

    def for_accessor(self, column: Any, accessor: str) -> Any:
        """Give a column the type that .str or .dt needs, which an all-missing part may lack."""
        if isinstance(column, pd.Series) and column.isna().all():
            kind = "string" if accessor == "str" else "datetime64[ns]"
            return pd.Series(None, column.index, dtype=kind)
        if accessor == "dt" and types.infer_dtype(category_values(column)) in _DATES:
            return pd.to_datetime(category_values(column), format="ISO8601")
        return column

    def text_method(self, column: Any, method: str, /, *arguments: Any, **options: Any) -> Any:
        """Call a method of .str, with a missing result wherever the text is missing."""
        result = getattr(column.str, method)(*arguments, **options)
        return propagate_missing(result, column) if np.ndim(result) == 1 else result

    def astype(self, column: Any, *arguments: Any, **options: Any) -> Any:
        """Convert the values that are not missing, so that NaN does not become "nan"."""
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


def _as_floats(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(dtype=float, na_value=np.nan))
    return value.astype(float)


def _without_na(value: Any) -> Any:
    """Return nullable booleans as doubles, because NumPy fails on pandas' NA."""
    masked = _is_boolean(value) and not isinstance(value.dtype, np.dtype)
    return _as_floats(value) if masked else value


def _as_condition(value: Any) -> Any:
    """Return booleans, or values of 0 and 1, as booleans that may be missing."""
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
