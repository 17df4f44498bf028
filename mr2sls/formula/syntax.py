"""Tools for the text and the syntax tree of the Python code in a formula. They never run it."""

import ast
import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeGuard

QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
COMPARING_METHODS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin"}

#: These names in code are not columns. formulaic's contr has contrasts such as contr.treatment.
_MODULES = {"np", "contr"}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: lambda number, places: number * 2**places,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def parse_code(code: str) -> ast.Expression:
    """Parse Python code. A name in backticks becomes Q("name"), which is how formulaic quotes."""
    quoted = QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], code)
    return ast.parse(quoted.strip(), mode="eval")


def function_name(call: ast.Call) -> str:
    """Return the name of the function or method that is called, such as log for np.log(x)."""
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def is_module(node: ast.AST) -> bool:
    """Return whether the node is np or contr, and so not a column."""
    return isinstance(node, ast.Name) and node.id in _MODULES


def texts_in(node: ast.AST) -> list[str]:
    """Return all the string literals under a node."""
    constants = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def constant_value(node: ast.AST) -> float | None:
    """Return the value of arithmetic on numbers alone, or None if the node is anything else.

    It works in floats, where 9**9**9 raises OverflowError at once. Integers would take hours.
    """
    if isinstance(node, ast.Constant):
        return float(node.value) if isinstance(node.value, int | float) else None
    operation, operands = _as_arithmetic(node)
    if operation not in _ARITHMETIC:
        return None
    values: list[float] = []
    for operand in reversed(operands):  # in a + b + ... + x, this meets the column at once
        if (value := constant_value(operand)) is None:
            return None
        values.insert(0, value)
    try:
        result = _ARITHMETIC[operation](*values)
    except ZeroDivisionError:
        return None
    return result if isinstance(result, float) else None


def _as_arithmetic(node: ast.AST) -> tuple[type, list[ast.expr]]:
    """Return the type of a node's operator, and its operands. pow(a, b) counts as a**b."""
    if isinstance(node, ast.BinOp):
        return type(node.op), [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return type(node.op), [node.operand]
    if isinstance(node, ast.Call) and function_name(node) == "pow" and len(node.args) == 2:
        return ast.Pow, node.args
    return ast.AST, []  # which is no operator


def regroup_logic(code: str) -> ast.expr | None:
    """Return the code as Stata and R would group it, or None if Python groups it the same way.

    For them & is `and` and | is `or`. Python binds both more tightly than a comparison, `not` and
    `and`, and so reads `t == 0 & old` as `t == (0 & old)`.
    """
    if not re.search("[&|]", code):
        return None
    as_python = parse_code(code)
    if not any(map(_binds_looser_than_symbol, ast.walk(as_python))):
        return None
    # Parsed with words in place of the symbols, the code gets the other grouping.
    words = {"&": " and ", "|": " or "}
    worded = parse_code(re.sub(rf"{QUOTED.pattern}|[&|]", lambda m: words.get(m[0], m[0]), code))
    root = _WordsToSymbols().visit(worded.body)
    return None if ast.dump(root) == ast.dump(_WordsToSymbols().visit(as_python.body)) else root


def _binds_looser_than_symbol(node: ast.AST) -> bool:
    """Return whether the node is a comparison, `not`, `and` or `or` with & or | directly in it."""
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    loose = negation or isinstance(node, ast.Compare | ast.BoolOp)
    return loose and any(map(_is_and_or_symbol, ast.iter_child_nodes(node)))


def _is_and_or_symbol(node: ast.AST) -> TypeGuard[ast.BinOp]:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def compared_logic(root: ast.AST) -> list[tuple[ast.Compare, ast.BinOp]]:
    """Return each comparison that has the result of & or | as a side, with that side."""
    return [
        (node, side)
        for node in ast.walk(root)
        if isinstance(node, ast.Compare)
        for side in (node.left, *node.comparators)
        if _is_and_or_symbol(side)
    ]


class _WordsToSymbols(ast.NodeTransformer):
    """Write `and` and `or` as & and |, and group each run of one of them from the left."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        symbol = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(partial(_joined, symbol), map(self.visit, node.values))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = self.visit(node.left), self.visit(node.right)
        return (
            _joined(node.op, left, right)
            if _is_and_or_symbol(node)
            else ast.BinOp(left, node.op, right)
        )


def _joined(symbol: ast.operator, left: ast.expr, right: ast.expr) -> ast.BinOp:
    """Return `left & right` or `left | right`, with a run of that symbol grouped from the left."""
    if isinstance(right, ast.BinOp) and type(right.op) is type(symbol):
        return ast.BinOp(_joined(symbol, left, right.left), symbol, right.right)
    return ast.BinOp(left, symbol, right)


def mask_nested(formula: str) -> str:
    """Return the text with each character in quotes, parentheses or braces replaced by _.

    Positions stay the same, so a match in the result can be cut out of the original.
    """
    blanked = QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    nested = re.compile(r"\([^(){}]*\)|\{[^(){}]*\}")
    while nested.search(blanked):
        blanked = nested.sub(lambda match: "_" * len(match[0]), blanked)
    return blanked


def shortened(text: str) -> str:
    """Return text for a message, without its middle if it is long."""
    return text if len(text) <= 120 else f"{text[:80]} ... {text[-30:]}"
