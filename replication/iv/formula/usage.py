"""What a factor's code does with each of its columns, which are given by their names in it."""

import ast
from collections.abc import Iterator

from replication.files.column_use import LABEL, ColumnUse
from replication.iv.formula.rowwise import HANDLES_MISSING
from replication.iv.formula.syntax import COMPARING_METHODS, function_name, texts_in

_ORDERING = {"lt", "le", "gt", "ge", "between", "less", "less_equal", "greater", "greater_equal"}
_COMPARES = COMPARING_METHODS | _ORDERING | {"equal", "not_equal", "replace"}


def labels(root: ast.expr, coding: ast.Call | None) -> dict[str, ColumnUse]:
    """The columns that are not used as numbers. `coding` is the C() around the code, if any."""
    found: dict[str, ColumnUse] = {}
    if coding:
        levels = {type(n.value) for n in ast.walk(coding) if isinstance(n, ast.Constant)}
        named = ColumnUse(text=str in levels, numbered=bool(levels & {int, float}))
        found = dict.fromkeys(_bare(root), named)
    for node in ast.walk(root):
        for name, use in _as_label(node):
            found[name] = found.get(name, LABEL) | use
    return found


def optional(root: ast.expr) -> set[str]:
    """The columns whose missing values the code handles. A comparison with "" tests for them."""
    found: set[str] = set()
    for node in ast.walk(root):
        if isinstance(node, ast.Call) and function_name(node) in HANDLES_MISSING:
            found |= _bare(*_operands(node))
        if not all(text.strip() for text in _compared_texts(node)):
            found |= _bare(*(part for side in compared(node) for part in ast.walk(side)))
    return found


def _as_label(node: ast.AST) -> Iterator[tuple[str, ColumnUse]]:
    if isinstance(node, ast.Attribute) and node.attr in ("str", "astype"):
        yield from ((name, ColumnUse(text=node.attr == "str")) for name in _bare(node.value))
    if isinstance(node, ast.Call) and function_name(node) == "astype" and _names_text(node.args):
        yield from ((name, ColumnUse(converted=True)) for name in _bare(_operands(node)[0]))
    if (
        isinstance(node, ast.Call)
        and function_name(node) == "fillna"
        and any(map(texts_in, node.args))
    ):
        yield from ((name, ColumnUse(text=True)) for name in _bare(_operands(node)[0]))
    if texts := _compared_texts(node):
        use = ColumnUse(compared=frozenset(filter(str.strip, texts)), ordered=_is_ordering(node))
        yield from ((name, use) for name in _bare(*compared(node)))


def _names_text(types: list[ast.expr]) -> bool:
    return any(ast.unparse(name).strip("'") in ("str", "string") for name in types)


def _is_ordering(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops)
    return isinstance(node, ast.Call) and function_name(node) in _ORDERING


def _compared_texts(node: ast.AST) -> list[str]:
    constants = (side for side in compared(node) if not _bare(*ast.walk(side)))
    return [text for side in constants for text in texts_in(side)]


def _bare(*nodes: ast.AST) -> set[str]:
    """The columns among these nodes, whose aliases start with an underscore."""
    return {node.id for node in nodes if isinstance(node, ast.Name) and node.id.startswith("_")}


def _operands(call: ast.Call) -> list[ast.expr]:
    return [*([call.func.value] if isinstance(call.func, ast.Attribute) else []), *call.args]


def compared(node: ast.AST) -> list[ast.expr]:
    """The sides of a comparison, however it is written. Of replace(), only what is looked for."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if not isinstance(node, ast.Call) or function_name(node) not in _COMPARES:
        return []
    return _operands(node)[:2] if function_name(node) == "replace" else _operands(node)


def only_matched(root: ast.expr) -> set[str]:
    """The names that are used in no other way than as in x == "a" or x.isin(["a", "b"])."""
    tested = set()
    for node in ast.walk(root):
        relations = map(type, getattr(node, "ops", []))
        equality = list(relations) in ([ast.Eq], [ast.NotEq], [ast.In], [ast.NotIn])
        if equality or (isinstance(node, ast.Call) and function_name(node) == "isin" and node.args):
            first, *others = compared(node)
            if not any(isinstance(n, ast.Name) for other in others for n in ast.walk(other)):
                tested.add(first)
    names = [node for node in ast.walk(root) if isinstance(node, ast.Name)]
    return {n.id for n in names} - {n.id for n in names if n not in tested}
