"""Choose the basis in which a model's columns are stored, and write each column in it."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import product as combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from replication.errors import InputError
from replication.iv.design import coding, rounding_errors, widths
from replication.iv.design.coding import Column, Part, Product
from replication.iv.design.sample_stats import SampleStats
from replication.iv.design.widths import MAX_BASIS_COEFS, ROLES
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import INTERCEPT, Model, term_name

#: Small factors share one table of cells up to this size, which saves a stored number a row.
_SHARED_CELLS = 4096
#: Scores are products of up to four columns, which must stay within double precision.
_LARGEST_UNIT = 1e60


@dataclass(frozen=True)
class DummySet:
    """Sparse basis columns: one for each combination of levels, times a numeric product."""

    factors: tuple[Expression, ...]
    shape: tuple[int, ...]
    numbers: Product = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Basis:
    """What a partition needs to make its blocks.

    The columns are the absorbed effects' cells, the other cells, a constant, and then each
    numeric product less its `shift`, a typical value.
    """

    cells: list[DummySet]
    products: list[Product]
    shifts: np.ndarray
    levels: dict[Expression, pd.Index]
    weights: Expression | None
    weight_unit: float
    frequency: Expression | None
    groups: tuple[Expression, ...]

    @property
    def constant(self) -> int:
        """The position of the constant, which is also the number of sparse columns."""
        return sum(cells.size for cells in self.cells)


@dataclass(frozen=True)
class Dummies:
    """The dummy instruments of a wide design, each of which is a column of the basis."""

    terms: str
    positions: list[np.ndarray]  #: for each of the last tables of cells, those that are used


@dataclass(frozen=True)
class Layout:
    basis: Basis
    basis_coefs: np.ndarray  #: basis × columns, the columns in the order of ROLES
    names: list[str]
    positions: dict[str, np.ndarray]  #: each role's columns
    redundant: dict[str, list[str]]  #: each role's terms that added no column
    absorbed: list[int]  #: how many levels each absorbed effect has
    intercept: bool  #: whether the first column is the intercept
    rounding: list[
        rounding_errors.RoundingErrors
    ]  #: of each column, where it is more than a double's
    #: Columns that mark different cells of one table share a number. The others have -1.
    exclusive_sets: np.ndarray
    dummies: Dummies | None  #: instruments besides the columns, if the design is wide

    def sparse_columns(self, columns: np.ndarray, dummies: bool = False) -> tuple[Any, np.ndarray]:
        """The absorbed effects, those of `columns` that mark cells, and perhaps the `dummies`.

        Returns their sparse basis_coefs and their exclusive_sets.
        """
        size, marks = self.basis.constant, columns[self.exclusive_sets[columns] >= 0]
        tables = np.split(np.arange(sum(self.absorbed)), np.cumsum(self.absorbed)[:-1])
        tables += self.dummies.positions if self.dummies and dummies else []
        cells = np.concatenate(tables)
        whole = sparse.csc_array(
            (np.ones(len(cells)), (cells, np.arange(len(cells)))), shape=(size, len(cells))
        )
        exclusive_sets = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        basis_coefs = sparse.hstack(
            [whole, sparse.csc_array(self.basis_coefs[:size, marks])], "csr"
        )
        return basis_coefs, np.r_[exclusive_sets, len(tables) + self.exclusive_sets[marks]]


def build_layout(model: Model, stats: SampleStats, wide: bool = False) -> Layout:
    parts = widths.parts_by_role(model, stats)
    parts, apart = widths.separate_dummy_instruments(parts, stats) if wide else (parts, [])
    widths.check_width(model, parts, apart, stats)
    _check_outcomes(parts, stats)
    levels = {f: coding.ordered_levels(f, stats) for f in model.factors if f in stats.levels}
    columns: list[Column] = []
    positions: dict[str, np.ndarray] = {}
    redundant: dict[str, list[str]] = {}
    for role in ROLES:
        start, redundant[role] = len(columns), []
        for term, pieces in parts[role]:
            added = [c for part in pieces for c in coding.columns(part, stats, levels)]
            columns += added
            if not added and term != INTERCEPT:
                redundant[role].append(term_name(term))
        positions[role] = np.arange(start, len(columns))
    _check_columns(model, columns, positions, stats)

    levels |= {factor: stats.levels[factor].values for factor in model.absorbed + model.groups}
    absorbed = [DummySet((factor,), (len(levels[factor]),)) for factor in model.absorbed]
    products = list(dict.fromkeys(c.numbers for c in columns if c.numbers and not c.contrasts))
    tables = absorbed + _share_cells(columns, levels)
    more, used = _dummies([part for _, part in apart], stats, sum(t.size for t in tables))
    basis = Basis(
        cells=tables + more,
        products=products,
        shifts=np.array([_typical(product, stats) for product in products]),
        levels=levels,
        weights=model.weights,
        weight_unit=_typical(((model.weights, model.weights.text),), stats) if model.weights else 1,
        frequency=model.frequency,
        groups=model.groups,
    )
    return Layout(
        basis,
        _basis_coefs(columns, basis, len(absorbed)),
        [column.name for column in columns],
        positions,
        redundant,
        absorbed=[cells.size for cells in absorbed],
        intercept=INTERCEPT in model.covariates and not absorbed,
        rounding=[_rounding(column, stats) for column in columns],
        exclusive_sets=_exclusive_sets(columns),
        dummies=Dummies(" + ".join(dict.fromkeys(term_name(t) for t, _ in apart)), used)
        if apart
        else None,
    )


def _rounding(column: Column, stats: SampleStats) -> rounding_errors.RoundingErrors:
    if not (stats.rounding and column.numbers):
        return {}
    marked = frozenset((factor, values.tobytes()) for factor, values in column.contrasts.items())
    return rounding_errors.column_moves(column.numbers, marked, stats.preview, stats.rounding)


def _dummies(
    parts: list[Part], stats: SampleStats, start: int
) -> tuple[list[DummySet], list[np.ndarray]]:
    """A table of cells for each part and numeric product, and its cells without the base levels."""
    tables, used = [], []
    for part in parts:
        factors = {f: reduced for f, reduced in part if f in stats.levels}
        shape = tuple(len(stats.levels[f].values) for f in factors)
        cells = np.arange(math.prod(shape)).reshape(shape)
        cells = cells[tuple(slice(int(reduced), None) for reduced in factors.values())].ravel()
        numeric = [[(f, name) for name in stats.preview[f]] for f, _ in part if f not in factors]
        for numbers in combinations(*numeric):
            tables.append(DummySet(tuple(factors), shape, numbers))
            used.append(start + cells)
            start += tables[-1].size
    return tables, used


def _exclusive_sets(columns: list[Column]) -> np.ndarray:
    known: dict[Any, int] = {}
    return np.array(
        [
            known.setdefault((tuple(c.contrasts), c.numbers), len(known))
            if c.contrasts and all(np.count_nonzero(own) == 1 for own in c.contrasts.values())
            else -1
            for c in columns
        ]
    )


def _check_outcomes(parts: widths.Parts, stats: SampleStats) -> None:
    for term, _ in parts["outcomes"]:
        if any(factor in stats.levels or len(stats.preview[factor]) > 1 for factor in term):
            raise InputError(
                f"The outcome {term_name(term)!r} is not one column of numbers. Convert it, or "
                "write a test such as I(y == 'yes')."
            )


def _check_columns(
    model: Model, columns: list[Column], positions: dict[str, np.ndarray], stats: SampleStats
) -> None:
    regressors = [columns[j].name for j in (*positions["covariates"], *positions["endogenous"])]
    for name, count in Counter(regressors).items():
        if count > 1:
            raise InputError(f"Two coefficients would be named {name!r}. Rename that column.")
    if not regressors and not model.endogenous:
        raise InputError("The model has no coefficient to estimate. Add a regressor that varies.")
    for product, name in {column.numbers: column.name for column in columns}.items():
        largest = np.abs(_preview(product, stats)).max()
        if largest and not 1 / _LARGEST_UNIT < largest < _LARGEST_UNIT:
            raise InputError(
                f"{name!r} has values near {largest:.0e}, too far from 1 for a variance to be "
                "computed in double precision. Change its units."
            )


def _preview(product: Product, stats: SampleStats) -> np.ndarray:
    return np.prod([stats.preview[factor][name] for factor, name in product], axis=0)


def _typical(product: Product, stats: SampleStats) -> float:
    """A value that the column takes, so that subtracting it from a dummy is exact."""
    return float(np.median(_preview(product, stats)))


def _share_cells(columns: list[Column], levels: dict[Expression, pd.Index]) -> list[DummySet]:
    def cells_of(factors: tuple[Expression, ...], numbers: Product) -> DummySet:
        return DummySet(factors, tuple(len(levels[factor]) for factor in factors), numbers)

    needed = dict.fromkeys((tuple(c.contrasts), c.numbers) for c in columns if c.contrasts)
    shared: list[DummySet] = []
    for new in sorted((cells_of(*key) for key in needed), key=lambda cells: -cells.size):
        for position, old in enumerate(shared):
            joint = cells_of(tuple(dict.fromkeys(old.factors + new.factors)), new.numbers)
            if old.numbers == new.numbers and joint.size <= max(old.size, _SHARED_CELLS):
                shared[position] = joint
                break
        else:
            shared.append(new)
    return shared


def _basis_coefs(columns: list[Column], basis: Basis, absorbed: int) -> np.ndarray:
    constant = basis.constant
    if constant * len(columns) > MAX_BASIS_COEFS:
        raise InputError(
            f"{len(columns):,} columns and {constant:,} absorbed or other levels are too many: "
            f"their product may be {MAX_BASIS_COEFS:,}. Move dummies from the formula to absorb."
        )
    basis_coefs = np.zeros((constant + 1 + len(basis.products), len(columns)))
    starts = np.cumsum([0, *(cells.size for cells in basis.cells)])
    tables = list(zip(basis.cells, starts, strict=False))[absorbed:]
    dense = {product: position for position, product in enumerate(basis.products)}
    for j, column in enumerate(columns):
        if column.contrasts:
            cells, start = next(
                (cells, start)
                for cells, start in tables
                if cells.numbers == column.numbers and column.contrasts.keys() <= set(cells.factors)
            )
            values = np.ones(1)
            for factor, count in zip(cells.factors, cells.shape, strict=True):
                values = np.outer(values, column.contrasts.get(factor, np.ones(count))).ravel()
            basis_coefs[start : start + cells.size, j] = values
        elif column.numbers:
            basis_coefs[constant, j] = basis.shifts[dense[column.numbers]]
            basis_coefs[constant + 1 + dense[column.numbers], j] = 1
        else:
            basis_coefs[constant, j] = 1
    return basis_coefs
