"""A parsed model, which holds the formula's terms by role and the options that go with them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mr2sls.errors import EstimationWarning, Warnings
from mr2sls.files.column_use import ColumnUse
from mr2sls.formula.expressions import Expression

#: A term is a product of factors, as in formulaic: x:C(g) has two. The intercept has none.
Term = tuple[Expression, ...]

INTERCEPT: Term = ()


class IfNumeric(NamedTuple):
    """A warning about x*x or x/z, which applies only if the data prove the factors to be numbers.

    For categories and dummies, such a term means what it says.
    """

    warning: EstimationWarning
    factor: Expression  #: It must hold numbers other than 0 and 1.
    others: tuple[Expression, ...]  #: They must hold numbers of any kind.


@dataclass(frozen=True)
class Model:
    """Everything that the user asked for. It is immutable, and knows nothing of any rows."""

    formula: str
    covariates: tuple[Term, ...]
    instruments: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    outcomes: tuple[Term, ...]
    auxiliary: tuple[Term, ...] = ()  #: Further columns that an estimator needs, such as gmm's L.
    auxiliary_text: str = ""
    # These are the options of `tsls`, whose docstring describes them.
    weights: Expression | None = None
    clusters: tuple[Expression, ...] = ()
    absorbed: tuple[Expression, ...] = ()
    subset: Expression | None = None
    frequency: Expression | None = None
    time: Expression | None = None
    bandwidth: int | None = None
    homoskedastic: bool = False
    keep_singletons: bool = False
    small_sample: bool | None = None
    progress: bool | None = None
    warnings: Warnings = ()  #: Those that are known before any row is evaluated.
    warnings_if_numeric: tuple[IfNumeric, ...] = ()
    #: The terms after a minus sign that removed nothing, as x5 in x1-x5.
    not_removed: frozenset[str] = frozenset()
    #: If linearmodels chose the rows, this marks those of the user's frame that it kept.
    kept_earlier: np.ndarray | None = field(default=None, compare=False)

    @property
    def factors(self) -> list[Expression]:
        """The factors that give columns of the design, each once."""
        terms = self.outcomes + self.covariates + self.endogenous + self.instruments
        return list(dict.fromkeys(factor for term in terms + self.auxiliary for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        """The factors, weights, groups and absorbed effects: all but the subset."""
        weights = filter(None, [self.weights, self.frequency])
        return list(dict.fromkeys([*self.factors, *weights, *self.groups, *self.absorbed]))

    @property
    def groups(self) -> tuple[Expression, ...]:
        """The variables within which scores are summed: the clusters, or else the period."""
        return (self.time,) if self.time else self.clusters

    @property
    def group_word(self) -> str:
        """What messages call the `groups`, or the rows if there are none."""
        return "periods" if self.time else "clusters" if self.clusters else "rows"

    @property
    def all_expressions(self) -> list[Expression]:
        """The `expressions` and the subset."""
        return [*self.expressions, *filter(None, [self.subset])]

    @property
    def variables(self) -> list[str]:
        """The names of all the columns that the model reads."""
        return list(dict.fromkeys(name for e in self.all_expressions for name in e.variables))

    @property
    def uses(self) -> dict[str, ColumnUse]:
        """What the model does with each of its variables, over all its terms."""
        uses: dict[str, ColumnUse] = {}
        for expression in self.all_expressions:
            for name, use in zip(expression.variables, expression.uses, strict=True):
                uses[name] = uses[name] | use if name in uses else use
        return uses

    def is_essential(self, factor: Expression) -> bool:
        """Return whether `factor` is an endogenous regressor or the only instrument."""
        alone = self.instruments == ((factor,),)
        return alone or (factor,) in self.endogenous

    def with_warnings(self, *warnings: EstimationWarning) -> "Model":
        """Return the model with these warnings after its own."""
        return replace(self, warnings=self.warnings + warnings)

    def substituted(self, old: Expression, new: Expression) -> "Model":
        """Return the model with one factor replaced by another, wherever it occurs."""

        def swap(factors: Term) -> Term:
            return tuple(new if factor == old else factor for factor in factors)

        roles = ("covariates", "instruments", "endogenous", "outcomes", "auxiliary")
        changes: dict[str, Any] = {role: tuple(map(swap, getattr(self, role))) for role in roles}
        conditional = tuple(
            IfNumeric(warning, new if factor == old else factor, swap(others))
            for warning, factor, others in self.warnings_if_numeric
        )
        return replace(self, **changes, warnings_if_numeric=conditional)


def term_name(term: Term) -> str:
    """Return a term as the names of coefficients spell it."""
    return ":".join(factor.text for factor in term) or "Intercept"
