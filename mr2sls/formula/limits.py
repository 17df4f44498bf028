"""Refuse a formula that is too large. Each limit is checked before the work that it bounds."""

import ast
from itertools import accumulate

from mr2sls.errors import InputError
from mr2sls.formula.syntax import QUOTED, constant_value, function_name, shortened

MAX_CHARACTERS = 200_000
MAX_NESTING = 100
#: Python's own tools for code recurse three times for each level, and stop at 1,000.
MAX_CHAIN = 200
MAX_OPERATIONS = 2000
MAX_TERMS = 5000
#: Pairs of terms that may be multiplied in all, as most of their products can be repeats.
MAX_PRODUCTS = 100 * MAX_TERMS
MAX_DEGREE = 100
MAX_SPLINE_COLUMNS = 2500
MAX_LIST = 1_000_000

#: What a number sets, its value if that is a constant, and its limit if it has one.
_Size = tuple[str, float | None, int | None]

_SPLINE = {"df": MAX_SPLINE_COLUMNS}
#: The arguments that set a result's size, in the order of the function's signature.
_SIZES: dict[str, dict[str, int | None]] = {
    "poly": {"x": None, "degree": MAX_DEGREE},
    "bs": {"x": None, **_SPLINE, "knots": None, "degree": MAX_DEGREE},
    **{name: {"x": None, **_SPLINE} for name in ("cr", "cs", "cc")},
    "hashed": {"data": None, "levels": MAX_SPLINE_COLUMNS},
    "linspace": {"start": None, "stop": None, "num": MAX_LIST},
}


def check_text(text: str) -> None:
    """Refuse text that is too long, or that has too many levels of parentheses."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{shortened(text)!r} is too long: it has {len(text):,} characters, and the limit is "
            f"{MAX_CHARACTERS:,}. Write a set of dummies as C() of one column, or use fewer terms."
        )
    steps = (1 if c in "([{" else -1 for c in QUOTED.sub("", text) if c in "([{}])")
    if (depth := max(accumulate(steps), default=0)) > MAX_NESTING:
        raise InputError(
            f"{shortened(text)!r} is nested too deeply: it has {depth:,} levels of parentheses, "
            f"and the limit is {MAX_NESTING}. Remove some, or make the inner part a column of the "
            "data."
        )


def too_deep(text: str) -> InputError:
    """Return the error for a factor that has too many operations."""
    return InputError(
        f"{shortened(text)!r} chains or nests too many operations: one part of a term can have "
        f"{MAX_CHAIN} in a chain, and {MAX_OPERATIONS:,} in all. Make it a column of the data "
        "first."
    )


def too_many_terms(text: str, role: str) -> InputError:
    """Return the error for a side of the formula that expands to too many terms."""
    remedy = "Use fewer terms, or only two-way interactions, as in (a + b + c)**2."
    if role == "covariates":
        remedy += " Fixed effects can go in absorb."
    return InputError(
        f"The {role} {shortened(text)!r} expand to too many terms: the limit is {MAX_TERMS:,} "
        f"terms, or {MAX_PRODUCTS:,} products during the expansion. {remedy}"
    )


def check_depth(text: str, root: ast.expr) -> None:
    """Refuse code with too many operations, in all or in one chain."""
    if sum(map(_operations, ast.walk(root))) > MAX_OPERATIONS:
        raise too_deep(text)
    level: list[ast.AST] = [root]
    # The call around the operations, and the names and operators at their ends, are not counted.
    for _ in range(MAX_CHAIN + 3):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return
    raise too_deep(text)


def _operations(node: ast.AST) -> int:
    """Count the operations that this one node stands for."""
    if isinstance(node, ast.BoolOp):
        return len(node.values) - 1
    return isinstance(node, ast.operator | ast.cmpop | ast.Call)


def check_sizes(text: str, root: ast.expr) -> None:
    """Refuse a constant such as 9**9**9, and a call such as poly(x, 10**9)."""
    try:
        for node in ast.walk(root):
            constant_value(node)
            for name, size, limit in _sizes(node):
                if limit and size and size > limit:
                    raise InputError(
                        f"The {name} in {shortened(text)!r} is too large: it is {size:,.0f}, and "
                        f"the limit is {limit:,}. Lower it."
                    )
    except OverflowError:
        raise InputError(
            f"{shortened(text)!r} has a number too large for double precision, whose limit is "
            "about 1e308. Correct it."
        ) from None


def _is_sequence(node: ast.AST) -> bool:
    return isinstance(node, ast.List | ast.Tuple) or isinstance(getattr(node, "value", 0), str)


def _sizes(node: ast.AST) -> list[_Size]:
    """Return the numbers in this node that set the size of its result."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        pairs = ((node.left, node.right), (node.right, node.left))
        repeats = (times for items, times in pairs if _is_sequence(items))
        return [("length of the list", constant_value(times), MAX_LIST) for times in repeats]
    if not isinstance(node, ast.Call):
        return []
    if function_name(node) in ("range", "arange") and node.args:
        return [("length of the range", _range_length(node.args), MAX_LIST)]
    return _size_arguments(node)


def _range_length(arguments: list[ast.expr]) -> float:
    given = [constant_value(argument) or 0 for argument in arguments]
    start, stop, step = [*given, 1][:3] if len(given) > 1 else (0, given[0], 1)
    return (stop - start) / (step or 1)


def _size_arguments(call: ast.Call) -> list[_Size]:
    limits = _SIZES.get(function_name(call), {})
    passed = dict(zip(limits, call.args, strict=False))
    passed |= {keyword.arg or "": keyword.value for keyword in call.keywords}
    return [(name, constant_value(value), limits.get(name)) for name, value in passed.items()]
