"""Recode a categorical instrument as the steps between its adjacent levels.

The weights of its dummies depend on the base level, and can be negative although every LATE has a
positive weight. So the levels are put in the order of their first-stage coefficients, and each gets
the dummy "this level or a later one". Those span the same space, and each identifies the LATE of
one step (Imbens and Angrist 1994, Theorem 2).
"""

from itertools import pairwise

import numpy as np

from mr2sls.design.layout import coding
from mr2sls.design.sample.levels import level_label
from mr2sls.engine.identification import System
from mr2sls.formula.model import term_name

#: A share of a level, or of the largest first-stage coefficient, is rounding below this.
_ROUNDING = 1e-9


def categorical_terms(system: System) -> list[str]:
    """Return the names of the instruments' terms that have several dummies for one variable."""
    levels = system.design.stats.levels
    return [
        term_name(term)
        for term in system.design.model.instruments
        if any(factor in levels and len(levels[factor].values) > 2 for factor in term)
    ]


def steps(system: System) -> tuple[list[str], np.ndarray] | None:
    """Return the steps' names, and their dummies as coordinates of the excluded instruments.

    It is None unless the instruments are one categorical variable whose levels can be ordered.
    Covariates may split the levels into groups, as courts do judges. Each then has its own steps.
    """
    if (found := _level_dummies(system)) is None:
        return None
    labels, dummies = found
    if (groups := _groups(dummies)) is None:
        return None
    first_stage = np.linalg.lstsq(dummies, system.x[system.excluded, -1])[0]
    names, columns = [], []
    for group in groups:
        order = group[_rising(first_stage[group], np.abs(first_stage).max())]
        names += [f"from {labels[a]} to {labels[b]}" for a, b in pairwise(order)]
        columns += [dummies[:, order[start:]].sum(axis=1) for start in range(1, len(order))]
    return names, np.column_stack(columns)


def _level_dummies(system: System) -> tuple[list[object], np.ndarray] | None:
    """Return the levels of the one categorical instrument, and the coordinates of their dummies."""
    stats, (term, *others) = system.design.stats, system.design.model.instruments
    if others or len(term) != 1 or (factor := term[0]) not in stats.levels:
        return None
    levels = coding.ordered_levels(factor, stats)
    positions = system.design.layout.positions["instruments"]
    coded = coding.columns(((factor, len(positions) < len(levels)),), stats, {factor: levels})
    contrasts = np.column_stack([np.ones(len(levels)), *(c.contrasts[factor] for c in coded)])
    if np.linalg.matrix_rank(contrasts) < len(levels):  # a user's own matrix may span less
        return None
    coordinates = np.column_stack([system.qr.ones, system.qr.r[:, positions]])[system.excluded]
    return list(map(level_label, levels.tolist())), coordinates @ np.linalg.pinv(contrasts)


def _groups(dummies: np.ndarray) -> list[np.ndarray] | None:
    """Return the sets of levels whose sum the covariates span, if that is all that they span."""
    spanned = np.linalg.svd(dummies).Vh[len(dummies) :]
    projection = spanned.T @ spanned
    first = (np.abs(projection) > 0.5 / len(projection)).argmax(axis=1)
    together = first[:, None] == first
    if np.abs(projection - together / together.sum(axis=1)).max() > _ROUNDING**0.5:
        return None
    return [np.flatnonzero(first == level) for level in np.unique(first)]


def _rising(values: np.ndarray, scale: float) -> np.ndarray:
    """Return the order that sorts the values. Those that are equal but for rounding keep theirs."""
    order = np.argsort(values)
    ranks = np.cumsum(np.diff(values[order], prepend=-np.inf) > _ROUNDING * scale)
    return order[np.lexsort((order, ranks))]
