"""Parse `y ~ covariates + [endogenous ~ instruments]` and the options that name columns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from replication.errors import InputError, listing
from replication.iv.formula.expressions import QUOTED, Expression, parse_expression

#: A product of factors. The empty product is the intercept.
Term = tuple[Expression, ...]
Names = str | Sequence[str] | None

INTERCEPT: Term = ()
_FORM = "Write it as 'y ~ covariates + [endogenous ~ instruments]'."


@dataclass(frozen=True)
class Model:
    formula: str
    covariates: tuple[Term, ...]
    instruments: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    outcomes: tuple[Term, ...]
    auxiliary: tuple[Term, ...] = ()  #: further columns that an estimator needs
    weights: Expression | None = None
    clusters: tuple[Expression, ...] = ()
    absorbed: tuple[Expression, ...] = ()

    @property
    def factors(self) -> list[Expression]:
        """The factors that give columns of the design."""
        terms = self.outcomes + self.covariates + self.endogenous + self.instruments
        return list(dict.fromkeys(factor for term in terms + self.auxiliary for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        weights = [self.weights] if self.weights else []
        return list(dict.fromkeys([*self.factors, *weights, *self.clusters, *self.absorbed]))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.expressions for name in e.variables))

    @property
    def labels(self) -> set[str]:
        """The variables that are never used as numbers."""
        numbers = {name for e in self.expressions for name in e.variables if name not in e.labels}
        return set(self.variables) - numbers

    def substituted(self, old: Expression, new: Expression) -> "Model":
        def swap(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(tuple(new if factor == old else factor for factor in t) for t in terms)

        parts = ("covariates", "instruments", "endogenous", "outcomes", "auxiliary")
        changes: dict[str, Any] = {part: swap(getattr(self, part)) for part in parts}
        return replace(self, **changes)


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term) or "Intercept"


def parse_model(
    formula: str, *, weights: str | None = None, cluster: Names = None, absorb: Names = None
) -> Model:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, not a {type(formula).__name__}. {_FORM}")
    outcome, covariates, endogenous, instruments = _split(formula)
    clusters, absorbed = _labels("cluster", cluster), _labels("absorb", absorb)
    if len(clusters) > 2:
        raise InputError(f"cluster takes one or two variables, not {len(clusters)}. Remove some.")
    if weights is not None and not isinstance(weights, str):
        raise InputError("weights takes the name of a column. Add the weights to the data first.")
    model = Model(
        formula,
        covariates=parse_terms(covariates),
        instruments=parse_terms(instruments, intercept=False),
        endogenous=parse_terms(endogenous, intercept=False),
        outcomes=parse_terms(outcome, intercept=False),
        weights=None if weights is None else Expression.column(weights),
        clusters=clusters,
        absorbed=absorbed,
    )
    if len(model.outcomes) != 1 or INTERCEPT in model.outcomes + model.endogenous:
        raise _malformed(formula, "the left of each ~ must name variables, one for the outcome")
    if not model.covariates and not model.endogenous:
        raise _malformed(formula, "it has no regressor")
    _check_roles(model)
    return model


def parse_terms(text: str, *, intercept: bool = True) -> tuple[Term, ...]:
    """The terms of one side of a formula, in the order written, with any intercept first."""
    for power in re.finditer(r"(\w+)\s*(\*\*|\^)", _outline(text)):
        # formulaic reads x**2 as x:x, which is x, and would silently leave the square out.
        if text[power.start()] != "(" or "+" not in text[slice(*power.span(1))]:
            raise _malformed(text.strip(), f"{power[2]} is not a power here; write I(x**2)")
    # formulaic takes a column named 0 or 1 for the intercept, even in backticks.
    text = QUOTED.sub(lambda m: f"Q({m[0][1]!r})" if m[0] in ("`0`", "`1`") else m[0], text)
    parser = DefaultFormulaParser(include_intercept=intercept, feature_flags=set())
    try:
        parsed = parser.get_terms(text.strip() or ("1" if intercept else "0"))
        terms = [_term(term.factors) for term in parsed.root]
    except (FormulaicError, SyntaxError, AttributeError, KeyError) as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise _malformed(text.strip(), reason) from error
    return tuple(sorted(terms, key=bool))


def _term(factors: Iterable[Any]) -> Term:
    readers: dict[str, Callable[[str], Expression]] = {
        "lookup": Expression.column,
        "python": parse_expression,
    }
    term = []
    for factor in factors:
        if factor.eval_method.value in readers:
            term.append(readers[factor.eval_method.value](factor.expr))
        elif factor.expr != "1":
            raise SyntaxError(f"the constant {factor.expr} is no term; put arithmetic inside I()")
    return tuple(term)


def _outline(formula: str) -> str:
    """The text with whatever is in quotes, parentheses or braces blanked out."""
    outline = QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    nested = re.compile(r"\([^(){}]*\)|\{[^(){}]*\}")
    while nested.search(outline):
        outline = nested.sub(lambda match: "_" * len(match[0]), outline)
    return outline


def _split(formula: str) -> tuple[str, str, str, str]:
    """The text of the outcome, the covariates, the endogenous regressors and the instruments."""
    outline = _outline(formula)
    if re.match(r"[^~]*[-+*/].*~", outline, flags=re.DOTALL):
        raise _malformed(formula, "there is one outcome, and arithmetic on it goes inside I()")
    if "|" in outline:
        raise _malformed(formula, "| has no meaning here; fixed effects go in absorb")
    part = r"([^~\[\]]*)"
    match = re.fullmatch(rf"{part}~{part}(?:\[{part}~{part}\]{part})?", outline)
    if not match:
        raise _malformed(formula, "it needs one ~ and at most one bracket with its own ~")
    outcome, before, endogenous, instruments, after = (
        formula[slice(*match.span(group))] if match[group] else "" for group in range(1, 6)
    )
    if match[3] is None:
        if not before.strip():
            raise _malformed(formula, "it has no regressor")
        return outcome, before, "", ""
    before, after = before.strip(), after.strip()
    if not (before[-1:] in ("", "+") and after[:1] in ("", "+", "-")):
        raise _malformed(formula, "the bracket must be added to the other terms with +")
    if not endogenous.strip():
        raise _malformed(formula, "the bracket names no endogenous regressor")
    return outcome, f"{before[:-1] or '1'} {after}", endogenous, instruments


def _malformed(text: str, reason: str) -> InputError:
    return InputError(f"The formula is malformed at {text!r}: {reason}. {_FORM}")


def _labels(option: str, names: Names) -> tuple[Expression, ...]:
    listed = () if names is None else [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(
            f"{option} takes the name of a column, or a list of names. Add the values to the "
            "data first."
        )
    return tuple(Expression.column(name, categorical=True) for name in dict.fromkeys(listed))


def _check_roles(model: Model) -> None:
    def variables(terms: Iterable[Term]) -> set[str]:
        return {name for term in terms for factor in term for name in factor.variables}

    covariates, instruments = variables(model.covariates), variables(model.instruments)
    for term in model.endogenous:
        # An endogenous product may have exogenous factors, but not only those.
        own = variables([term])
        if own <= covariates | instruments:
            role = "an instrument" if own & instruments else "a covariate"
            raise InputError(
                f"{listing(sorted(own))} cannot be both endogenous and {role}. Remove it from "
                "one of the two places."
            )
    if model.outcomes[0] in model.covariates + model.instruments + model.endogenous:
        raise InputError(
            f"{term_name(model.outcomes[0])!r} is both the outcome and on the right of ~. Remove "
            "it from the right."
        )
