"""One factor of a formula: a column, or Python code over columns.

Only the formula's own text is ever compiled. Columns enter the code under the aliases
`_0`, `_1`, ..., so a name in the data can neither run nor hide a function.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from replication.errors import InputError
from replication.iv.formula.operators import HELPERS, Operators

QUOTED = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")

_NAMESPACE: dict[str, Any] = {**TRANSFORMS, "sqrt": np.sqrt}
_MODULES = {"np", "contr"}
_HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
# Incomplete rows go before the code runs, so these would reach across the gaps.
_DEPENDS_ON_ORDER = {"lag", "shift", "diff", "pct_change", "rolling", "roll", "ffill", "bfill"}
_DEPENDS_ON_ORDER |= {"cumsum", "cumprod", "cummax", "cummin"}
_ROW_FUNCTIONS = {"I", "abs", "exp", "exp2", "exp10", "log", "log2", "log10", "sqrt"}
_ROW_METHODS = {"abs", "astype", "between", "clip", "eq", "ne", "round"} | _HANDLES_MISSING
_ROW_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.Name, ast.List, ast.Tuple)
#: Transforms that need a mean and a standard deviation, with the latter's lost degrees of freedom.
_STANDARDISERS = {"center": None, "scale": 1, "standardize": 0}


@dataclass(frozen=True)
class Expression:
    text: str  #: as it appears in the names of coefficients
    variables: tuple[str, ...]
    code: str = "_0"
    categorical: bool = False  #: declared so, as by C(); text is categorical without it
    coding: str = "C()"  #: the call to C() without its first argument
    optional: frozenset[str] = frozenset()  #: variables whose missing values the code handles
    labels: frozenset[str] = frozenset()  #: variables that are not used as numbers
    texts: frozenset[str] = frozenset()  #: those of them that are used as text
    crossed: bool = False

    @classmethod
    def column(cls, name: str, *, categorical: bool = False) -> "Expression":
        labels = frozenset([name] if categorical else [])
        return cls(name, (name,), categorical=categorical, labels=labels)

    @classmethod
    def crossing(cls, text: str, names: tuple[str, ...]) -> "Expression":
        """The combinations of several columns' values, as in `absorb="state^year"`."""
        listed = f"[{', '.join(f'_{i}' for i in range(len(names)))}]"
        return cls(text, names, listed, categorical=True, labels=frozenset(names), crossed=True)

    @property
    def is_column(self) -> bool:
        return self.code == "_0"

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        aliases = {f"_{i}": columns[name] for i, name in enumerate(self.variables)}
        return self._run(ast.unparse(Operators().visit(_tree(self.code))), aliases | HELPERS)

    def coding_options(self) -> tuple[Any, Any]:
        """The contrasts and the levels that C() was given."""
        return self._run(
            self.coding, {"C": lambda contrasts=None, levels=None: (contrasts, levels)}
        )

    def _run(self, code: str, names: dict[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return eval(code, _NAMESPACE | names)
        except Exception as error:
            reason = " ".join(str(error).split())
            raise InputError(
                f"{self.text!r} cannot be evaluated ({reason}). Correct it in the formula, or "
                "make it a column of the data first."
            ) from error

    def is_rowwise(self) -> bool:
        """Whether each row's value provably depends on that row alone."""
        return _rowwise(_tree(self.code).body)

    def standardised_part(self) -> "Expression | None":
        """The argument of the innermost center(), scale() or standardize(), if there is one."""
        call = _innermost_standardiser(_tree(self.code))
        if call is None:
            return None
        return replace(self, code=f"I({ast.unparse(call.args[0])})", categorical=False)

    def with_moments(self, count: int, mean: float, sum_of_squares: float) -> "Expression":
        """This expression with the call that `standardised_part` found written as arithmetic."""
        tree = _tree(self.code)
        call = _innermost_standardiser(tree)
        assert call is not None
        lost = _STANDARDISERS[_called(call)]
        spread = 1.0 if lost is None else (sum_of_squares / max(count - lost, 1)) ** 0.5
        if not spread:
            raise InputError(f"{self.text!r} divides by a standard deviation of zero. Remove it.")
        arithmetic = f"(({ast.unparse(call.args[0])}) - {mean!r}) / {spread!r}"
        call.func, call.args = ast.Name("I"), [_tree(arithmetic).body]
        return replace(self, code=ast.unparse(tree))


def parse_expression(text: str) -> Expression:
    """Find the columns in a factor's code, and how each is used."""
    aliaser = _Aliaser()
    root = _tree(QUOTED.sub(_backticks_to_call, text)).body
    coding = None
    if isinstance(root, ast.Call) and _called(root) == "C" and root.args:
        coding = ast.unparse(ast.Call(root.func, root.args[1:], root.keywords))
        root = root.args[0]
    root = aliaser.visit(root)
    names = {f"_{i}": name for i, name in enumerate(aliaser.variables)}
    if not names:
        raise InputError(f"{text!r} uses no column of the data. Remove it from the formula.")

    def among(nodes: list[ast.expr]) -> set[str]:
        return {names[n.id] for n in nodes if isinstance(n, ast.Name) and n.id in names}

    optional: set[str] = set()
    texts: set[str] = set()
    labels = among([root]) if coding else set()
    for node in ast.walk(root):
        if isinstance(node, ast.Call):
            owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
            if _called(node) in _DEPENDS_ON_ORDER:
                raise InputError(
                    f"{text!r} depends on the order of the rows, which a formula does not keep. "
                    "Make it a column of the data first."
                )
            if _called(node) == "C":
                raise InputError(f"{text!r} has C() inside other code. Put C() around the whole.")
            if _called(node) in _HANDLES_MISSING:
                optional |= among([*owner, *node.args])
            if _called(node) == "isin" and _holds_text(node):
                texts |= among(owner)
        elif isinstance(node, ast.Compare) and _holds_text(node):
            texts |= among([node.left, *node.comparators])
        elif isinstance(node, ast.Attribute) and node.attr in ("str", "astype"):
            (texts if node.attr == "str" else labels).update(among([node.value]))
    return Expression(
        text,
        tuple(aliaser.variables),
        ast.unparse(root),
        categorical=coding is not None,
        coding=coding or "C()",
        optional=frozenset(optional),
        labels=frozenset(labels | texts),
        texts=frozenset(texts),
    )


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
        return node if _is_module(node.value) else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self.alias(str(node.args[0].value))
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        if _called(node) == "astype":  # its argument is a type, such as float
            return node
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def _tree(code: str) -> ast.Expression:
    return ast.parse(code.strip(), mode="eval")


def _backticks_to_call(match: re.Match[str]) -> str:
    return f"Q({match[0][1:-1]!r})" if match[0].startswith("`") else match[0]


def _called(call: ast.Call) -> str:
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def _is_module(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id in _MODULES


def _holds_text(node: ast.AST) -> bool:
    return any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in ast.walk(node))


def _is_standardiser(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Name)
        and node.func.id in _STANDARDISERS
        and len(node.args) == 1
        and not node.keywords
    )


def _innermost_standardiser(tree: ast.AST) -> ast.Call | None:
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and _is_standardiser(n)]
    return calls[-1] if calls else None  # the walk is breadth first


def _rowwise(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return _is_module(node.value)
    if isinstance(node, ast.Call):
        name, arguments = _called(node), [*node.args, *(k.value for k in node.keywords)]
        if not isinstance(node.func, ast.Attribute):
            raw = name == "poly" and "raw=True" in map(ast.unparse, node.keywords)
            known = name in _ROW_FUNCTIONS or raw or _is_standardiser(node)
        elif _is_module(node.func.value):
            function = getattr(np, name, None)
            elementwise = isinstance(function, np.ufunc) and function.signature is None
            known = elementwise or name in ("where", "clip", "round", "nan_to_num")
        else:
            literal = name == "isin" and all(isinstance(a, ast.List | ast.Tuple) for a in arguments)
            known = (name in _ROW_METHODS or literal) and _rowwise(node.func.value)
        return known and all(map(_rowwise, arguments))
    if not isinstance(node, _ROW_SYNTAX) or isinstance(getattr(node, "op", None), ast.MatMult):
        return False
    return all(_rowwise(n) for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr))
