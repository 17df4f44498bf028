"""Read `y ~ covariates + [endogenous ~ instruments]` as terms."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from replication.errors import InputError, listing
from replication.iv.formula.expressions import QUOTED, Expression, parse_expression
from replication.iv.formula.model import INTERCEPT, Model, Term, term_name

_FORM = "Write it as 'y ~ covariates + [endogenous ~ instruments]'."


def parse_formula(formula: str) -> Model:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, not a {type(formula).__name__}. {_FORM}")
    outcome, covariates, endogenous, instruments = _split(formula)
    model = Model(
        formula,
        covariates=parse_terms(covariates),
        instruments=parse_terms(instruments, intercept=False),
        endogenous=parse_terms(endogenous, intercept=False),
        outcomes=parse_terms(outcome, intercept=False),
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
