"""Find a QR decomposition of the design, A = QR, from passes over its rows.

Everything downstream works with the small R and with the orthonormal Q, so it never meets the
user's units. Q is not stored as rows: its columns are coefficients on the blocks' basis.

Cross-products lose twice the digits that a QR decomposition of the rows would. So a column that is
nearly a combination of earlier ones, as a year's square is, is *recomputed*: its residual is formed
row by row as a further column of the basis, and the pass is repeated. The same step tells an
exactly collinear column from a nearly collinear one. Most designs need one pass.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mr2sls.design.blocks.block import Block, CrossProducts
from mr2sls.design.build import Design
from mr2sls.design.layout.columns import Layout
from mr2sls.design.sample import rounding_errors
from mr2sls.engine.effects.graded_effects import GradedEffects
from mr2sls.engine.effects.iteration import NotSolvedError
from mr2sls.engine.effects.uneven_weights import (
    Effects,
    are_uneven,
    graded_solver,
    solver_for_effects,
)
from mr2sls.engine.gram_schmidt import (
    Accuracy,
    Orthogonalised,
    arbitrary_weights,
    orthogonalise,
    undecidable,
)
from mr2sls.errors import InputError, listing

T = TypeVar("T")
#: From columns' products with the sparse basis, it returns their projections' basis coefficients.
Projector = Callable[[np.ndarray], np.ndarray]

#: When terms cancel, this share of their norm is left as rounding.
_DOUBLE_ERROR = 1e-13
_MOST_PASSES = 25
#: The data count as unchanged if their sums differ by less than this share.
_UNCHANGED = 1e-10


class FirstPass(NamedTuple):
    """The sums from which a decomposition starts."""

    products: CrossProducts  #: The cross-products of the basis.
    checksum: np.ndarray  #: It covers what those do not show: the clusters and the frequencies.


@dataclass(frozen=True)
class QRDecomposition:
    """The design's columns as A = QR, after any absorbed effects have been swept out of them."""

    design: Design
    q: np.ndarray  #: The coefficients of Q on the basis, and then on the `recomputed` columns.
    #: The coordinates in Q of every column, collinear ones too. It is in echelon form.
    r: np.ndarray
    independent: np.ndarray  #: For each column, whether it gave a column of Q.
    norms: np.ndarray  #: The norms of the columns as the user gave them.
    recomputed: np.ndarray  #: The basis coefficients of the residuals that extend each block.
    effects: Effects | None
    products: CrossProducts  #: This and `checksum` are those of the `FirstPass`.
    checksum: np.ndarray
    ones: np.ndarray  #: The coordinates of the constant's projection on Q.
    verify: bool = False  #: Whether each pass must check that the data are still those of the fit.

    @property
    def total_weight(self) -> float:
        """The sum of the rows' weights, in the basis's unit of weight."""
        return float(self.products.dense[0, 0])

    @property
    def q_on_basis(self) -> np.ndarray:
        """The coefficients of Q on the basis alone, which is less accurate than `q`."""
        size = len(self.recomputed)
        return self.q[:size] + self.recomputed @ self.q[size:]

    def total(self, function: Callable[[Block], T], progress_label: str) -> T:
        """Return the sum of `function` over blocks that `q` can be applied to."""
        on_extended = partial(_on_extended, self.recomputed, function)
        if self.verify:
            return self._verified_total(on_extended, progress_label)
        return self.design.total(on_extended, progress_label)

    def collect(self, function: Callable[[Block], np.ndarray]) -> np.ndarray:
        """For data in memory, join the columns × rows that `function` gives for each block."""
        return np.hstack(
            self.design.partition.map(partial(_on_extended, self.recomputed, function))
        )

    def extended(self, block: Block) -> Block:
        """Return a block of the design with the further columns that `q` needs."""
        return _extended(self.recomputed, block)

    def check_unchanged(self) -> None:
        """Make a pass, and raise an error if the data have changed since the fit."""
        self._verified_total(_nothing, "checking")

    def _verified_total(self, function: Callable[[Block], T], progress_label: str) -> T:
        """Make a pass, and refuse its result if the data have changed since the first pass."""
        # A combination of all the columns, each on its own scale, changes if any value does.
        sizes = np.sqrt(self.products.diagonal())
        mix = arbitrary_weights(len(sizes))[:, None] / np.where(sizes > 0, sizes, np.inf)[:, None]
        found = self.design.total(partial(_with_evidence, mix, function), progress_label)
        if found is not None:
            result, products, checksum = found
            same_values = np.abs(products - self.products.times(mix)[:, 0]) <= _UNCHANGED * sizes
            if same_values.all() and np.allclose(checksum, self.checksum, _UNCHANGED, 0):
                return result
        raise InputError("The data have changed since the fit. Fit the model again.")


