"""Count the columns that each term gives, and decide whether the design is wide.

A *wide* design has too many dummy instruments to give each a column, as with thousands of judges.
Those instruments are set apart, and only their span is used, which needs nothing but their sparse
cross-products. `engine.wide` does that, and `System` says what is then unavailable.
"""

import inspect
from collections import Counter
from dataclasses import replace

from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from mr2sls.design.layout import coding
from mr2sls.design.layout.full_rank import Part, full_rank_parts
from mr2sls.design.sample.sample_stats import SampleStats
from mr2sls.design.size_limits import (
    MAX_BASIS_COEFS,
    MAX_COLUMNS,
    MAX_DUMMIES,
    too_many_columns,
)
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import INTERCEPT, Model, Term

ROLES = ("covariates", "instruments", "endogenous", "outcomes", "auxiliary")
#: For 2SLS and LIML, a design is wide only if it could not be fitted otherwise.
WIDE_ABOVE = MAX_COLUMNS
#: UJIVE reports nothing about single instruments, and naming many would take most of its time.
UJIVE_WIDE_ABOVE = 500
#: In a wide design, a covariate's dummies are absorbed if they are more than these.
_MOST_REPORTED = 500

#: For each role, these are its terms, each with the parts that it adds to the design.
Parts = dict[str, list[tuple[Term, list[Part]]]]


def parts_by_role(model: Model, stats: SampleStats) -> Parts:
    """Split each term into its parts of full rank.

    Covariates are coded as if they came after the absorbed dummies, and the terms in the bracket as
    if they came after both.
    """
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
    """Return whether there are dummy instruments, and more than `above` columns in all.

    Beside very many absorbed levels, fewer columns are too many, as each has an entry for each
    level.
    """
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
    """Return the parts without the dummy instruments, and then those instruments."""
    dummies, others = [], []
    for term, pieces in parts["instruments"]:
        found = [part for part in pieces if _are_dummies(part, stats)]
        dummies += [(term, part) for part in found]
        if rest := [part for part in pieces if part not in found]:
            others.append((term, rest))
    return parts | {"instruments": others}, dummies


def check_width(
    model: Model, parts: Parts, dummies: list[tuple[Term, Part]], stats: SampleStats
) -> None:
    """Refuse a design that has too many columns, or too many dummy instruments besides."""
    apart: Parts = {"instruments": [(term, [part]) for term, part in dummies]}
    for counted, most in ((apart, MAX_DUMMIES), (parts, MAX_COLUMNS)):
        if (widths := _widths(counted, stats)).total() > most:
            raise too_many_columns(model, *widths.most_common(1)[0], widths.total())


def with_large_effects_absorbed(model: Model, stats: SampleStats) -> Model:
    """Move any large set of dummies from the covariates to absorb. If none is, return `model`."""
    widths = _widths({"covariates": parts_by_role(model, stats)["covariates"]}, stats)
    large = [t for t, width in widths.items() if width > _MOST_REPORTED and _can_absorb(t, stats)]
    if not large:
        return model
    # A term within an absorbed one adds nothing to it.
    covariates = [
        term
        for term in model.covariates
        if term == INTERCEPT or not any(set(term) <= set(effect) for effect in large)
    ]
    absorbed = dict.fromkeys([*model.absorbed, *map(_as_effect, large)])
    return replace(model, covariates=tuple(covariates), absorbed=tuple(absorbed))


def _can_absorb(term: Term, stats: SampleStats) -> bool:
    """Return whether the term is a full set of dummies that absorb has a way to write."""
    are_dummies = all(factor in stats.levels and _spans_its_levels(factor) for factor in term)
    return are_dummies and (len(term) == 1 or all(factor.is_column for factor in term))


def _as_effect(term: Term) -> Expression:
    """Return the term as absorb would name it, such as state^year for C(state):C(year)."""
    if not term[0].is_column:
        return term[0]
    names = tuple(factor.variables[0] for factor in term)
    if len(names) > 1:
        return Expression.crossing("^".join(names), names)
    return Expression.column(names[0], categorical=True)


def _widths(parts: Parts, stats: SampleStats) -> Counter[Term]:
    """Count the columns that each term gives, over all roles but the outcome."""
    widths: Counter[Term] = Counter()
    for role in (role for role in parts if role != "outcomes"):
        for term, pieces in parts[role]:
            widths[term] += sum(coding.width(part, stats) for part in pieces)
    return widths


def _are_dummies(part: Part, stats: SampleStats) -> bool:
    """Return whether the part spans a full set of dummies, perhaps times numeric columns."""
    categories = [factor for factor, _ in part if factor in stats.levels]
    return bool(categories) and all(map(_spans_its_levels, categories))


def _spans_its_levels(factor: Expression) -> bool:
    """Return whether the contrasts span what dummies do. A user's own matrix may not."""
    contrasts = factor.coding_options()[0]
    if contrasts is None or inspect.isclass(contrasts):
        return True
    return isinstance(contrasts, Contrasts) and not isinstance(contrasts, CustomContrasts)
