"""Read the Python code in a formula without running it."""

import ast
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
COMPARING_METHODS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin"}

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


def tree(code: str) -> ast.Expression:
    """The syntax of `code`, in which a name in backticks is Q("name")."""
    quoted = QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], code)
    return ast.parse(quoted.strip(), mode="eval")


def called(call: ast.Call) -> str:
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def is_module(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in _MODULES


def texts_in(node: ast.AST) -> list[str]:
    constants = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def constant(node: ast.AST) -> float | None:
    """The value of arithmetic on numbers alone. In floats 9**9**9 overflows at once."""
    if isinstance(node, ast.Constant):
        return float(node.value) if isinstance(node.value, int | float) else None
    if isinstance(node, ast.Call) and called(node) == "pow" and len(node.args) == 2:
        node = ast.BinOp(node.args[0], ast.Pow(), node.args[1])
    if not isinstance(node, ast.BinOp | ast.UnaryOp) or type(node.op) not in _ARITHMETIC:
        return None
    operands = []
    for operand in [node.right, node.left] if isinstance(node, ast.BinOp) else [node.operand]:
        if (value := constant(operand)) is None:
            return None
        operands.append(value)
    try:
        result = _ARITHMETIC[type(node.op)](*reversed(operands))
    except ZeroDivisionError:
        return None
    return result if isinstance(result, float) else None


def comparisons_first(code: str) -> ast.expr | None:
    """The code as Stata, R and pandas' queries group it, if Python groups it otherwise.

    Python reads `t == 0 & old` as `t == (0 & old)`. Its `and` and `or` bind as the others' do.
    """
    if not re.search("[&|]", code) or not (inside := compared_logic(tree(code))):
        return None
    words = {"&": " and ", "|": " or "}
    worded = tree(re.sub(rf"{QUOTED.pattern}|[&|]", lambda m: words.get(m[0], m[0]), code))
    root = _Symbols().visit(worded.body)
    return root if len(compared_logic(root)) < len(inside) else None


def compared_logic(root: ast.AST) -> list[tuple[ast.Compare, ast.BinOp]]:
    """Each comparison with a side that is the result of & or |, and that side."""
    return [
        (node, side)
        for node in ast.walk(root)
        if isinstance(node, ast.Compare)
        for side in (node.left, *node.comparators)
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
    ]


class _Symbols(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        symbol = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, symbol, right), node.values)


def outline(formula: str) -> str:
    """The text with whatever is in quotes, parentheses or braces blanked out."""
    blanked = QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    nested = re.compile(r"\([^(){}]*\)|\{[^(){}]*\}")
    while nested.search(blanked):
        blanked = nested.sub(lambda match: "_" * len(match[0]), blanked)
    return blanked


def written(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if name.isidentifier() else f"`{name}`"


def shortened(text: str) -> str:
    return text if len(text) <= 120 else f"{text[:80]} ... {text[-30:]}"
