"""Choose a compact basis for the design's columns, and write each column in it.

The basis has sparse columns first: sets of dummies, for the absorbed effects and then for the other
categorical factors. The constant follows, and then each product of numeric columns. `blocks` says
why the design is stored in this way.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mr2sls.design.layout.coding import Column, Product
from mr2sls.design.size_limits import MAX_BASIS_COEFS
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression

#: Small factors share one set of dummies up to this size, which saves a stored number a row.
_SHARED_DUMMIES = 4096


@dataclass(frozen=True)
class DummySet:
    """A dummy for each combination of some factors' levels, perhaps times a numeric product."""

    factors: tuple[Expression, ...]
    shape: tuple[int, ...]  #: The number of levels of each factor.
    numbers: Product = ()

    @property
    def size(self) -> int:
        """The number of dummies, including those for combinations that do not occur."""
        return math.prod(self.shape)


@dataclass(frozen=True)
class Basis:
    """All that a partition needs in order to build its blocks."""

    dummy_sets: list[DummySet]
    products: list[Product]
    #: A typical value of each product. It is subtracted, so that squares lose no digits.
    shifts: np.ndarray
    levels: dict[Expression, pd.Index]  #: Each categorical factor's levels, in their final order.
    weights: Expression | None
    weight_unit: float  #: A typical weight, by which all the weights are divided.
    frequency: Expression | None
    groups: tuple[Expression, ...]  #: The cluster variables, or the period.

    @property
    def n_sparse(self) -> int:
        """The number of sparse columns, which is also the position of the constant."""
        return sum(dummies.size for dummies in self.dummy_sets)


def shared_dummy_sets(columns: list[Column], levels: dict[Expression, pd.Index]) -> list[DummySet]:
    """Return few sets of dummies that span the columns, by crossing the small sets."""

    def dummy_set(factors: tuple[Expression, ...], numbers: Product) -> DummySet:
        return DummySet(factors, tuple(len(levels[factor]) for factor in factors), numbers)

    needed = dict.fromkeys((tuple(c.contrasts), c.numbers) for c in columns if c.contrasts)
    shared: list[DummySet] = []
    for new in sorted((dummy_set(*key) for key in needed), key=lambda dummies: -dummies.size):
        for position, old in enumerate(shared):
            crossed = dummy_set(tuple(dict.fromkeys(old.factors + new.factors)), new.numbers)
            if old.numbers == new.numbers and crossed.size <= max(old.size, _SHARED_DUMMIES):
                shared[position] = crossed
                break
        else:
            shared.append(new)
    return shared


def write_in_basis(columns: list[Column], basis: Basis, n_effects: int) -> np.ndarray:
    """Return the columns' coefficients on the basis, whose first `n_effects` sets are absorbed."""
    constant = basis.n_sparse
    if constant * len(columns) > MAX_BASIS_COEFS:
        raise InputError(
            f"{len(columns):,} columns and {constant:,} absorbed or other levels are too many: the "
            f"product of these numbers must be at most {MAX_BASIS_COEFS:,}. Move dummies from the "
            "formula to absorb."
        )
    coefs = np.zeros((constant + 1 + len(basis.products), len(columns)))
    starts = np.cumsum([0, *(dummies.size for dummies in basis.dummy_sets)])
    sets = list(zip(basis.dummy_sets, starts, strict=False))[n_effects:]
    position_of = {product: position for position, product in enumerate(basis.products)}
    for j, column in enumerate(columns):
        if column.contrasts:
            start, values = _on_dummies(column, sets)
            coefs[start : start + len(values), j] = values
        elif column.numbers:
            coefs[constant, j] = basis.shifts[position_of[column.numbers]]
            coefs[constant + 1 + position_of[column.numbers], j] = 1
        else:
            coefs[constant, j] = 1
    return coefs


def _on_dummies(column: Column, sets: list[tuple[DummySet, int]]) -> tuple[int, np.ndarray]:
    """Return where the set that spans the column starts, and the column's value for each dummy."""
    dummies, start = next(
        (dummies, start)
        for dummies, start in sets
        if dummies.numbers == column.numbers and column.contrasts.keys() <= set(dummies.factors)
    )
    values = np.ones(1)
    for factor, count in zip(dummies.factors, dummies.shape, strict=True):
        values = np.outer(values, column.contrasts.get(factor, np.ones(count))).ravel()
    return start, values
