"""Split `y ~ covariates + [endogenous ~ instruments]` into four parts, and check their roles.

Each part is one side of a ~, and `terms.parse_side` expands it.
"""

import re
from collections.abc import Iterable, Set
from dataclasses import replace

from mr2sls.errors import EstimationWarning, InputError, listing
from mr2sls.formula import limits
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import INTERCEPT, Model, Term, term_name
from mr2sls.formula.syntax import mask_nested
from mr2sls.formula.terms import FORM, Side, malformed, parse_side


def parse_formula(formula: str) -> Model:
    """Return the model that the formula describes, with every option at its default."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, not a {type(formula).__name__}. {FORM}")
    limits.check_text(formula)
    texts = _split(formula)
    roles = ("outcomes", "covariates", "endogenous regressors", "instruments")
    sides = [
        parse_side(text, role, intercept=role == "covariates")
        for text, role in zip(texts, roles, strict=True)
    ]
    outcomes, covariates, endogenous, instruments = (side.terms for side in sides)
    model = _with_warnings_of(Model(formula, covariates, instruments, endogenous, outcomes), *sides)
    if len(model.outcomes) != 1 or INTERCEPT in model.outcomes + model.endogenous:
        raise malformed(
            formula, "the left of each ~ must name variables, and there must be exactly one outcome"
        )
    if not model.covariates and not model.endogenous:
        raise malformed(formula, "it has no regressor")
    moved = _move_exogenous(model, sides[2])
    _check_roles(moved, written=model)
    return moved


def with_auxiliary(model: Model, text: str) -> Model:
    """Return the model with the columns of gmm's weight matrix, written as a right side."""
    limits.check_text(text)
    side = parse_side(text, "weight columns", intercept=True)
    return _with_warnings_of(replace(model, auxiliary=side.terms, auxiliary_text=text), side)


def _with_warnings_of(model: Model, *sides: Side) -> Model:
    parts: list[Model | Side] = [model, *sides]
    return replace(
        model,
        warnings=tuple(warning for part in parts for warning in part.warnings),
        warnings_if_numeric=tuple(each for part in parts for each in part.warnings_if_numeric),
        not_removed=model.not_removed.union(*(side.not_removed for side in sides)),
    )


def _split(formula: str) -> tuple[str, str, str, str]:
    """Return the text of the outcome, covariates, endogenous regressors and instruments."""
    bare = mask_nested(formula)
    _check_symbols(formula, bare)
    part = r"([^~\[\]]*)"
    match = re.fullmatch(rf"{part}~{part}(?:\[{part}~{part}\]{part})?", bare)
    if not match:
        raise malformed(formula, "it needs one ~ and at most one bracket with its own ~")
    outcome, before, endogenous, instruments, after = (
        formula[slice(*match.span(group))] if match[group] else "" for group in range(1, 6)
    )
    if match[3] is None:  # there is no bracket
        if not before.strip():
            raise malformed(formula, "it has no regressor")
        return outcome, before, "", ""
    covariates = _around_bracket(formula, before.strip(), after.strip())
    if not endogenous.strip():
        raise malformed(formula, "the bracket names no endogenous regressor")
    return outcome, covariates, endogenous, instruments


def _check_symbols(formula: str, bare: str) -> None:
    """Refuse arithmetic left of the ~, and fixest's |. `bare` has nested text masked."""
    left, tilde, _ = bare.partition("~")
    if tilde and re.search("[-+*/]", left):
        reason = "a formula has one outcome, so put any arithmetic on it inside I()"
        raise malformed(formula[: len(left)].strip(), reason)
    if "|" in bare:
        raise malformed(
            formula,
            "| has no meaning here; fixed effects go in absorb, and instruments in a bracket",
        )


def _around_bracket(formula: str, before: str, after: str) -> str:
    """Join the covariates that stand before the bracket and after it."""
    if not (before[-1:] in ("", "+") and after[:1] in ("", "+", "-")):
        raise malformed(formula, "the bracket must be added to the other terms with +")
    return f"{before[:-1] or '1'} {after}"


def _move_exogenous(model: Model, bracket_left: Side) -> Model:
    """Move exogenous regressors out of the bracket, such as t in [d*t ~ z*t].

    A regressor that instruments itself is exogenous. So is a covariate that is in the bracket only
    because a product implies it. Any other covariate there is a conflict, for `_check_roles`.
    """
    covariates = set(map(frozenset, model.covariates))
    exogenous = set(map(frozenset, model.instruments)) | (covariates & bracket_left.implied)
    moved = [term for term in model.endogenous if frozenset(term) in exogenous]
    if not moved or len(moved) == len(model.endogenous):  # `_check_roles` refuses the second case
        return model
    moved_sets = set(map(frozenset, moved))
    new_covariates = _without(moved, covariates)
    written_out = _without(new_covariates, bracket_left.implied)
    return replace(
        model.with_warnings(*map(_moved_warning, written_out)),
        covariates=model.covariates + new_covariates,
        endogenous=_without(model.endogenous, moved_sets),
        instruments=_without(model.instruments, moved_sets),
    )


def _without(terms: Iterable[Term], unwanted: Set[frozenset[Expression]]) -> tuple[Term, ...]:
    """Return the terms that are not among the unwanted, whatever the order of their factors."""
    return tuple(term for term in terms if frozenset(term) not in unwanted)


def _moved_warning(term: Term) -> EstimationWarning:
    return EstimationWarning(
        f"{term_name(term)!r} is written as both endogenous and an instrument, so it was fitted "
        "as an exogenous covariate. If it is exogenous, move it out of the bracket. If it is "
        "endogenous, remove it from the instruments.",
        code="moved_to_covariates",
    )


def _check_roles(model: Model, written: Model) -> None:
    """Refuse a variable that is both endogenous and exogenous, or the outcome as a regressor."""

    def variables(terms: Iterable[Term]) -> set[str]:
        return {name for term in terms for factor in term for name in factor.variables}

    exogenous = variables(model.covariates + model.instruments)
    for term in model.endogenous:
        # An endogenous product may have exogenous factors, but not only those.
        if (used := variables([term])) <= exogenous:
            is_instrument = used & variables(written.instruments)
            role = "an instrument" if is_instrument else "a covariate"
            terms = written.instruments if is_instrument else written.covariates
            culprit = next(other for other in terms if used & variables([other]))
            remedy = "Remove it from one of the two places."
            if len(used) == 1 and {*culprit} != {*term}:
                remedy = (
                    f"The term {term_name(culprit)!r} uses it, and so is endogenous too. Put that "
                    "term only before the ~ in the bracket, and give it an instrument."
                )
            raise InputError(
                f"{listing(sorted(used))} cannot be both endogenous and {role}. {remedy}"
            )
    if model.outcomes[0] in model.covariates + model.instruments + model.endogenous:
        raise InputError(
            f"{term_name(model.outcomes[0])!r} is both the outcome and on the right of ~. Remove "
            "it from the right side."
        )
