"""The span of many sparse columns X, from X′X alone: its rank, least squares and leverages.

Columns are in *sets*, such as the dummies of one factor, within which no two share a row. The
largest layer is eliminated exactly. The other columns fall into connected groups, such as the
effects of one court, and each group's Schur complement is factorised by pivoted Cholesky.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from replication.errors import InputError

#: The size of one group, or the root of the sum of several groups' squares: 0.5 GB a copy.
MAX_CONNECTED = 8000
_PIVOT_TOLERANCE = 1e-10  # of a matrix whose diagonal is at most 1
_PACKED = 64  # smaller groups are factorised together, which saves Python's time
_CHUNK_NUMBERS = 2**22
#: Above this share of entries, BLAS on a dense copy beats a sparse product.
_FILLED = 0.04


@dataclass(frozen=True)
class _Group:
    main: slice
    rest: slice
    link: Any  #: X′X, main × rest
    root: np.ndarray  #: times its transpose, a generalised inverse of the Schur complement

    @cached_property
    def main_root(self) -> np.ndarray | None:
        """`link` times `root`, unless that is too large to keep."""
        fits = self.link.shape[0] * self.root.shape[1] <= 8 * _CHUNK_NUMBERS
        return _operand(self.link) @ self.root if fits else None


class SparseSpan:
    def __init__(self, cross_products: Any, exclusive_sets: np.ndarray) -> None:
        """`exclusive_sets` numbers each column's layer, or is -1 for a column that is in none."""
        totals = cross_products.diagonal()
        present = totals > 0
        #: Each column's inverse norm, or 0 if it is empty.
        self.scale = present / np.sqrt(np.where(present, totals, 1))
        unit = sparse.diags_array(self.scale, shape=cross_products.shape)
        unit = sparse.csr_array(unit @ cross_products @ unit)
        largest = np.bincount(exclusive_sets[present & (exclusive_sets >= 0)], minlength=1).argmax()
        #: Which columns are in the largest layer.
        self.is_main = present & (exclusive_sets == largest)
        is_rest = present & ~self.is_main
        group = _groups(unit, is_rest)
        self._main, self._rest = (
            np.flatnonzero(own)[np.argsort(group[own], kind="stable")]
            for own in (self.is_main, is_rest)
        )
        self._place = np.zeros(len(exclusive_sets), dtype=np.intp)
        self._place[self._main], self._place[self._rest] = map(
            np.arange, (len(self._main), len(self._rest))
        )
        self._link, own = (unit[rows][:, self._rest] for rows in (self._main, self._rest))
        #: Each column's share that the columns before it leave unexplained; 0 if it is collinear.
        self.pivots = self.is_main.astype(float)
        self._parts: dict[int, _Group] = {}
        mains, rests = group[self._main], group[self._rest]
        for number in np.unique(rests):
            main, rest = (slice(*own.searchsorted([number, number + 1])) for own in (mains, rests))
            link = self._link[main, rest]
            root, self.pivots[self._rest[rest]] = _inverse_root(_schur(own[rest, rest], link))
            self._parts[number] = _Group(main, rest, link, root)
        self.rank = int(np.count_nonzero(self.pivots))
        #: Each column's group, or -1 if its row of `root` is zero.
        self.groups = np.where(present & np.isin(group, rests), group, -1).astype(np.int32)

    def coefficients(self, products: np.ndarray) -> np.ndarray:
        """Least-squares coefficients for the columns A that have X′A = `products`."""
        target = products * self.scale[:, None]
        rest = target[self._rest] - self._link.T @ target[self._main]
        for part in self._parts.values():
            rest[part.rest] = part.root @ (part.root.T @ rest[part.rest])
        target[self._rest] = rest
        target[self._main] -= self._link @ rest
        return target * self.scale[:, None]

    def width(self, columns: np.ndarray) -> int:
        """The most columns that their `root` can have."""
        groups = set(self.groups[columns].tolist()) - {-1}
        return sum(self._parts[number].root.shape[1] for number in groups)

    def root(self, columns: np.ndarray) -> np.ndarray:
        """These rows of E, where XE is orthonormal and spans what the largest layer does not."""
        pieces = [np.zeros((len(columns), 0))]
        groups = self.groups[columns]
        for number in np.unique(groups[groups >= 0]):
            part, place = self._parts[number], self._place[columns]
            main, rest = ((groups == number) & (self.is_main[columns] == b) for b in (True, False))
            piece, cells = (
                np.zeros((len(columns), part.root.shape[1])),
                place[main] - part.main.start,
            )
            piece[rest] = part.root[place[rest] - part.rest.start]
            known = part.main_root
            piece[main] = -(part.link[cells] @ part.root if known is None else known[cells])
            pieces.append(
                piece if piece.size > _CHUNK_NUMBERS // 16 else piece[:, piece.any(axis=0)]
            )
        return np.hstack(pieces) * self.scale[columns, None]

    def leverages(self, rows: Any) -> np.ndarray:
        """x′(X′X)⁻x for each of the sparse `rows`.

        With a its entry in the largest layer, l that cell's link and r its other entries, it is
        a² + (r − al)′S⁻(r − al). So a row costs a few look-ups, however large S is.
        """
        entries, count = rows.tocoo(), rows.shape[0]
        row, column, value = entries.row, entries.col, entries.data * self.scale[entries.col]
        main = self.is_main[column]
        a, cell = np.zeros(count), np.full(count, -1)
        a[row[main]], cell[row[main]] = value[main], self._place[column[main]]
        rest = np.flatnonzero(~main & (value != 0))
        rest = rest[np.argsort(self.groups[column[rest]], kind="stable")]
        row, group, column, value = row[rest], self.groups[column[rest]], column[rest], value[rest]
        terms, of_cell = np.zeros(len(row)), np.zeros(len(self._main) + 1)
        for number, part in self._parts.items():
            own = slice(*group.searchsorted([number, number + 1]))
            i, j, r = row[own], self._place[column[own]] - part.rest.start, value[own]
            inverse, cells = part.root @ part.root.T, cell[i] - part.main.start
            sums = r * inverse[j, j]
            for gap in range(1, len(i)):  # a row's entries are next to each other
                if not len(pairs := np.flatnonzero(i[gap:] == i[:-gap])):
                    break
                sums[pairs] += 2 * r[pairs + gap] * inverse[j[pairs], j[pairs + gap]]
            for chunk in _chunks(part.link):
                link = part.link[chunk]
                solved = _operand(link) @ inverse
                of_cell[part.main][chunk] = link.multiply(solved).sum(axis=1)
                inside = np.flatnonzero((cells >= chunk.start) & (cells < chunk.stop))
                sums[inside] -= 2 * a[i[inside]] * solved[cells[inside] - chunk.start, j[inside]]
            terms[own] = r * sums
        return a**2 * (1 + of_cell[cell]) + np.bincount(row, terms, count)


