"""Multiply and invert stacks of small matrices, whose first axis runs over clusters.

NumPy calls BLAS or LAPACK once for each matrix in a stack. With a million matrices of one row, that
would take nearly all the time, so the smallest sizes go another way.
"""

from typing import NamedTuple

import numpy as np

#: An eigenvalue that should lie between 0 and 1 counts as zero below this.
ZERO_EIGENVALUE = 1e-9
#: A matrix whose eigenvalues are above this is safely invertible.
SAFE_EIGENVALUE = 1e-3
_LARGEST_BY_ELIMINATION = 4


class Inverses(NamedTuple):
    """The pseudo-inverses of a stack of symmetric matrices, and what those matrices annihilate."""

    matrices: np.ndarray
    singular: np.ndarray  #: The positions in the stack of the matrices that are singular.
    null_spaces: np.ndarray  #: For each of those, the projection on its null space.
    least: np.ndarray  #: For each matrix, a lower bound on its eigenvalues that are not zero.

    @property
    def nullities(self) -> np.ndarray:
        """The number of zero eigenvalues of each matrix in the stack."""
        counts = np.zeros(len(self.matrices))
        counts[self.singular] = np.einsum("gii->g", self.null_spaces).round()
        return counts


def times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a @ b. `b` is a stack too, or one matrix for the whole stack."""
    count, height, inner = a.shape
    if b.ndim == 2:
        return (b.T @ a.reshape(count * height, inner).T).T.reshape(count, height, b.shape[1])
    if sorted([height, inner, b.shape[2]])[1] <= 2:
        return np.einsum("gij,gjk->gik", a, b)
    return np.ascontiguousarray(a) @ np.ascontiguousarray(b)


def inverses_of_identity_less(loss: np.ndarray) -> Inverses:
    """Invert I − `loss`."""
    identity, least = np.eye(loss.shape[1]), 1 - np.sqrt(np.einsum("gij,gij->g", loss, loss))
    doubtful = np.flatnonzero(least < SAFE_EIGENVALUE)
    matrices = identity - loss
    values, vectors = np.linalg.eigh(matrices[doubtful])
    is_zero = values <= ZERO_EIGENVALUE
    least[doubtful] = values.min(axis=1, where=~is_zero, initial=1)
    matrices[doubtful] = identity
    inverses = _inverses(matrices)
    inverses[doubtful] = vectors / np.where(is_zero, np.inf, values)[:, None] @ vectors.mT
    singular = is_zero.any(axis=1)
    null_vectors = (vectors * is_zero[:, None])[singular]
    return Inverses(inverses, doubtful[singular], null_vectors @ null_vectors.mT, least)


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices. The smallest go by Gauss-Jordan steps, in place."""
    if matrices.shape[1] > _LARGEST_BY_ELIMINATION:
        return np.linalg.inv(matrices)
    for j in range(matrices.shape[1]):
        pivots, matrices[:, j, j] = matrices[:, j, j].copy(), 1
        matrices[:, j] /= pivots[:, None]
        for i in set(range(matrices.shape[1])) - {j}:
            multiples, matrices[:, i, j] = matrices[:, i, j].copy(), 0
            matrices[:, i] -= multiples[:, None] * matrices[:, j]
    return matrices
