"""Read `y ~ covariates + [endogenous ~ instruments]` as terms."""

import re
from collections.abc import Iterable
from dataclasses import replace

from replication.errors import InputError, listing
from replication.iv.formula import limits
from replication.iv.formula.model import INTERCEPT, Model, Term, term_name
from replication.iv.formula.syntax import top_level
from replication.iv.formula.terms import FORM, Side, malformed, parse_side


def parse_formula(formula: str) -> Model:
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
    model = _noted(Model(formula, covariates, instruments, endogenous, outcomes), *sides)
    if len(model.outcomes) != 1 or INTERCEPT in model.outcomes + model.endogenous:
        raise malformed(formula, "the left of each ~ must name variables, one for the outcome")
    if not model.covariates and not model.endogenous:
        raise malformed(formula, "it has no regressor")
    model = _exogenous_outside(model, sides[2])
    _check_roles(model)
    return model


def with_auxiliary(model: Model, text: str) -> Model:
    """The model with further columns, which are written as the right side of a formula."""
    limits.check_text(text)
    side = parse_side(text, "weight columns", intercept=True)
    return _noted(replace(model, auxiliary=side.terms, auxiliary_text=text), side)


def _noted(model: Model, *sides: Side) -> Model:
    cautions = (caution for side in sides for caution in side.cautions)
    doubts = (doubt for side in sides for doubt in side.doubts)
    return replace(model, cautions=(*model.cautions, *cautions), doubts=(*model.doubts, *doubts))


def _split(formula: str) -> tuple[str, str, str, str]:
    """The text of the outcome, the covariates, the endogenous regressors and the instruments."""
    bare = top_level(formula)
    left, tilde, _ = bare.partition("~")
    if tilde and re.search("[-+*/]", left):
        reason = "there is one outcome, and arithmetic on it goes inside I()"
        raise malformed(formula[: len(left)].strip(), reason)
    if "|" in bare:
        raise malformed(formula, "| has no meaning here; fixed effects go in absorb")
    part = r"([^~\[\]]*)"
    match = re.fullmatch(rf"{part}~{part}(?:\[{part}~{part}\]{part})?", bare)
    if not match:
        raise malformed(formula, "it needs one ~ and at most one bracket with its own ~")
    outcome, before, endogenous, instruments, after = (
        formula[slice(*match.span(group))] if match[group] else "" for group in range(1, 6)
    )
    if match[3] is None:
        if not before.strip():
            raise malformed(formula, "it has no regressor")
        return outcome, before, "", ""
    before, after = before.strip(), after.strip()
    if not (before[-1:] in ("", "+") and after[:1] in ("", "+", "-")):
        raise malformed(formula, "the bracket must be added to the other terms with +")
    if not endogenous.strip():
        raise malformed(formula, "the bracket names no endogenous regressor")
    return outcome, f"{before[:-1] or '1'} {after}", endogenous, instruments


def _exogenous_outside(model: Model, bracket: Side) -> Model:
    """Take out of the bracket the regressors that are exogenous, as t is in [d*t ~ z*t].

    A regressor that instruments itself is exogenous. So is a covariate that a product only
    brought along. One that the bracket names by itself, and only on its left, is a conflict.
    """
    outside, instruments = (set(map(frozenset, t)) for t in (model.covariates, model.instruments))
    exogenous = instruments | (outside & bracket.implied)
    moved = [term for term in model.endogenous if frozenset(term) in exogenous]
    if len(moved) in (0, len(model.endogenous)):
        return model
    added = [term for term in moved if frozenset(term) not in outside]
    cautions = [
        f"{term_name(term)!r} is written as both endogenous and an instrument, so it was fitted "
        "as an exogenous covariate. Move it out of the bracket, or if it is endogenous, remove it "
        "from the instruments."
        for term in added
        if frozenset(term) not in bracket.implied
    ]
    gone = set(map(frozenset, moved))
    return replace(
        model,
        covariates=(*model.covariates, *added),
        endogenous=tuple(term for term in model.endogenous if frozenset(term) not in gone),
        instruments=tuple(term for term in model.instruments if frozenset(term) not in gone),
        cautions=(*model.cautions, *cautions),
    )


def _check_roles(model: Model) -> None:
    def variables(terms: Iterable[Term]) -> set[str]:
        return {name for term in terms for factor in term for name in factor.variables}

    covariates, instruments = variables(model.covariates), variables(model.instruments)
    exogenous = covariates | instruments
    for term in model.endogenous:
        # An endogenous product may have exogenous factors, but not only those.
        own = variables([term])
        if own <= exogenous:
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
