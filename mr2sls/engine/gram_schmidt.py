"""Orthogonalise columns from their cross-products, and judge which of them are collinear."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mr2sls.errors import InputError, listing

#: A column is collinear if its residual is below this share of its norm.
COLLINEAR = 1e-11
#: It is also collinear if rounding explains its residual, provided that the residual is below this
#: share of its norm. Above it, nobody can tell.
_UNDECIDABLE = 1e-4
#: A column is in doubt if cross-products would magnify its rounding error more than this.
_MOST_MAGNIFICATION = 1e5
#: This is the relative error of a cross-product.
_CROSS_PRODUCT_ERROR = 1e-13


class Accuracy(NamedTuple):
    """How large each column is, and how accurately it is known."""

    norms: np.ndarray  #: The norms of the columns as the user gave them.
    sizes: np.ndarray  #: The norms that they would have if nothing in them cancelled.
    double_errors: np.ndarray  #: The norms of their errors from double precision.
    single_errors: np.ndarray | None  #: The cross-products of their errors from single precision.


class Orthogonalised(NamedTuple):
    """Each column's residual on the independent columns before it."""

    steps: np.ndarray  #: The residuals are the columns times this upper triangular matrix.
    lengths: np.ndarray  #: Their norms, with zero for a column that is collinear or in doubt.
    in_doubt: np.ndarray  #: The columns that cross-products are too inaccurate to judge.

    @property
    def independent(self) -> np.ndarray:
        return self.lengths > 0


def orthogonalise(gram: np.ndarray, accuracy: Accuracy, names: list[str]) -> Orthogonalised:
    """Apply Gram-Schmidt to the columns whose cross-products are `gram`, in their order."""
    count = len(gram)
    steps, lengths, in_doubt = np.eye(count), np.zeros(count), np.zeros(count, dtype=bool)
    directions, rank = np.zeros((count, count)), 0  # the orthonormal columns so far, one a row
    for j in range(count):
        earlier = directions[:rank, :j]
        projection = earlier @ gram[j, :j]
        steps[:j, j] = -projection @ earlier
        step = steps[: j + 1, j]
        squared_length = gram[j, j] - projection @ projection
        squared_terms = np.sum((step * accuracy.sizes[: j + 1]) ** 2)
        rounding, norm = _rounding(step, accuracy), accuracy.norms[j]
        negligible = max(COLLINEAR * norm, min(rounding, _UNDECIDABLE * norm))
        if abs(squared_length) + _CROSS_PRODUCT_ERROR * squared_terms <= negligible**2:
            continue  # it is collinear
        if squared_length * _MOST_MAGNIFICATION < squared_terms:
            in_doubt[j] = True
            continue
        if squared_length <= rounding**2:
            raise undecidable([names[j]])
        lengths[j] = np.sqrt(squared_length)
        directions[rank, : j + 1] = step / lengths[j]
        rank += 1
    return Orthogonalised(steps, lengths, in_doubt)


def arbitrary_weights(count: int) -> np.ndarray:
    """Return fixed weights with no pattern, for one combination that tests many columns at once."""
    return np.cos(np.arange(count))


def undecidable(names: Iterable[str]) -> InputError:
    """Return the error for columns whose residuals may be real or may be rounding."""
    return InputError(
        f"At the data's precision, mr2sls cannot tell whether {listing(names)} is collinear with "
        "the columns before it. Centre any variable that is far from zero before taking its "
        "powers."
    )


def _rounding(step: np.ndarray, accuracy: Accuracy) -> float:
    """Return the norm of the rounding error in this combination of the first columns."""
    used = slice(len(step))
    error = float(np.linalg.norm(step * accuracy.double_errors[used]))
    if accuracy.single_errors is not None:
        error += abs(step @ accuracy.single_errors[used, used] @ step) ** 0.5
    return error
