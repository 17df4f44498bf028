"""A model: the terms of a formula by role, and the options that go with them."""

from dataclasses import dataclass, replace
from typing import Any

from replication.files.column_use import ColumnUse
from replication.iv.formula.expressions import Expression

#: A product of factors. The empty product is the intercept.
Term = tuple[Expression, ...]

INTERCEPT: Term = ()


@dataclass(frozen=True)
class Doubt:
    """A caution that applies only if a factor proves to hold numbers other than 0 and 1."""

    factor: Expression
    caution: str
    numeric: tuple[Expression, ...] = ()  #: and only if none of these is categorical


@dataclass(frozen=True)
class Model:
    formula: str
    covariates: tuple[Term, ...]
    instruments: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    outcomes: tuple[Term, ...]
    auxiliary: tuple[Term, ...] = ()  #: further columns that an estimator needs
    auxiliary_text: str = ""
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
    cautions: tuple[str, ...] = ()  #: where the text may not mean what it seems to
    doubts: tuple[Doubt, ...] = ()

    @property
    def factors(self) -> list[Expression]:
        """The factors that give columns of the design."""
        terms = self.outcomes + self.covariates + self.endogenous + self.instruments
        return list(dict.fromkeys(factor for term in terms + self.auxiliary for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        """All that are evaluated for a row that is in the subset."""
        weights = filter(None, [self.weights, self.frequency])
        return list(dict.fromkeys([*self.factors, *weights, *self.groups, *self.absorbed]))

    @property
    def groups(self) -> tuple[Expression, ...]:
        """What scores are summed within: the clusters, or the period."""
        return (self.time,) if self.time else self.clusters

    @property
    def group_word(self) -> str:
        return "periods" if self.time else "clusters"

    @property
    def all_expressions(self) -> list[Expression]:
        return [*self.expressions, *filter(None, [self.subset])]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.all_expressions for name in e.variables))

    @property
    def uses(self) -> dict[str, ColumnUse]:
        """All that the model does with each of its variables."""
        uses: dict[str, ColumnUse] = {}
        for expression in self.all_expressions:
            for name, use in zip(expression.variables, expression.uses, strict=True):
                uses[name] = uses[name] | use if name in uses else use
        return uses

    def is_essential(self, factor: Expression) -> bool:
        """Whether there would be no fit if `factor` were constant."""
        alone = self.instruments == ((factor,),)
        return alone or (factor,) in self.endogenous

    def substituted(self, old: Expression, new: Expression) -> "Model":
        def swap(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(tuple(new if factor == old else factor for factor in t) for t in terms)

        parts = ("covariates", "instruments", "endogenous", "outcomes", "auxiliary")
        changes: dict[str, Any] = {part: swap(getattr(self, part)) for part in parts}
        doubts = tuple(
            Doubt(new if d.factor == old else d.factor, d.caution, swap((d.numeric,))[0])
            for d in self.doubts
        )
        return replace(self, **changes, doubts=doubts)


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term) or "Intercept"
