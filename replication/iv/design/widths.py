"""How many columns each term gives, and so whether a design is narrow, wide or too wide.

In a *wide* design the dummy instruments are never named or given basis_coefs one by one. Only their
span is used, which needs nothing but their sparse cross-products.
"""

import inspect
from collections import Counter
from dataclasses import replace

from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from replication.iv.design import coding
from replication.iv.design.full_rank import Part, full_rank_parts
from replication.iv.design.sample_stats import (
    MAX_COLUMNS,
    MAX_DUMMIES,
    SampleStats,
    too_many_columns,
)
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import INTERCEPT, Model, Term

ROLES = ("covariates", "instruments", "endogenous", "outcomes", "auxiliary")
#: The most basis_coefs (basis × columns) that a design may have: 2 GB for each working copy.
MAX_BASIS_COEFS = 250_000_000
#: In a wide design, dummies in the formula are absorbed if a term gives more than these.
_MOST_REPORTED = 500

Parts = dict[str, list[tuple[Term, list[Part]]]]


def parts_by_role(model: Model, stats: SampleStats) -> Parts:
    """Covariates are coded as if after the absorbed dummies, and the bracket after both."""
    # An effect computed from a column, as C(judge // 5) is, does not span that column's dummies.
    names = {effect.variables for effect in model.absorbed if effect.is_column}
    same = [
        (f,) for f in model.factors if f in stats.levels and f.is_column and f.variables in names
    ]
    absorbed = (INTERCEPT, *same) if model.absorbed else ()
    covariates = absorbed + model.covariates
    before = {"covariates": absorbed, "instruments": covariates, "endogenous": covariates}
    parts = {}
    for role in ROLES:
        earlier, terms = before.get(role, ()), getattr(model, role)
        coded = full_rank_parts(earlier + terms, stats.levels)[len(earlier) :] if terms else []
        parts[role] = list(zip(terms, coded, strict=True))
    return parts


def is_wide(model: Model, stats: SampleStats, above: int) -> bool:
    """Whether it has dummy instruments, and more than `above` columns or basis_coefs to match."""
    if not any(factor in stats.levels for term in model.instruments for factor in term):
        return False
    parts = parts_by_role(model, stats)
    columns = _widths(parts, stats).total()
    levels = sum(len(stats.levels[effect].values) for effect in model.absorbed)
    too_many = columns > above or columns * levels > MAX_BASIS_COEFS * above / MAX_COLUMNS
    return too_many and bool(separate_dummy_instruments(parts, stats)[1])


def separate_dummy_instruments(
    parts: Parts, stats: SampleStats
) -> tuple[Parts, list[tuple[Term, Part]]]:
    """The parts without the dummy instruments, and those."""
    dummies, others = [], []
    for term, pieces in parts["instruments"]:
        own = [part for part in pieces if _are_dummies(part, stats)]
        dummies += [(term, part) for part in own]
        if rest := [part for part in pieces if part not in own]:
            others.append((term, rest))
    return parts | {"instruments": others}, dummies


def check_width(
    model: Model, parts: Parts, dummies: list[tuple[Term, Part]], stats: SampleStats
) -> None:
    apart: Parts = {"instruments": [(term, [part]) for term, part in dummies]}
    for own, most in ((apart, MAX_DUMMIES), (parts, MAX_COLUMNS)):
        if (widths := _widths(own, stats)).total() > most:
            raise too_many_columns(model, *widths.most_common(1)[0], widths.total())


def with_large_effects_absorbed(model: Model, stats: SampleStats) -> Model:
    """The same model, if no term of the covariates is a large set of dummies."""
    widths = _widths({"covariates": parts_by_role(model, stats)["covariates"]}, stats)
    effects = {
        term: _as_effect(term)
        for term, width in widths.items()
        if width > _MOST_REPORTED
        and all(factor in stats.levels and _spans_its_levels(factor) for factor in term)
        and (len(term) == 1 or all(factor.is_column for factor in term))
    }
    if not effects:
        return model
    # A term within an absorbed one adds nothing to it.
    covariates = [
        term
        for term in model.covariates
        if term == INTERCEPT or not any(set(term) <= set(large) for large in effects)
    ]
    absorbed = dict.fromkeys([*model.absorbed, *effects.values()])
    return replace(model, covariates=tuple(covariates), absorbed=tuple(absorbed))


def _as_effect(term: Term) -> Expression:
    if not term[0].is_column:
        return term[0]
    names = tuple(factor.variables[0] for factor in term)
    if len(names) > 1:
        return Expression.crossing("^".join(names), names)
    return Expression.column(names[0], categorical=True)


def _widths(parts: Parts, stats: SampleStats) -> Counter[Term]:
    widths: Counter[Term] = Counter()
    for role in (role for role in parts if role != "outcomes"):
        for term, pieces in parts[role]:
            widths[term] += sum(coding.width(part, stats) for part in pieces)
    return widths


def _are_dummies(part: Part, stats: SampleStats) -> bool:
    categories = [factor for factor, _ in part if factor in stats.levels]
    return bool(categories) and all(map(_spans_its_levels, categories))


def _spans_its_levels(factor: Expression) -> bool:
    """All of formulaic's own contrasts span what dummies do. A user's matrix need not."""
    contrasts = factor.coding_options()[0]
    if contrasts is None or inspect.isclass(contrasts):
        return True
    return isinstance(contrasts, Contrasts) and not isinstance(contrasts, CustomContrasts)
