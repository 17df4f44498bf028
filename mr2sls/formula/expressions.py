"""One factor of a formula, which is a column or Python code over columns.

Only the formula's own text is ever compiled. Columns enter the code under the aliases `_0`, `_1`
and so on, so a name in the data can neither run nor hide a function.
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

from mr2sls.errors import InputError, Warnings
from mr2sls.files.column_use import LABEL, VALUE, ColumnUse
from mr2sls.formula.evaluate.data_warnings import DataWarnings
from mr2sls.formula.evaluate.operators import Operations
from mr2sls.formula.evaluate.rewriting import OPERATIONS, OperatorRewriter
from mr2sls.formula.evaluate.rowwise import STANDARDISERS, is_rowwise, is_standardiser
from mr2sls.formula.syntax import function_name, parse_code, shortened

# formulaic's own exp10(x) is x**10.
_NAMESPACE: dict[str, Any] = {**TRANSFORMS, "sqrt": np.sqrt, "exp10": lambda x: np.power(10.0, x)}
FUNCTIONS = {*_NAMESPACE, *vars(builtins)}


@dataclass(frozen=True)
class Expression:
    """A factor such as x, C(year) or np.log(wage), or the value of an option such as subset."""

    text: str  #: The name that coefficients and messages give it.
    variables: tuple[str, ...]  #: The columns that it reads. The first has the alias _0.
    code: str = "_0"
    categorical: bool = False  #: It is declared so, as by C(). Text is categorical without that.
    coding: str = "C()"  #: The call of C() without its first argument.
    handles_missing: frozenset[str] = frozenset()  #: Rows that lack these variables are kept.
    uses: tuple[ColumnUse, ...] = (VALUE,)  #: What it does with each variable.
    equality_only: frozenset[str] = frozenset()  #: These are only tested for given values.
    crossed: bool = False  #: It is a combination of columns, such as state^year.
    condition: bool = False  #: It is the subset.
    cutoffs: tuple[float, ...] = ()  #: The numbers that its variables may be compared with.
    warnings: Warnings = field(default=(), compare=False)  #: Those about its text.

    def __hash__(self) -> int:
        return hash(self.text)  # a fit looks its factors up hundreds of times

    @classmethod
    def column(cls, name: str, *, categorical: bool = False) -> "Expression":
        """Return the expression that is just this column."""
        return cls(name, (name,), categorical=categorical, uses=(LABEL if categorical else VALUE,))

    @classmethod
    def crossing(cls, text: str, names: tuple[str, ...]) -> "Expression":
        """Return the expression for combinations of columns, as in `absorb="state^year"`."""
        listed = f"[{', '.join(f'_{i}' for i in range(len(names)))}]"
        return cls(text, names, listed, categorical=True, uses=(LABEL,) * len(names), crossed=True)

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands, with no code to run."""
        return self.code == "_0"

    def use_of(self, name: str) -> ColumnUse:
        """Return what the code does with this variable."""
        return self.uses[self.variables.index(name)]

    def evaluate(self, columns: Mapping[str, Any]) -> tuple[Any, DataWarnings]:
        """Run the code on these columns, and return its value and the warnings that arose."""
        operations = Operations(self.text, len(columns[self.variables[0]]))
        aliases = {f"_{i}": columns[name] for i, name in enumerate(self.variables)}
        value = self._run(_compiled(self.code), aliases | {OPERATIONS: operations})
        return value, operations.warnings

    def coding_options(self) -> tuple[Any, Any]:
        """Return the contrasts and the levels that C() was given. Either may be None."""
        return self._run(
            self.coding, {"C": lambda contrasts=None, levels=None: (contrasts, levels)}
        )

    def _run(self, code: str | CodeType, names: dict[str, Any]) -> Any:
        """Run the user's code, and report any exception in it as an `InputError`."""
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
        """Return whether each row's value provably depends on that row alone."""
        if self.condition and self.standardised_part():  # moments are learned within the subset
            return False
        return is_rowwise(parse_code(self.code).body)

    def standardised_part(self) -> "Expression | None":
        """Return the argument of the innermost center(), scale() or standardize(), if any."""
        call = None if self.is_column else _innermost_standardiser(parse_code(self.code))
        if call is None:
            return None
        return replace(self, code=f"I({ast.unparse(call.args[0])})", categorical=False)

    def with_moments(self, count: int, mean: float, sum_of_squares: float) -> "Expression":
        """Return the expression with that innermost call written as (x - mean) / spread."""
        root = parse_code(self.code)
        call = _innermost_standardiser(root)
        assert call is not None
        lost_dof = STANDARDISERS[function_name(call)]
        spread = 1.0 if lost_dof is None else (sum_of_squares / max(count - lost_dof, 1)) ** 0.5
        if not spread:
            raise InputError(f"{self.text!r} divides by a standard deviation of zero. Remove it.")
        arithmetic = f"(({ast.unparse(call.args[0])}) - {mean!r}) / {spread!r}"
        call.func, call.args = ast.Name("I"), [parse_code(arithmetic).body]
        return replace(self, code=ast.unparse(root))


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    """Compile the code, after its operators have become calls of `Operations`."""
    rewritten = OperatorRewriter().visit(parse_code(code))
    for node in ast.walk(rewritten):  # ast.fix_missing_locations would recurse
        vars(node).update(lineno=1, end_lineno=1, col_offset=0, end_col_offset=0)
    return compile(rewritten, "<formula>", "eval")


def _innermost_standardiser(root: ast.AST) -> ast.Call | None:
    calls = [n for n in ast.walk(root) if isinstance(n, ast.Call) and is_standardiser(n)]
    return calls[-1] if calls else None  # the walk is breadth first
