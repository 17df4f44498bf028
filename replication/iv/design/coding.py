"""Expand terms into named columns."""

import inspect
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from replication.errors import InputError, listing
from replication.iv.design.column_types import level_label
from replication.iv.design.full_rank import Part
from replication.iv.design.sample_stats import SampleStats
from replication.iv.formula.expressions import Expression

#: Numeric columns to be multiplied together, each by its factor and its name.
Product = tuple[tuple[Expression, str], ...]


@dataclass(frozen=True)
class Column:
    """A product of numeric columns and of one contrast (a value a level) for each category."""

    name: str
    numbers: Product
    contrasts: dict[Expression, np.ndarray]


def width(part: Part, stats: SampleStats) -> int:
    """How many columns `columns` would give, known without building them."""
    return math.prod(
        len(stats.levels[f].values) - reduced if f in stats.levels else len(stats.preview[f])
        for f, reduced in part
    )


def ordered_levels(factor: Expression, stats: SampleStats) -> pd.Index:
    found = stats.levels[factor].sorted()
    _, given = factor.coding_options()
    if given is None:
        return found
    if not isinstance(given, list | tuple | range | np.ndarray):
        raise InputError(f"The levels in {factor.text!r} are not a list. Write them as [a, b, c].")
    if len(unlisted := found[~found.isin(list(given))]):
        raise InputError(
            f"{factor.text!r} does not list the levels {listing(unlisted)}. Add them, or drop "
            "their rows."
        )
    return pd.Index([level for level in dict.fromkeys(given) if level in found])


def columns(part: Part, stats: SampleStats, levels: dict[Expression, pd.Index]) -> list[Column]:
    """The part's columns, named and ordered as formulaic does: the first factor runs fastest."""
    choices = [
        [(factor, name, contrast) for name, contrast in _contrasts(factor, levels[factor], reduced)]
        if factor in levels
        else [(factor, name, None) for name in stats.preview[factor]]
        for factor, reduced in part
    ]
    return [
        Column(
            ":".join(name for _, name, _ in reversed(choice)) or "Intercept",
            tuple((factor, name) for factor, name, contrast in choice if contrast is None),
            {factor: contrast for factor, _, contrast in choice if contrast is not None},
        )
        for choice in product(*reversed(choices))
    ]


def _contrasts(factor: Expression, levels: pd.Index, reduced: bool) -> list[tuple[str, Any]]:
    labels = [level_label(level) for level in levels.tolist()]
    if reduced and len(labels) == 1:
        return []
    contrasts = factor.coding_options()[0]
    try:
        if contrasts is None:
            contrasts = TreatmentContrasts()
        elif inspect.isclass(contrasts):
            contrasts = contrasts()
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        matrix = contrasts.get_coding_matrix(labels, reduced_rank=reduced)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"The contrasts in {factor.text!r} do not fit its levels, {listing(labels)} ({error})."
        ) from error
    pattern = contrasts.get_factor_format(labels, reduced_rank=reduced)
    fields = contrasts.get_coding_column_names(labels, reduced_rank=reduced)
    names = [pattern.format(name=factor.text, field=field) for field in fields]
    return list(zip(names, matrix.to_numpy(dtype=float).T, strict=True))
