"""Parse the Python code of one factor into an `Expression`, and check what it calls."""

import ast

from mr2sls.errors import EstimationWarning, InputError, Warnings
from mr2sls.files.column_use import VALUE
from mr2sls.formula import limits, usage
from mr2sls.formula.expressions import FUNCTIONS, Expression
from mr2sls.formula.single_precision import DecimalLevels, find_cutoffs
from mr2sls.formula.syntax import (
    compared_logic,
    function_name,
    is_module,
    parse_code,
    regroup_logic,
    shortened,
    texts_in,
)
from mr2sls.formula.syntax_hints import quoted_name_hint, syntax_hints, unknown_function_hint

# Incomplete rows go before the code runs, so these would reach across the gaps.
_DEPENDS_ON_ORDER = {"lag", "shift", "diff", "pct_change", "rolling", "roll", "ffill", "bfill"}
_DEPENDS_ON_ORDER |= {"cumsum", "cumprod", "cummax", "cummin"}


def parse_condition(text: str) -> Expression:
    """Parse the text of `subset`."""
    limits.check_text(text)
    try:
        return parse_expression(" ".join(text.strip().splitlines()), condition=True)
    except SyntaxError as error:
        remedy = syntax_hints(text, condition=True) or " Write it as in '(age > 25) & (sex == 1)'."
        raise InputError(
            f"subset {shortened(text)!r} is malformed ({error.msg}).{remedy}"
        ) from error


def parse_expression(text: str, typed: str | None = None, *, condition: bool = False) -> Expression:
    """Parse one factor, or the subset if it is a `condition`.

    `text` is the name that coefficients get. formulaic has dropped parentheses from it that Python
    finds needless, so `typed` gives the code as the user wrote it.
    """
    root, warnings = _parse_and_regroup(text, typed or text, condition)
    cutoffs = find_cutoffs(root)
    root, coding = _split_coding(root)
    root, names = _with_aliases(text, root)
    uses = usage.non_numeric_uses(root, coding)

    def variables_among(aliases: set[str]) -> frozenset[str]:
        return frozenset(names[alias] for alias in aliases & names.keys())

    handles_missing = variables_among(usage.missing_handled(root))
    for node in list(ast.walk(root)):
        _restore_blanks(node)
    return Expression(
        text,
        tuple(names.values()),
        ast.unparse(root),
        categorical=coding is not None,
        coding=ast.unparse(coding) if coding else "C()",
        handles_missing=handles_missing,
        uses=tuple(uses.get(alias, VALUE) for alias in names),
        equality_only=variables_among(usage.equality_only(root)),
        condition=condition,
        cutoffs=cutoffs,
        warnings=warnings,
    )


def _split_coding(root: ast.expr) -> tuple[ast.expr, ast.Call | None]:
    """Split C(x, contrasts) into x and C(contrasts). Other code has no such second part."""
    if isinstance(root, ast.Call) and function_name(root) == "C" and root.args:
        coding = ast.Call(root.func, root.args[1:], root.keywords)
        return root.args[0], DecimalLevels().visit(coding)
    return root, None


def _with_aliases(text: str, root: ast.expr) -> tuple[ast.expr, dict[str, str]]:
    """Return the checked code with an alias for each column, and the columns' names by alias."""
    aliaser = _Aliaser()
    root = aliaser.visit(root)
    for node in ast.walk(root):
        if isinstance(node, ast.Call):
            _check_call(text, node)
    if not aliaser.variables:
        remedy = quoted_name_hint(text) or "Remove it from the formula."
        raise InputError(f"{text!r} uses no column of the data. {remedy}")
    return root, {f"_{i}": name for i, name in enumerate(aliaser.variables)}


def _parse_and_regroup(text: str, typed: str, condition: bool) -> tuple[ast.expr, Warnings]:
    """Parse code with comparisons binding before & and |, and warn if Python's order differs."""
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
    if condition and not all(_could_run_in_python(*pair) for pair in compared_logic(root)):
        return regrouped, ()
    message = (
        f"{shortened(text)!r} has & or | beside a comparison, `not` or `and` without parentheses. "
        f"It was read as in Stata and R, as {shortened(ast.unparse(regrouped))!r}. If you mean "
        "that, write it that way. For Python's order, put parentheses around the & or | "
        "operation."
    )
    return regrouped, (EstimationWarning(message, code="operator_precedence"),)


def _could_run_in_python(comparison: ast.Compare, logic: ast.BinOp) -> bool:
    """Return whether Python's own grouping of this comparison would run without an error."""
    literals = [n.value for n in (logic.left, logic.right) if isinstance(n, ast.Constant)]
    return len(comparison.ops) == 1 and all(value in (0, 1) for value in literals)


def _check_call(text: str, call: ast.Call) -> None:
    """Refuse a function that does not exist, or that depends on the order of the rows."""
    name = function_name(call)
    if name in _DEPENDS_ON_ORDER:
        raise InputError(
            f"{text!r} depends on the order of the rows, which a formula does not keep. "
            "Make it a column of the data first."
        )
    if name == "C":
        raise InputError(
            f"{text!r} has C() inside other code. Put C() around the whole expression."
        )
    if isinstance(call.func, ast.Name) and name not in FUNCTIONS:
        remedy = syntax_hints(text) or f" {unknown_function_hint(call)}"
        raise InputError(f"{text!r} cannot be evaluated: there is no function {name!r}.{remedy}")


def _restore_blanks(node: ast.AST) -> None:
    """Rewrite x.replace("", "none") so that it finds blank text, which arrives as missing."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        owner, blanks = node.func.value, [t for t in texts_in(node) if not t.strip()]
        replaced = [text for side in usage.compared_sides(node)[1:] for text in texts_in(side)]
        if (
            function_name(node) == "replace"
            and isinstance(owner, ast.Name)
            and {*blanks} & {*replaced}
        ):
            node.func.value = parse_code(f"{owner.id}.astype(object).fillna({blanks[0]!r})").body


class _Aliaser(ast.NodeTransformer):
    """Replace each column, bare or as Q("name"), with its alias."""

    def __init__(self) -> None:
        self.variables: list[str] = []

    def alias(self, name: str) -> ast.Name:
        """Return the column's alias, and give it the next number if it has none yet."""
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
