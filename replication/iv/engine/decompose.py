"""A QR decomposition of the design, A = QR, from passes over its rows.

Everything downstream works with the small R and with the orthonormal Q, so it never meets the
user's units. Q is not stored: its columns are basis_coefs on the blocks' basis.

Cross-products lose twice the digits that a QR decomposition would. So a column that is nearly
a combination of earlier ones (a year and its square) is *recomputed*: its residual is formed
row by row as a new basis column, and the pass is repeated. The same step tells an exactly
collinear column from a nearly collinear one. Most designs need one pass.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from replication.errors import InputError, listing
from replication.iv.design import rounding_errors
from replication.iv.design.blocks import Block, CrossProducts
from replication.iv.design.build import Design
from replication.iv.engine.absorb import FixedEffects

T = TypeVar("T")
FirstPass = tuple[CrossProducts, np.ndarray]  #: the products of the basis, and the checksum

#: A column is recomputed if cross-products would magnify its rounding error more than this.
_MOST_MAGNIFICATION = 1e5
#: A column is collinear if its residual is below this share of its own norm, ...
COLLINEAR = 1e-11
#: ... or of the norm of the terms that cancel in it, where it is mere rounding (a larger
#: share for terms in single precision), ...
_CANCELLED = 1e-13
#: ... provided that it is below this share of its own norm. Otherwise nobody can tell.
_UNDECIDABLE = 1e-4
_CROSS_PRODUCT_ERROR = 1e-13
_MOST_PASSES = 25
_UNCHANGED = 1e-10


@dataclass(frozen=True)
class QRDecomposition:
    design: Design
    q: np.ndarray  #: basis_coefs of the orthonormal columns, on the basis and then `recomputed`
    r: np.ndarray  #: coordinates in Q of every column, collinear ones too; in echelon form
    independent: np.ndarray  #: for each column, whether it gave a column of Q
    norms: np.ndarray  #: of the columns as the user gave them
    recomputed: np.ndarray  #: basis_coefs of the residuals that extend each block
    effects: FixedEffects | None
    products: CrossProducts  #: of the basis, from the first pass
    checksum: np.ndarray  #: of what the products do not show: the clusters and the frequencies
    ones: np.ndarray  #: coordinates in Q of the constant's projection
    verify: bool = False  #: whether each pass must show that the data are still those of the fit

    @property
    def total_weight(self) -> float:
        return float(self.products.dense[0, 0])

    @property
    def q_on_basis(self) -> np.ndarray:
        """Loadings of the orthonormal columns on the basis alone."""
        size = len(self.recomputed)
        return self.q[:size] + self.recomputed @ self.q[size:]

    def total(self, function: Callable[[Block], T], stage: str) -> T:
        """A pass over blocks on which `q` can be evaluated."""
        extended = partial(_on_extended, self.recomputed, function)
        if not self.verify:
            return self.design.total(extended, stage)
        # A combination of all the columns, each on its own scale, moves if any value does.
        sizes = np.sqrt(self.products.diagonal())
        mix = np.cos(np.arange(len(sizes)))[:, None] / np.where(sizes > 0, sizes, np.inf)[:, None]
        found = self.design.total(partial(_with_evidence, mix, extended), stage)
        if found is None or not (
            np.all(np.abs(found[1] - self.products.times(mix)[:, 0]) <= _UNCHANGED * sizes)
            and np.allclose(found[2], self.checksum, _UNCHANGED, 0)
        ):
            raise InputError("The data have changed since the fit. Fit the model again.")
        return found[0]


def first_pass(design: Design) -> FirstPass:
    with np.errstate(over="ignore", invalid="ignore"):  # `_norms` names the column
        return design.total(_products, "fitting")


def decompose(
    design: Design,
    first: FirstPass | None = None,
    sweep: Callable[[np.ndarray], np.ndarray] | None = None,
) -> QRDecomposition:
    """Columns are taken in order, with any absorbed effects swept out of them.

    `sweep` takes out more than the effects. From columns' products with the sparse basis, it gives
    the basis_coefs of their projections.
    """
    layout = design.layout
    count, absorbed = len(layout.names), layout.n_effect_levels
    # The working columns are A·mix; `basis_coefs` writes them in the basis.
    basis_coefs, mix = layout.basis_coefs.copy(), np.eye(count)
    if layout.intercept:
        mix[0, 1:] = -basis_coefs[layout.basis.n_sparse, 1:]
    if layout.intercept or absorbed:
        basis_coefs[layout.basis.n_sparse, int(layout.intercept) :] = 0
    explicit = np.zeros(count, dtype=bool)
    first, effects = first or first_pass(design), None
    norms = _norms(first[0], layout.basis_coefs, layout.names)
    stored = rounding_errors.covariance(layout.rounding)

    for _ in range(_MOST_PASSES):
        recomputed, products = basis_coefs[:, explicit], first[0]
        if recomputed.size:
            products = design.total(partial(_on_extended, recomputed, _products), "fitting")[0]
        current = np.vstack([np.where(explicit, 0, basis_coefs), np.eye(count)[explicit]])
        if sweep:
            cells = layout.basis.n_sparse
            current[:cells] -= sweep(products.times(current)[:cells])
        elif absorbed:
            effects = effects or FixedEffects(
                products.sparse[:absorbed, :absorbed], layout.effect_sizes
            )
            current[:absorbed] -= effects.coefficients(
                products.times(current)[:absorbed], _sizes(products, current)
            )
        steps, lengths, doubtful = _orthogonalise(
            products.of(current),
            sizes=_sizes(products, current),
            errors=_CANCELLED * np.linalg.norm(mix * norms[:, None], axis=0),
            stored=None if stored is None else first[0].dense[0, 0] * mix.T @ stored @ mix,
            norms=norms,
            names=layout.names,
        )
        kept = lengths > 0
        mix[:, ~kept] = mix @ steps[:, ~kept]
        if not doubtful.any():
            break
        residuals = current @ steps[:, doubtful]
        basis_coefs[:, doubtful] = (
            residuals[: len(basis_coefs)] + recomputed @ residuals[len(basis_coefs) :]
        )
        basis_coefs[:, ~kept & ~doubtful] = 0
        explicit = explicit & kept | doubtful
    else:
        raise _undecidable(np.array(layout.names)[doubtful])

    normalised = steps[:, kept] / lengths[kept]
    r = np.zeros((kept.sum(), count))
    r[:, kept] = np.linalg.inv(normalised[kept])
    # R·mix⁻¹ by substitution: reversed, mix′ is upper triangular, so the solver does not pivot.
    # SciPy's triangular solver would wake a second BLAS, whose threads contend with NumPy's.
    r = np.linalg.solve(mix.T[::-1, ::-1], r.T[::-1])[::-1].T
    used = np.concatenate([np.ones(len(basis_coefs), dtype=bool), kept[explicit]])
    constant = np.eye(len(current), 1, -layout.basis.n_sparse)
    ones = products.times(constant)[:, 0] @ current @ normalised
    q, recomputed = current[used] @ normalised, recomputed[:, kept[explicit]]
    return QRDecomposition(design, q, r, kept, norms, recomputed, effects, *first, ones)


def _orthogonalise(
    gram: np.ndarray,
    sizes: np.ndarray,
    errors: np.ndarray,
    stored: np.ndarray | None,
    norms: np.ndarray,
    names: list[str],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gram-Schmidt on a cross-product matrix.

    Returns the combinations that give each column's residual on the kept columns before it, the
    residuals' lengths (zero if not kept), and which columns must be recomputed before they can
    be judged. `errors` are the columns' own rounding, and `stored` the cross-products of that in
    the data.
    """
    count = len(gram)
    steps, lengths, doubtful = np.eye(count), np.zeros(count), np.zeros(count, dtype=bool)
    directions, rank = np.zeros((count, count)), 0
    for j in range(count):
        earlier = directions[:rank, :j]
        projection = earlier @ gram[j, :j]
        steps[:j, j] = -projection @ earlier
        step = steps[: j + 1, j]
        square = gram[j, j] - projection @ projection
        summed = np.sum((step * sizes[: j + 1]) ** 2)
        rounding = float(np.linalg.norm(step * errors[: j + 1]))
        if stored is not None:
            rounding += abs(step @ stored[: j + 1, : j + 1] @ step) ** 0.5
        negligible = max(COLLINEAR * norms[j], min(rounding, _UNDECIDABLE * norms[j]))
        if abs(square) + _CROSS_PRODUCT_ERROR * summed <= negligible**2:
            continue
        if square * _MOST_MAGNIFICATION < summed:
            doubtful[j] = True
            continue
        if square <= rounding**2:
            raise _undecidable([names[j]])
        lengths[j] = np.sqrt(square)
        directions[rank, : j + 1] = step / lengths[j]
        rank += 1
    return steps, lengths, doubtful