def first_pass(design: Design) -> FirstPass:
    """Add up the cross-products of the basis."""
    with np.errstate(over="ignore", invalid="ignore"):  # `_norms` names a column that overflows
        return FirstPass(*design.total(_products, "fitting"))


def decompose(
    design: Design, first: FirstPass | None = None, project: Projector | None = None
) -> QRDecomposition:
    """Decompose the design's columns in their order, net of any absorbed effects.

    A wide design passes `project`, to sweep out its dummy instruments as well as the effects.
    """
    layout, first = design.layout, first or first_pass(design)
    norms = _norms(first.products, layout)
    effects = None if project else _fixed_effects(design, first.products)
    working = _WorkingColumns(layout, norms, total_weight=first.products.dense[0, 0])
    for _ in range(_MOST_PASSES):
        recomputed, products = working.recomputed, first.products
        total = partial(_extended_total, design, recomputed)
        if recomputed.size:
            products = total(_products, "fitting")[0]
        coefs = working.on_extended_basis()
        if effects:
            effects, of_levels = _regress_on_effects(design, effects, total, products, coefs)
            coefs[: layout.n_effect_levels] -= of_levels
        elif project:
            coefs[: layout.basis.n_sparse] -= project(products.of_dummies(coefs))
        found = orthogonalise(products.of(coefs), working.accuracy(products, coefs), layout.names)
        working.take_residuals(found)
        if not found.in_doubt.any():
            break
        working.recompute(coefs, found)
    else:
        raise undecidable(np.array(layout.names)[found.in_doubt])

    independent = found.independent
    to_q = found.steps[:, independent] / found.lengths[independent]  # Q = working columns · to_q
    q, still_needed = coefs @ to_q, independent[working.is_recomputed]
    return QRDecomposition(
        design,
        q=np.vstack([q[: len(recomputed)], q[len(recomputed) :][still_needed]]),
        r=working.coordinates(to_q, independent),
        independent=independent,
        norms=norms,
        recomputed=recomputed[:, still_needed],
        effects=effects,
        products=first.products,
        checksum=first.checksum,
        ones=products.of_constant() @ q,
    )


class _WorkingColumns:
    """The columns that are orthogonalised in place of A: A · `transform`, which is triangular.

    At first they are A's columns less their typical values, if a constant is there to absorb those.
    Later, a column that was in doubt is replaced by its residual.
    """

    def __init__(self, layout: Layout, norms: np.ndarray, total_weight: float) -> None:
        count, constant = len(layout.names), layout.basis.n_sparse
        self.coefs, self.transform = layout.basis_coefs.copy(), np.eye(count)
        if layout.intercept:
            self.transform[0, 1:] = -self.coefs[constant, 1:]
        if layout.intercept or layout.effect_sizes:
            self.coefs[constant, int(layout.intercept) :] = 0
        self.is_recomputed = np.zeros(count, dtype=bool)
        self._norms, self._total_weight = norms, total_weight
        self._single_errors = rounding_errors.covariance(layout.rounding)

    @property
    def recomputed(self) -> np.ndarray:
        """The basis coefficients of the columns that are formed row by row."""
        return self.coefs[:, self.is_recomputed]

    def on_extended_basis(self) -> np.ndarray:
        """Return the columns' coefficients on the basis followed by the recomputed columns."""
        selection = np.eye(len(self.is_recomputed))[self.is_recomputed]
        extended = np.vstack([self.coefs, selection])
        extended[: len(self.coefs), self.is_recomputed] = 0
        return extended

    def accuracy(self, products: CrossProducts, coefs: np.ndarray) -> Accuracy:
        """Return how accurately these columns are known, given the errors in the user's own."""
        double = _DOUBLE_ERROR * np.linalg.norm(self.transform * self._norms[:, None], axis=0)
        single = self._single_errors
        if single is not None:
            single = self._total_weight * self.transform.T @ single @ self.transform
        return Accuracy(self._norms, _sizes(products, coefs), double, single)

    def take_residuals(self, found: Orthogonalised) -> None:
        """Let each column that is collinear or in doubt stand for its residual from now on."""
        replaced = ~found.independent
        self.transform[:, replaced] = self.transform @ found.steps[:, replaced]

    def recompute(self, coefs: np.ndarray, found: Orthogonalised) -> None:
        """Have the next pass form the residuals in doubt. Those of collinear columns are zero."""
        on_basis, on_recomputed = np.split(
            coefs @ found.steps[:, found.in_doubt], [len(self.coefs)]
        )
        self.coefs[:, found.in_doubt] = on_basis + self.recomputed @ on_recomputed
        self.coefs[:, ~found.independent & ~found.in_doubt] = 0
        self.is_recomputed = self.is_recomputed & found.independent | found.in_doubt

    def coordinates(self, to_q: np.ndarray, independent: np.ndarray) -> np.ndarray:
        """Return R, the coordinates in Q of the design's own columns."""
        of_working = np.zeros((independent.sum(), len(independent)))
        of_working[:, independent] = np.linalg.inv(to_q[independent])
        # R = of_working · transform⁻¹. In reverse order the system is upper triangular, so NumPy's
        # solver does not pivot. SciPy's triangular one would wake a second BLAS and its threads.
        return np.linalg.solve(self.transform.T[::-1, ::-1], of_working.T[::-1])[::-1].T


