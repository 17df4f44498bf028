"""Describe the columns that a term gives, with a contrast coding for each categorical factor."""

import inspect
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from mr2sls.design.layout.full_rank import Part
from mr2sls.design.sample.levels import level_label
from mr2sls.design.sample.sample_stats import SampleStats
from mr2sls.errors import InputError, listing
from mr2sls.formula.expressions import Expression

#: These are numeric columns to be multiplied together, each given by its factor and its name.
Product = tuple[tuple[Expression, str], ...]


@dataclass(frozen=True)
class Column:
    """One column of the design: a product of numeric columns and of categorical contrasts."""

    name: str
    numbers: Product
    contrasts: dict[Expression, np.ndarray]  #: For each categorical factor, a value for each level.


def width(part: Part, stats: SampleStats) -> int:
    """Return how many columns a part gives, without building them."""
    return math.prod(
        len(stats.levels[f].values) - reduced if f in stats.levels else len(stats.preview[f])
        for f, reduced in part
    )


def ordered_levels(factor: Expression, stats: SampleStats) -> pd.Index:
    """Return the levels that occur, in the order that C() lists, or else in their natural one."""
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
    """Return the part's columns, named as formulaic names them. The first factor runs fastest."""
    by_factor = [_factor_columns(factor, reduced, stats, levels) for factor, reduced in part]
    return [_multiplied(choice) for choice in product(*reversed(by_factor))]


def _factor_columns(
    factor: Expression, reduced: bool, stats: SampleStats, levels: dict[Expression, pd.Index]
) -> list[Column]:
    if factor not in levels:
        return [Column(name, ((factor, name),), {}) for name in stats.preview[factor]]
    contrasts = _contrasts(factor, levels[factor], reduced)
    return [Column(name, (), {factor: contrast}) for name, contrast in contrasts]


def _multiplied(columns: tuple[Column, ...]) -> Column:
    """Return the product of one column of each factor. They come with the last factor first."""
    return Column(
        ":".join(column.name for column in reversed(columns)) or "Intercept",
        tuple(pair for column in columns for pair in column.numbers),
        {factor: values for column in columns for factor, values in column.contrasts.items()},
    )


def _contrasts(factor: Expression, levels: pd.Index, reduced: bool) -> list[tuple[str, Any]]:
    """Return the name and the values of each contrast. If `reduced`, one level is left out."""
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