def pivoted_cholesky(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """U, with a row for each unit of rank, and the order of the columns. It overwrites `matrix`."""
    if matrix.diagonal().max(initial=0) <= tolerance:  # LAPACK never tests the first pivot
        return matrix[:0], np.arange(len(matrix))
    factor, order, rank, _ = linalg.lapack.dpstrf(matrix.T, tol=tolerance, overwrite_a=True)
    return factor[:rank], order - 1


def _groups(unit: Any, is_rest: np.ndarray) -> np.ndarray:
    """A number for each column, such that columns with different numbers are orthogonal."""
    if not is_rest.any():
        return np.zeros(len(is_rest), dtype=np.int32)
    count, component = csgraph.connected_components(unit, connection="strong")
    sizes = np.bincount(component[is_rest], minlength=count)
    if np.linalg.norm(sizes) > MAX_CONNECTED:
        raise InputError(
            f"Besides the largest factor, {sizes.max():,} dummies of the instruments and effects "
            f"are connected to each other, of {sizes.sum():,} in all, which is more work than the "
            f"limit of {MAX_CONNECTED:,} in one group. Merge categories, or fit parts of the data "
            "apart."
        )
    small = sizes < _PACKED
    number = np.where(small, np.cumsum(sizes * small) // _PACKED, len(is_rest) + np.arange(count))
    number = np.unique(number, return_inverse=True)[1]
    return number.astype(np.min_scalar_type(-count))[component]


def _schur(own: Any, link: Any) -> np.ndarray:
    schur = own.toarray()
    for chunk in _chunks(link) if _is_filled(link) else [slice(None)]:
        piece = _operand(link[chunk])
        product = piece.T @ piece
        schur -= product.toarray() if sparse.issparse(product) else product
    return schur


def _inverse_root(schur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    factor, order = pivoted_cholesky(schur, _PIVOT_TOLERANCE)
    rank = len(factor)
    root, pivots = np.zeros((len(order), rank)), np.zeros(len(order))
    if rank:
        pivots[order[:rank]] = factor.diagonal() ** 2
        root[order[:rank]] = np.triu(linalg.lapack.dtrtri(factor[:, :rank], overwrite_c=True)[0])
    return root, pivots


def _chunks(link: Any) -> list[slice]:
    count, step = link.shape[0], max(_CHUNK_NUMBERS // link.shape[1], 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _is_filled(matrix: Any) -> bool:
    return matrix.nnz > _FILLED * matrix.shape[0] * matrix.shape[1]


def _operand(matrix: Any) -> Any:
    return matrix.toarray() if _is_filled(matrix) else matrix