def _fixed_effects(design: Design, products: CrossProducts) -> Effects | None:
    if not (count := len(design.layout.effect_sizes)):
        return None
    return solver_for_effects(design, products.sparse.of_sets(range(count)))


def _regress_on_effects(
    design: Design,
    effects: Effects,
    total: Callable[[Any, str], Any],
    products: CrossProducts,
    coefs: np.ndarray,
) -> tuple[Effects, np.ndarray]:
    """Return the solver that succeeded, and these columns' coefficients on the effects."""
    if not isinstance(effects, GradedEffects):
        with_dummies = products.of_dummies(coefs)[: design.layout.n_effect_levels]
        try:
            return effects, effects.coefficients(with_dummies, _sizes(products, coefs))
        except NotSolvedError:
            if not are_uneven(design):
                raise
        effects = graded_solver(design)
    return effects, effects.coefficients(total, coefs)


def _extended_total(
    design: Design, recomputed: np.ndarray, function: Callable[[Block], T], progress_label: str
) -> T:
    return design.total(partial(_on_extended, recomputed, function), progress_label)


def _sizes(products: CrossProducts, coefs: np.ndarray) -> np.ndarray:
    """Return the norm that each column would have if nothing in it cancelled."""
    return np.sqrt(products.diagonal() @ coefs**2)


def _norms(products: CrossProducts, layout: Layout) -> np.ndarray:
    """Return the sizes of the design's columns, or refuse any whose squares overflow."""
    overflowed = ~np.isfinite(products.diagonal())
    if overflowed.any():
        culprits = np.array(layout.names)[layout.basis_coefs[overflowed].any(axis=0)]
        raise InputError(
            f"The squares of {listing(culprits)} overflow double precision. Look for a code for "
            "missing values among them, or change the units."
        )
    return _sizes(products, layout.basis_coefs)


# These run on one block. They are not closures, because Dask must pickle them.


def _on_extended(recomputed: np.ndarray, function: Callable[[Block], Any], block: Block) -> Any:
    return function(_extended(recomputed, block))


def _extended(recomputed: np.ndarray, block: Block) -> Block:
    return block.extended(block.times(recomputed)) if recomputed.size else block


def _products(block: Block) -> tuple[CrossProducts, np.ndarray]:
    return block.cross_products(), _checksum(block)


def _checksum(block: Block) -> np.ndarray:
    columns = [column for column in (block.clusters, block.frequency) if column is not None]
    return np.array([np.abs(block.dense[-1]) @ column for column in columns])


def _with_evidence(mix: np.ndarray, function: Callable[[Block], Any], block: Block) -> Any:
    return function(block), block.dot(block.times(mix)[0]), _checksum(block)


def _nothing(block: Block) -> None:
    return None
