"""Replace each operator and each call in a factor's code by a call of a method of `Operations`.

So `a > 1` runs as `operations.chain(("gt",), a, 1)`.
"""

import ast
from typing import Any

from mr2sls.formula.evaluate import long_integers
from mr2sls.formula.evaluate.calls import IGNORES_NAN, LEFT_ALONE, handles_missing
from mr2sls.formula.evaluate.rowwise import is_accessor
from mr2sls.formula.syntax import COMPARING_METHODS, function_name, is_module
from mr2sls.formula.usage import missing_not_handled

#: The name under which rewritten code finds its Operations.
OPERATIONS = "_helpers"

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
    """Replace operators, functions and methods by calls of `Operations`."""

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
        if is_accessor(node.value, "dt"):  # x.dt.is_month_end would be false where x is missing
            return _call("apply", "", _call("date_part", node.attr), self._column_of(node.value))
        self.generic_visit(node)
        if node.attr == "str":
            node.value = _call("for_accessor", node.value, node.attr)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.slice, ast.Name | ast.Call):
            node.slice = _call("as_index", node.slice)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, function = function_name(node), node.func
        if name in LEFT_ALONE:
            return self.generic_visit(node)
        unhandled = missing_not_handled(node) if name in IGNORES_NAN else []
        how = "apply_to_all" if handles_missing(node) or name in IGNORES_NAN else "apply"
        operands = list(map(self.visit, node.args))
        keywords = list(map(self.visit, node.keywords))
        if isinstance(function, ast.Attribute) and not is_module(function.value):
            owner = function.value
            if isinstance(owner, ast.Attribute) and owner.attr in ("str", "dt"):
                name = f"{owner.attr}.{name}"
            operands.insert(0, self._column_of(owner) if "." in name else self.visit(owner))
            special = _special_method(name, operands, keywords)
            function = _call("method", name)
        else:
            is_numpy = isinstance(function, ast.Attribute)
            special = _special_function(name, operands, keywords) if is_numpy else None
        call = special or _call(how, name, function, *operands, keywords=keywords)
        gaps = [ast.Name(alias, ast.Load()) for alias in unhandled]
        return _call("with_gaps_of", call, *gaps) if gaps else call

    def _column_of(self, accessor: ast.expr) -> ast.Call:
        """Return the x of x.str or x.dt."""
        assert isinstance(accessor, ast.Attribute)
        return _call("for_accessor", self.visit(accessor.value), accessor.attr)


def _special_function(
    name: str, operands: list[ast.expr], keywords: list[ast.keyword]
) -> ast.Call | None:
    """Rewrite a function of NumPy's that chooses, or that stands for an operator."""
    if name == "select":
        return _call("select", *operands, keywords=keywords)
    if not keywords and (known := _NUMPY.get((name, len(operands)))):
        return _call("function", known, *operands)
    return _as_arithmetic(name, operands, keywords)


def _special_method(
    name: str, operands: list[ast.expr], keywords: list[ast.keyword]
) -> ast.Call | None:
    """Rewrite a method that stands for an operator. Its owner is the first operand."""
    if name == "between":
        return _call("between", *operands, keywords=keywords)
    if name in COMPARING_METHODS and len(operands) == 2 and not keywords:
        return _call("function", name, *operands)
    return _as_arithmetic(name, operands, keywords)


def _as_arithmetic(
    name: str, operands: list[ast.expr], keywords: list[ast.keyword]
) -> ast.Call | None:
    """Rewrite a call such as x.sub(1) as its operator, in which long ids stay exact."""
    if name in long_integers.OPERATORS and len(operands) == 2 and not keywords:
        return _call("arithmetic", long_integers.OPERATORS[name], *operands)
    return None


def _call(name: str, *arguments: Any, keywords: list[ast.keyword] | None = None) -> ast.Call:
    """Return the syntax for a call of the method of `Operations` that has this name."""
    given = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    helper = ast.Attribute(ast.Name(OPERATIONS, ast.Load()), name, ast.Load())
    return ast.Call(helper, given, keywords or [])