def _undecidable(names: Iterable[str]) -> InputError:
    return InputError(
        f"The data's precision cannot tell whether {listing(names)} is collinear with the columns "
        "before it. Centre any variable that is far from zero before taking its powers."
    )


def _on_extended(recomputed: np.ndarray, function: Callable[[Block], Any], block: Block) -> Any:
    return function(block.extended(block.times(recomputed)) if recomputed.size else block)


def _products(block: Block) -> tuple[CrossProducts, np.ndarray]:
    return block.cross_products(), _checksum(block)


def _checksum(block: Block) -> np.ndarray:
    marks = [each for each in (block.clusters, block.frequency) if each is not None]
    return np.array([np.abs(block.dense[-1]) @ each for each in marks])


def _with_evidence(mix: np.ndarray, function: Callable[[Block], Any], block: Block) -> Any:
    return function(block), block.dot(block.times(mix)[0]), _checksum(block)


def _sizes(products: CrossProducts, basis_coefs: np.ndarray) -> np.ndarray:
    """The norm that each column would have if nothing in it cancelled."""
    return np.sqrt(products.diagonal() @ basis_coefs**2)


def _norms(products: CrossProducts, basis_coefs: np.ndarray, names: list[str]) -> np.ndarray:
    overflowed = ~np.isfinite(products.diagonal())
    if overflowed.any():
        culprits = np.array(names)[basis_coefs[overflowed].any(axis=0)]
        raise InputError(
            f"The squares of {listing(culprits)} overflow double precision. Look for a code for "
            "missing values among them, or change the units."
        )
    return _sizes(products, basis_coefs)
