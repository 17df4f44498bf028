"""Read one factor's code: find its columns, and check what it calls."""

import ast

import numpy as np

from replication.errors import InputError
from replication.files.column_use import VALUE
from replication.iv.formula import limits, usage
from replication.iv.formula.comparisons import as_decimal
from replication.iv.formula.expressions import FUNCTIONS, Expression
from replication.iv.formula.syntax import (
    compared_logic,
    constant_value,
    function_name,
    is_module,
    parse_code,
    regroup_logic,
    shortened,
    texts_in,
)
from replication.iv.formula.syntax_hints import syntax_hints

# Incomplete rows go before the code runs, so these would reach across the gaps.
_DEPENDS_ON_ORDER = {"lag", "shift", "diff", "pct_change", "rolling", "roll", "ffill", "bfill"}
_DEPENDS_ON_ORDER |= {"cumsum", "cumprod", "cummax", "cummin"}
_STEPS = {"digitize", "searchsorted", "sign", "heaviside", "map"}


def parse_condition(text: str) -> Expression:
    limits.check_text(text)
    try:
        return parse_expression(" ".join(text.strip().splitlines()), condition=True)
    except SyntaxError as error:
        remedy = syntax_hints(text, condition=True) or " Write it as in '(age > 25) & (sex == 1)'."
        raise InputError(
            f"subset {shortened(text)!r} is malformed ({error.msg}).{remedy}"
        ) from error


def parse_expression(text: str, typed: str | None = None, *, condition: bool = False) -> Expression:
    """`text` names the factor. `typed` still has the parentheses that Python finds needless."""
    root, cautions = _syntax(text, typed or text, condition)
    cutoffs, coding = _cutoffs(root), None
    if isinstance(root, ast.Call) and function_name(root) == "C" and root.args:
        coding = _Decimals().visit(ast.Call(root.func, root.args[1:], root.keywords))
        root = root.args[0]
    aliaser = _Aliaser()
    root = aliaser.visit(root)
    names = {f"_{i}": name for i, name in enumerate(aliaser.variables)}
    if not names:
        raise InputError(f"{text!r} uses no column of the data. Remove it from the formula.")
    for node in ast.walk(root):
        if isinstance(node, ast.Call):
            _check_call(text, node)
    labels, optional = usage.labels(root, coding), usage.optional(root)
    for node in list(ast.walk(root)):
        _restore_blanks(node)
    return Expression(
        text,
        tuple(aliaser.variables),
        ast.unparse(root),
        categorical=coding is not None,
        coding=ast.unparse(coding) if coding else "C()",
        handles_missing=frozenset(names[alias] for alias in optional & names.keys()),
        uses=tuple(labels.get(alias, VALUE) for alias in names),
        equality_only=frozenset(names[alias] for alias in usage.only_matched(root) & names.keys()),
        condition=condition,
        cutoffs=cutoffs,
        cautions=cautions,
    )


def _syntax(text: str, typed: str, condition: bool) -> tuple[ast.expr, tuple[str, ...]]:
    """The code's tree, with comparisons before & and |, and a caution if that was in doubt."""
    try:
        root = parse_code(text).body
        limits.check_depth(text, root)
        regrouped = regroup_logic(typed)
    except (RecursionError, MemoryError):  # how Python's parser refuses
        raise limits.too_deep(text) from None
    limits.check_sizes(text, root)
    if regrouped is None:
        return root, ()
    limits.check_depth(text, regrouped)
    # A subset is often written as a pandas query, and most of those have no second reading.
    if condition and not all(_could_run(*pair) for pair in compared_logic(root)):
        return regrouped, ()
    return regrouped, (
        f"{shortened(text)!r} has & or | beside a comparison, `not` or `and` without parentheses. "
        f"It was read as in Stata and R, as {shortened(ast.unparse(regrouped))!r}. Write that, or "
        "for Python's order put the parentheses around the & or |.",
    )


def _could_run(comparison: ast.Compare, logic: ast.BinOp) -> bool:
    literals = [n.value for n in (logic.left, logic.right) if isinstance(n, ast.Constant)]
    return len(comparison.ops) == 1 and all(value in (0, 1) for value in literals)


def _check_call(text: str, call: ast.Call) -> None:
    name = function_name(call)
    if name in _DEPENDS_ON_ORDER:
        raise InputError(
            f"{text!r} depends on the order of the rows, which a formula does not keep. "
            "Make it a column of the data first."
        )
    if name == "C":
        raise InputError(f"{text!r} has C() inside other code. Put C() around the whole.")
    if isinstance(call.func, ast.Name) and name not in FUNCTIONS:
        remedy = syntax_hints(text) or " NumPy's functions are written as in np.log(x)."
        raise InputError(f"{text!r} cannot be evaluated: there is no function {name!r}.{remedy}")


def _restore_blanks(node: ast.AST) -> None:
    """Blank text reaches the code as missing, where x.replace("", "none") would not find it."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        owner, blanks = node.func.value, [t for t in texts_in(node) if not t.strip()]
        sought = [text for side in usage.compared(node)[1:] for text in texts_in(side)]
        if (
            function_name(node) == "replace"
            and isinstance(owner, ast.Name)
            and {*blanks} & {*sought}
        ):
            node.func.value = parse_code(f"{owner.id}.astype(object).fillna({blanks[0]!r})").body


def _cutoffs(root: ast.expr) -> tuple[float, ...]:
    """The numbers in code that has a step in it, with both signs, as in abs(x) > 0.1."""
    steps = (
        usage.compared(n) or (isinstance(n, ast.Call) and function_name(n) in _STEPS)
        for n in ast.walk(root)
    )
    if not any(steps):
        return ()
    rounded = {part for node in ast.walk(root) if _is_single(node) for part in ast.walk(node)}
    numbers = filter(None, (constant_value(node) for node in ast.walk(root) if node not in rounded))
    return tuple(sorted({sign * number for number in numbers for sign in (1, -1)}))


def _is_single(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and function_name(node) in ("float32", "single")


class _Decimals(ast.NodeTransformer):
    """Levels in single precision are named as decimals, so C()'s arguments must name them so."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(as_decimal(node.value)) if isinstance(node.value, float) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        number = constant_value(node.args[0]) if _is_single(node) and node.args else None
        return node if number is None else ast.Constant(as_decimal(float(np.float32(number))))


class _Aliaser(ast.NodeTransformer):
    """Replace each column, bare or as Q("name"), with its alias."""

    def __init__(self) -> None:
        self.variables: list[str] = []

    def alias(self, name: str) -> ast.Name:
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_{self.variables.index(name)}")

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self.alias(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return node if is_module(node.value) else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if function_name(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self.alias(str(node.args[0].value))
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        if function_name(node) == "astype":  # its argument is a type, such as float
            return node
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node
