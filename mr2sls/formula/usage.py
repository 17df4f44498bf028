"""Find what a factor's code does with each column, without running the code.

Columns appear here under their aliases `_0`, `_1` and so on, which `factors` has given them.
"""

import ast
from collections.abc import Iterator

from mr2sls.files.column_use import LABEL, ColumnUse
from mr2sls.formula.evaluate.calls import handles_missing
from mr2sls.formula.syntax import COMPARING_METHODS, function_name, texts_in

_ORDERING = {"lt", "le", "gt", "ge", "between", "less", "less_equal", "greater", "greater_equal"}
_COMPARES = COMPARING_METHODS | _ORDERING | {"equal", "not_equal", "replace"}


def non_numeric_uses(root: ast.expr, coding: ast.Call | None) -> dict[str, ColumnUse]:
    """Return the use of each column that is not used as numbers.

    `coding` is the call of C() around the code, if there is one.
    """
    found: dict[str, ColumnUse] = {}
    if coding:
        levels = {type(n.value) for n in ast.walk(coding) if isinstance(n, ast.Constant)}
        named = ColumnUse(text=str in levels, numbered=bool(levels & {int, float}))
        found = dict.fromkeys(_columns_among(root), named)
    for node in ast.walk(root):
        for names, use in _uses_in(node):
            found |= {name: found.get(name, LABEL) | use for name in names}
    return found


def missing_handled(root: ast.expr) -> set[str]:
    """Return the columns whose gaps the code handles, as by isna() or x == "", at any depth."""
    found: set[str] = set()
    for node in ast.walk(root):
        tests_for_blank = not all(text.strip() for text in _compared_texts(node))
        if tests_for_blank or (isinstance(node, ast.Call) and handles_missing(node)):
            found |= _columns_among(*ast.walk(node))
    return found


def missing_not_handled(root: ast.expr) -> list[str]:
    """Return the other columns of the code."""
    return sorted(_columns_among(*ast.walk(root)) - missing_handled(root))


def _uses_in(node: ast.AST) -> Iterator[tuple[set[str], ColumnUse]]:
    """Yield the columns that this one node uses as something other than numbers, and how."""
    if isinstance(node, ast.Attribute) and node.attr in ("str", "astype"):
        yield _columns_among(node.value), ColumnUse(text=node.attr == "str")
    if isinstance(node, ast.Call):
        if function_name(node) == "astype" and _names_text(node.args):
            yield _columns_among(_operands(node)[0]), ColumnUse(converted=True)
        if function_name(node) == "fillna" and any(map(texts_in, node.args)):
            yield _columns_among(_operands(node)[0]), ColumnUse(text=True)
    if texts := _compared_texts(node):
        use = ColumnUse(compared=frozenset(filter(str.strip, texts)), ordered=_is_ordering(node))
        yield _columns_among(*compared_sides(node)), use


def _names_text(types: list[ast.expr]) -> bool:
    """Return whether the arguments of astype() name a type of text."""
    return any(ast.unparse(name).strip("'") in ("str", "string") for name in types)


def _is_ordering(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops)
    return isinstance(node, ast.Call) and function_name(node) in _ORDERING


def _compared_texts(node: ast.AST) -> list[str]:
    """Return the literal texts with which this node compares something."""
    constants = (side for side in compared_sides(node) if not _columns_among(*ast.walk(side)))
    return [text for side in constants for text in texts_in(side)]


def _columns_among(*nodes: ast.AST) -> set[str]:
    """Return the aliases of those nodes that are bare columns."""
    return {node.id for node in nodes if isinstance(node, ast.Name) and node.id.startswith("_")}


def _operands(call: ast.Call) -> list[ast.expr]:
    """Return a call's arguments, after the object whose method it is, if any."""
    return [*([call.func.value] if isinstance(call.func, ast.Attribute) else []), *call.args]


def compared_sides(node: ast.AST) -> list[ast.expr]:
    """Return the sides of a comparison, whether it is written as an operator or as a call.

    For replace(), they are the column and what is looked for. For any other node, there are none.
    """
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if not isinstance(node, ast.Call) or function_name(node) not in _COMPARES:
        return []
    return _operands(node)[:2] if function_name(node) == "replace" else _operands(node)


def equality_only(root: ast.expr) -> set[str]:
    """Return the columns that are used only as in x == "a" or x.isin(["a", "b"])."""
    tested = set()
    for node in filter(_is_equality, ast.walk(root)):
        first, *others = compared_sides(node)
        if not _names_in(*others):
            tested.add(first)
    names = _names_in(root)
    return {name.id for name in names} - {name.id for name in names if name not in tested}


def _is_equality(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return len(node.ops) == 1 and isinstance(
            node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn
        )
    return isinstance(node, ast.Call) and function_name(node) == "isin" and bool(node.args)


def _names_in(*roots: ast.AST) -> list[ast.Name]:
    return [node for root in roots for node in ast.walk(root) if isinstance(node, ast.Name)]
