"""One factor of a formula: a column, or Python code over columns.

Only the formula's own text is ever compiled. Columns enter the code under the aliases
`_0`, `_1`, ..., so a name in the data can neither run nor hide a function.
"""

import ast
import builtins
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from replication.errors import InputError
from replication.files.column_use import LABEL, VALUE, ColumnUse
from replication.iv.formula.operators import OPERATIONS, Operations, OperatorRewriter
from replication.iv.formula.rowwise import STANDARDISERS, is_rowwise, is_standardiser
from replication.iv.formula.syntax import function_name, parse_code, shortened

# formulaic's own exp10(x) is x**10.
_NAMESPACE: dict[str, Any] = {**TRANSFORMS, "sqrt": np.sqrt, "exp10": lambda x: np.power(10.0, x)}
FUNCTIONS = {*_NAMESPACE, *vars(builtins)}


@dataclass(frozen=True)
class Expression:
    text: str  #: as it appears in the names of coefficients
    variables: tuple[str, ...]
    code: str = "_0"
    categorical: bool = False  #: declared so, as by C(); text is categorical without it
    coding: str = "C()"  #: the call to C() without its first argument
    handles_missing: frozenset[str] = (
        frozenset()
    )  #: variables whose missing values the code handles
    uses: tuple[ColumnUse, ...] = (VALUE,)  #: what it does with each variable
    equality_only: frozenset[str] = frozenset()  #: variables that are only tested for given values
    crossed: bool = False
    condition: bool = False  #: whether it chooses the rows
    cutoffs: tuple[float, ...] = ()  #: the numbers that its variables may be compared with
    cautions: tuple[str, ...] = field(default=(), compare=False)

    def __hash__(self) -> int:
        return hash(self.text)  # a fit looks its factors up hundreds of times

    @classmethod
    def column(cls, name: str, *, categorical: bool = False) -> "Expression":
        return cls(name, (name,), categorical=categorical, uses=(LABEL if categorical else VALUE,))

    @classmethod
    def crossing(cls, text: str, names: tuple[str, ...]) -> "Expression":
        """The combinations of several columns' values, as in `absorb="state^year"`."""
        listed = f"[{', '.join(f'_{i}' for i in range(len(names)))}]"
        return cls(text, names, listed, categorical=True, uses=(LABEL,) * len(names), crossed=True)

    @property
    def is_column(self) -> bool:
        return self.code == "_0"

    def use_of(self, name: str) -> ColumnUse:
        return self.uses[self.variables.index(name)]

    def evaluate(self, columns: Mapping[str, Any], helpers: Operations) -> Any:
        aliases = {f"_{i}": columns[name] for i, name in enumerate(self.variables)}
        return self._run(_compiled(self.code), aliases | {OPERATIONS: helpers})

    def coding_options(self) -> tuple[Any, Any]:
        """The contrasts and the levels that C() was given."""
        return self._run(
            self.coding, {"C": lambda contrasts=None, levels=None: (contrasts, levels)}
        )

    def _run(self, code: str | CodeType, names: dict[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return eval(code, _NAMESPACE | names)
        except Exception as error:
            reason = " ".join(str(error).split())
            raise InputError(
                f"{shortened(self.text)!r} cannot be evaluated ({reason}). Correct it in the "
                "formula, or make it a column of the data first."
            ) from error

    def is_rowwise(self) -> bool:
        """Whether each row's value provably depends on that row alone."""
        if self.condition and self.standardised_part():  # moments are learned within the subset
            return False
        return is_rowwise(parse_code(self.code).body)

    def standardised_part(self) -> "Expression | None":
        """The argument of the innermost center(), scale() or standardize(), if there is one."""
        call = None if self.is_column else _innermost_standardiser(parse_code(self.code))
        if call is None:
            return None
        return replace(self, code=f"I({ast.unparse(call.args[0])})", categorical=False)

    def with_moments(self, count: int, mean: float, sum_of_squares: float) -> "Expression":
        """This expression with the call that `standardised_part` found written as arithmetic."""
        root = parse_code(self.code)
        call = _innermost_standardiser(root)
        assert call is not None
        lost = STANDARDISERS[function_name(call)]
        spread = 1.0 if lost is None else (sum_of_squares / max(count - lost, 1)) ** 0.5
        if not spread:
            raise InputError(f"{self.text!r} divides by a standard deviation of zero. Remove it.")
        arithmetic = f"(({ast.unparse(call.args[0])}) - {mean!r}) / {spread!r}"
        call.func, call.args = ast.Name("I"), [parse_code(arithmetic).body]
        return replace(self, code=ast.unparse(root))


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    rewritten = OperatorRewriter().visit(parse_code(code))
    for node in ast.walk(rewritten):  # ast.fix_missing_locations would recurse
        vars(node).update(lineno=1, end_lineno=1, col_offset=0, end_col_offset=0)
    return compile(rewritten, "<formula>", "eval")


def _innermost_standardiser(root: ast.AST) -> ast.Call | None:
    calls = [n for n in ast.walk(root) if isinstance(n, ast.Call) and is_standardiser(n)]
    return calls[-1] if calls else None  # the walk is breadth first
