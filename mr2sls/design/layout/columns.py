"""Lay out the design: name its columns, give each a role, and write them all in a basis."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mr2sls.design.layout import coding, widths
from mr2sls.design.layout.basis import Basis, DummySet, shared_dummy_sets, write_in_basis
from mr2sls.design.layout.coding import Column, Product
from mr2sls.design.layout.full_rank import Part
from mr2sls.design.sample import rounding_errors
from mr2sls.design.sample.sample_stats import SampleStats
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import INTERCEPT, Model, Term, term_name

#: Scores are products of up to four columns, which must stay within double precision.
_LARGEST_UNIT = 1e60


@dataclass(frozen=True)
class WideDummies:
    """The dummy instruments of a wide design. They are in the basis, but are not columns."""

    name: str  #: Their terms, for messages.
    sets: list[DummySet]  #: These are the last sets of the basis.
    positions: list[np.ndarray]  #: Where each set's dummies are in the basis, without base levels.


@dataclass(frozen=True)
class Layout:
    """The design's columns, in the order of `widths.ROLES`."""

    basis: Basis
    basis_coefs: np.ndarray  #: Its shape is basis × columns.
    names: list[str]
    positions: dict[str, np.ndarray]  #: The columns of each role.
    redundant: dict[str, list[str]]  #: The terms of each role that added no column.
    effect_sizes: list[int]  #: The number of levels of each absorbed effect.
    intercept: bool  #: Whether the first column is the intercept.
    rounding: list[rounding_errors.RoundingErrors]  #: What single precision does to each column.
    #: Plain dummies of one term share a number here, as no row has two. Other columns have -1.
    exclusive_sets: np.ndarray
    wide_dummies: WideDummies | None  #: It is None unless the design is wide.

    @property
    def n_effect_levels(self) -> int:
        """The number of absorbed dummies, which are the first columns of the basis."""
        return sum(self.effect_sizes)

    def sparse_columns(self, columns: np.ndarray, wide: bool = False) -> tuple[Any, np.ndarray]:
        """Return the basis coefficients of plain dummies, and the exclusive set of each.

        They are the absorbed effects, then with `wide` the dummy instruments, and then those of
        `columns` that are plain dummies.
        """
        n_sparse, plain = self.basis.n_sparse, columns[self.exclusive_sets[columns] >= 0]
        sets = np.split(np.arange(self.n_effect_levels), np.cumsum(self.effect_sizes)[:-1])
        sets += self.wide_dummies.positions if self.wide_dummies and wide else []
        chosen = np.concatenate(sets)
        selection = sparse.csc_array(
            (np.ones(len(chosen)), (chosen, np.arange(len(chosen)))), shape=(n_sparse, len(chosen))
        )
        of_plain = sparse.csc_array(self.basis_coefs[:n_sparse, plain])
        set_of_chosen = np.repeat(np.arange(len(sets)), list(map(len, sets)))
        return (
            sparse.hstack([selection, of_plain], "csr"),
            np.r_[set_of_chosen, len(sets) + self.exclusive_sets[plain]],
        )


def build_layout(model: Model, stats: SampleStats, wide: bool = False) -> Layout:
    """Lay out a model on the levels that its sample has. If `wide`, set dummy instruments apart."""
    parts = widths.parts_by_role(model, stats)
    parts, apart = widths.separate_dummy_instruments(parts, stats) if wide else (parts, [])
    widths.check_width(model, parts, apart, stats)
    _check_outcomes(parts, stats)

    levels = {f: coding.ordered_levels(f, stats) for f in model.factors if f in stats.levels}
    columns, positions, redundant = _columns_by_role(parts, stats, levels)
    _check_names(model, columns, positions)
    _check_units(columns, stats)

    levels |= {factor: stats.levels[factor].values for factor in model.absorbed + model.groups}
    basis, wide_dummies = _choose_basis(model, stats, levels, columns, apart)
    return Layout(
        basis,
        write_in_basis(columns, basis, len(model.absorbed)),
        [column.name for column in columns],
        positions,
        redundant,
        effect_sizes=[len(levels[effect]) for effect in model.absorbed],
        intercept=INTERCEPT in model.covariates and not model.absorbed,
        rounding=[_rounding(column, stats) for column in columns],
        exclusive_sets=_exclusive_sets(columns),
        wide_dummies=wide_dummies,
    )


def _columns_by_role(
    parts: widths.Parts, stats: SampleStats, levels: dict[Expression, pd.Index]
) -> tuple[list[Column], dict[str, np.ndarray], dict[str, list[str]]]:
    """Return all the columns, the positions of each role's, and the terms that added none."""
    columns: list[Column] = []
    positions: dict[str, np.ndarray] = {}
    redundant: dict[str, list[str]] = {role: [] for role in widths.ROLES}
    for role in widths.ROLES:
        start = len(columns)
        for term, term_parts in parts[role]:
            added = [
                column for part in term_parts for column in coding.columns(part, stats, levels)
            ]
            columns += added
            if not added and term != INTERCEPT:
                redundant[role].append(term_name(term))
        positions[role] = np.arange(start, len(columns))
    return columns, positions, redundant


def _choose_basis(
    model: Model,
    stats: SampleStats,
    levels: dict[Expression, pd.Index],
    columns: list[Column],
    apart: list[tuple[Term, Part]],
) -> tuple[Basis, WideDummies | None]:
    """Return a basis that spans the effects, the columns and any instruments that are `apart`."""
    sets = [DummySet((effect,), (len(levels[effect]),)) for effect in model.absorbed]
    sets += shared_dummy_sets(columns, levels)
    wide = _wide_dummies(apart, stats, start=sum(dummies.size for dummies in sets))
    products = list(dict.fromkeys(c.numbers for c in columns if c.numbers and not c.contrasts))
    weights = model.weights
    basis = Basis(
        dummy_sets=sets + wide.sets,
        products=products,
        shifts=np.array([_typical(numbers, stats) for numbers in products]),
        levels=levels,
        weights=weights,
        weight_unit=_typical(((weights, weights.text),), stats) if weights else 1,
        frequency=model.frequency,
        groups=model.groups,
    )
    return basis, wide if apart else None


def _wide_dummies(apart: list[tuple[Term, Part]], stats: SampleStats, start: int) -> WideDummies:
    """Give each part a set of dummies for each of its numeric products, from position `start`."""
    sets, positions = [], []
    for _, part in apart:
        reduced = {factor: is_reduced for factor, is_reduced in part if factor in stats.levels}
        shape = tuple(len(stats.levels[factor].values) for factor in reduced)
        without_base = tuple(slice(int(is_reduced), None) for is_reduced in reduced.values())
        used = np.arange(math.prod(shape)).reshape(shape)[without_base].ravel()
        for numbers in _numeric_products(part, stats):
            sets.append(DummySet(tuple(reduced), shape, numbers))
            positions.append(start + used)
            start += sets[-1].size
    name = " + ".join(dict.fromkeys(term_name(term) for term, _ in apart))
    return WideDummies(name, sets, positions)


def _numeric_products(part: Part, stats: SampleStats) -> list[Product]:
    """Return each way to pick one column of each of the part's numeric factors."""
    numeric = (factor for factor, _ in part if factor not in stats.levels)
    return list(product(*([(f, name) for name in stats.preview[f]] for f in numeric)))


def _rounding(column: Column, stats: SampleStats) -> rounding_errors.RoundingErrors:
    if not (stats.rounding and column.numbers):
        return {}
    rows = frozenset((factor, values.tobytes()) for factor, values in column.contrasts.items())
    return rounding_errors.of_product(column.numbers, rows, stats.preview, stats.rounding)


def _exclusive_sets(columns: list[Column]) -> np.ndarray:
    """Number the sets of plain dummies: those whose every contrast picks out a single level."""
    numbers: dict[Any, int] = {}

    def set_of(column: Column) -> int:
        if set(map(np.count_nonzero, column.contrasts.values())) != {1}:
            return -1
        return numbers.setdefault((tuple(column.contrasts), column.numbers), len(numbers))

    return np.array(list(map(set_of, columns)))


def _check_outcomes(parts: widths.Parts, stats: SampleStats) -> None:
    for term, _ in parts["outcomes"]:
        if any(factor in stats.levels or len(stats.preview[factor]) > 1 for factor in term):
            raise InputError(
                f"The outcome {term_name(term)!r} is not one column of numbers. Convert it, or "
                "write a condition such as I(y == 'yes')."
            )


def _check_names(model: Model, columns: list[Column], positions: dict[str, np.ndarray]) -> None:
    regressors = [columns[j].name for j in (*positions["covariates"], *positions["endogenous"])]
    for name, count in Counter(regressors).items():
        if count > 1:
            raise InputError(f"Two coefficients would be named {name!r}. Rename that column.")
    if not regressors and not model.endogenous:
        raise InputError("The model has no coefficient to estimate. Add a regressor that varies.")


def _check_units(columns: list[Column], stats: SampleStats) -> None:
    for numbers, name in {column.numbers: column.name for column in columns}.items():
        largest = np.abs(_preview(numbers, stats)).max()
        if largest and not 1 / _LARGEST_UNIT < largest < _LARGEST_UNIT:
            raise InputError(
                f"{name!r} has values near {largest:.0e}, too far from 1 for a variance to be "
                "computed in double precision. Change its units."
            )


def _preview(numbers: Product, stats: SampleStats) -> np.ndarray:
    return np.asarray(math.prod(stats.preview[factor][name] for factor, name in numbers))


def _typical(numbers: Product, stats: SampleStats) -> float:
    """Return a median of a few rows. It is a value that occurs, so a dummy less it is exact."""
    values = np.sort(_preview(numbers, stats))
    return float(values[len(values) // 2])
