"""Find the rank, least-squares fits and leverages of many sparse columns X, from X′X alone.

The columns are scaled to length one. They come in *exclusive sets*, such as the dummies of one
factor, within which no two share a row. The largest set, X₁, is therefore orthonormal, and is
eliminated exactly. For the other columns, X₂, that leaves the Schur complement

    S = X₂′X₂ − L′L,        L = X₁′X₂.

S is block diagonal, with a block for each connected group of columns, such as the effects of one
court. Each block is factorised by pivoted Cholesky.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from mr2sls.design.group_ids import downcast
from mr2sls.errors import InputError

#: This bounds the size of one group, or the root of the sum of several groups' squared sizes. A
#: matrix of that order takes 0.5 GB.
MAX_CONNECTED = 8000
#: In a matrix whose diagonal is at most 1, a smaller pivot is zero but for rounding.
PIVOT_TOLERANCE = 1e-10
#: Groups smaller than this are factorised together, which saves Python's time.
_PACKED = 64
_CHUNK_NUMBERS = 2**22
#: If more than this share of its entries is filled, BLAS on a dense copy beats a sparse product.
_FILLED = 0.04


@dataclass(frozen=True)
class _Group:
    """Columns that are connected to each other, and orthogonal to all the rest."""

    largest: slice  #: Where its columns are in X₁.
    others: slice  #: Where its columns are in X₂.
    link: Any  #: Its block of L.
    root: np.ndarray  #: Times its transpose, this is a generalised inverse of its block of S.

    @cached_property
    def _link_times_root(self) -> np.ndarray | None:
        fits = self.link.shape[0] * self.root.shape[1] <= 8 * _CHUNK_NUMBERS
        return dense_if_filled(self.link) @ self.root if fits else None

    def link_times_root(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows of `link @ root`, which is kept unless it is too large."""
        whole = self._link_times_root
        return self.link[rows] @ self.root if whole is None else whole[rows]


class _Entries(NamedTuple):
    """Entries of a sparse matrix, in which those of one row are next to each other."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class SparseSpan:
    """The span of sparse columns. `exclusive_sets` numbers each one's set, with -1 for none."""

    def __init__(self, cross_products: Any, exclusive_sets: np.ndarray) -> None:
        #: Each column's inverse norm, or 0 if it is empty.
        self.scale = inverse_norms(cross_products.diagonal())
        scaling = sparse.diags_array(self.scale, shape=cross_products.shape)
        scaled = sparse.csr_array(scaling @ cross_products @ scaling)
        present = self.scale > 0
        sizes = np.bincount(exclusive_sets[present & (exclusive_sets >= 0)], minlength=1)
        #: It marks the columns of X₁.
        self.in_largest = present & (exclusive_sets == sizes.argmax())
        in_others = present & ~self.in_largest
        group_of = _connected_groups(scaled, in_others)
        #: These are the columns of X₁ and of X₂, group by group, and each column's place in them.
        self._largest = _sorted_by_group(self.in_largest, group_of)
        self._others = _sorted_by_group(in_others, group_of)
        self._place = np.zeros(len(present), dtype=np.intp)
        self._place[self._largest] = np.arange(len(self._largest))
        self._place[self._others] = np.arange(len(self._others))
        self._link = scaled[self._largest][:, self._others]
        #: Each column's share that the columns before it leave unexplained, or 0 if collinear.
        self.pivots = self.in_largest.astype(float)
        self._groups = self._factorise(scaled[self._others][:, self._others], group_of)
        self.rank = int(np.count_nonzero(self.pivots))
        #: Each column's group, or -1 if it is connected to no column of X₂.
        has_group = present & np.isin(group_of, group_of[self._others])
        self.group_of = np.where(has_group, group_of, -1).astype(np.int32)

    def _factorise(self, among_others: Any, group_of: np.ndarray) -> dict[int, _Group]:
        """Factorise each group's block of S, given X₂′X₂, and record the pivots."""
        groups, of_largest, of_others = {}, group_of[self._largest], group_of[self._others]
        for number in np.unique(of_others):
            largest, others = _run_of(number, of_largest), _run_of(number, of_others)
            link = self._link[largest, others]
            root, pivots = inverse_root(_schur_complement(among_others[others, others], link))
            self.pivots[self._others[others]] = pivots
            groups[number] = _Group(largest, others, link, root)
        return groups

    def coefficients(self, products: np.ndarray) -> np.ndarray:
        """Return the least-squares coefficients of columns A, from X′A."""
        solution = products * self.scale[:, None]
        others = solution[self._others] - self._link.T @ solution[self._largest]
        for group in self._groups.values():
            others[group.others] = group.root @ (group.root.T @ others[group.others])
        solution[self._others] = others
        solution[self._largest] -= self._link @ others
        return solution * self.scale[:, None]

    def group_sizes(self) -> np.ndarray:
        """Return the number of columns in each group."""
        return np.bincount(self.group_of[self.group_of >= 0])

    def root_width(self, columns: np.ndarray) -> int:
        """Return the most columns that `root` can have for these rows."""
        numbers = set(self.group_of[columns].tolist()) - {-1}
        return sum(self._groups[number].root.shape[1] for number in numbers)

    def root(self, columns: np.ndarray) -> np.ndarray:
        """Return these rows of E, where XE is an orthonormal basis of what X₂ adds to X₁.

        Columns of E that are zero in these rows may be left out.
        """
        pieces = [np.zeros((len(columns), 0))]
        group_of, place = self.group_of[columns], self._place[columns]
        for number in np.unique(group_of[group_of >= 0]):
            group, in_group = self._groups[number], group_of == number
            largest, others = (
                in_group & self.in_largest[columns],
                in_group & ~self.in_largest[columns],
            )
            piece = np.zeros((len(columns), group.root.shape[1]))
            piece[others] = group.root[place[others] - group.others.start]
            piece[largest] = -group.link_times_root(place[largest] - group.largest.start)
            is_large = piece.size > _CHUNK_NUMBERS // 16  # then looking for zeros costs too much
            pieces.append(piece if is_large else piece[:, piece.any(axis=0)])
        return np.hstack(pieces) * self.scale[columns, None]

    def roots(self) -> Iterator[tuple[np.ndarray, Iterator[np.ndarray]]]:
        """Yield all of E: each group's columns of X, and its rows of E a few columns at a time."""

        def pieces(group: _Group, scale: np.ndarray) -> Iterator[np.ndarray]:
            step = max(min(_CHUNK_NUMBERS // len(scale), 4 * _PACKED), 1)
            for start in range(0, group.root.shape[1], step):
                root = np.ascontiguousarray(group.root[:, start : start + step])
                through_link = [dense_if_filled(group.link[c]) @ -root for c in _chunks(group.link)]
                yield np.vstack([*through_link, root]) * scale[:, None]

        for group in self._groups.values():
            columns = np.r_[self._largest[group.largest], self._others[group.others]]
            yield columns, pieces(group, self.scale[columns])

    def leverages(self, rows: Any) -> np.ndarray:
        """Return x′(X′X)⁻x for each of the sparse `rows`.

        Let a be a row's entry in X₁, l that column's row of L, and r its entries in X₂. Then its
        leverage is a² + (r − al)′S⁻(r − al) = a²(1 + l′S⁻l) + r′S⁻r − 2a l′S⁻r. So a row costs a
        few look-ups, however large S is.
        """
        a, place_of_a, others = self._split_entries(rows)
        group_of = self.group_of[others.columns]
        l_s_l = np.zeros(len(self._largest) + 1)  # a row with no entry in X₁ looks up the last
        terms = np.zeros(len(others.rows))
        for number, group in self._groups.items():
            run = _run_of(number, group_of)
            i, r = others.rows[run], others.values[run]
            entries = _Entries(i, self._place[others.columns[run]] - group.others.start, r)
            inverse = group.root @ group.root.T
            l_s_l[group.largest], l_s = _through_link(
                group.link, inverse, place_of_a[i] - group.largest.start, entries.columns
            )
            terms[run] = r * (_quadratic_terms(entries, inverse) - 2 * a[i] * l_s)
        return a**2 * (1 + l_s_l[place_of_a]) + np.bincount(others.rows, terms, len(a))

    def _split_entries(self, rows: Any) -> tuple[np.ndarray, np.ndarray, _Entries]:
        """Return each row's scaled entry in X₁ and its place there, and those in X₂ by group."""
        entries, count = rows.tocoo(), rows.shape[0]
        row, column, value = entries.row, entries.col, entries.data * self.scale[entries.col]
        in_largest = self.in_largest[column]
        a, place = np.zeros(count), np.full(count, -1)
        a[row[in_largest]] = value[in_largest]
        place[row[in_largest]] = self._place[column[in_largest]]
        others = _sorted_by_group(~in_largest & (value != 0), self.group_of[column])
        return a, place, _Entries(row[others], column[others], value[others])


def inverse_norms(squares: np.ndarray) -> np.ndarray:
    """Return one over the root of each column's sum of squares, or 0 if the column is empty."""
    return (squares > 0) / np.sqrt(np.where(squares > 0, squares, 1))


def pivoted_cholesky(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return U and an order, such that U′U is the reordered matrix. The matrix is overwritten.

    U has as many rows as the matrix has rank. Its entries below the diagonal are not zeroed.
    """
    if matrix.diagonal().max(initial=0) <= tolerance:  # LAPACK never tests the first pivot
        return matrix[:0], np.arange(len(matrix))
    factor, order, rank, _ = linalg.lapack.dpstrf(matrix.T, tol=tolerance, overwrite_a=True)
    return factor[:rank], order - 1


def _sorted_by_group(marked: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """Return the marked positions, group by group."""
    return np.flatnonzero(marked)[np.argsort(group_of[marked], kind="stable")]


def _run_of(number: int, sorted_groups: np.ndarray) -> slice:
    """Return where one group lies in a sorted array of group numbers."""
    return slice(*sorted_groups.searchsorted([number, number + 1]))


def _quadratic_terms(entries: _Entries, inverse: np.ndarray) -> np.ndarray:
    """Return a number for each entry rⱼ, such that a row's Σ rⱼ × number is r′ · inverse · r."""
    i, j, r = entries
    sums = r * inverse[j, j]
    for gap in range(1, len(i)):
        if not len(pairs := np.flatnonzero(i[gap:] == i[:-gap])):
            break
        sums[pairs] += 2 * r[pairs + gap] * inverse[j[pairs], j[pairs + gap]]
    return sums


def _through_link(
    link: Any, inverse: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the diagonal of L S⁻ L′, and the entries of L S⁻ in these rows and columns.

    L S⁻ is formed in chunks. An entry whose row is not one of L's is zero.
    """
    diagonal, entries = np.zeros(link.shape[0]), np.zeros(len(rows))
    for chunk in _chunks(link):
        part = link[chunk]
        solved = dense_if_filled(part) @ inverse
        diagonal[chunk] = part.multiply(solved).sum(axis=1)
        inside = np.flatnonzero((rows >= chunk.start) & (rows < chunk.stop))
        entries[inside] = solved[rows[inside] - chunk.start, columns[inside]]
    return diagonal, entries


def _connected_groups(scaled: Any, in_others: np.ndarray) -> np.ndarray:
    """Give each column a group number, such that columns in different groups are orthogonal."""
    if not in_others.any():
        return np.zeros(len(in_others), dtype=np.int32)
    count, component = csgraph.connected_components(scaled, connection="strong")
    sizes = np.bincount(component[in_others], minlength=count)
    if np.linalg.norm(sizes) > MAX_CONNECTED:
        raise InputError(
            "Apart from the largest categorical variable, the instruments and fixed effects have "
            f"{sizes.sum():,} dummies, and {sizes.max():,} of them are connected to each other by "
            "shared rows. This needs more work than the limit, which is one group of "
            f"{MAX_CONNECTED:,}. Merge categories, or fit parts of the data separately."
        )
    small = sizes < _PACKED
    packed, alone = np.cumsum(sizes * small) // _PACKED, len(in_others) + np.arange(count)
    number = np.unique(np.where(small, packed, alone), return_inverse=True)[1]
    return downcast(number, count)[component]


def _schur_complement(among_others: Any, link: Any) -> np.ndarray:
    """Return one group's X₂′X₂ − L′L as a dense matrix."""
    schur = among_others.toarray()
    for chunk in _chunks(link) if _is_filled(link) else [slice(None)]:
        part = dense_if_filled(link[chunk])
        product = part.T @ part
        schur -= product.toarray() if sparse.issparse(product) else product
    return schur


def inverse_root(schur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a root of a generalised inverse of the matrix, and each column's pivot."""
    factor, order = pivoted_cholesky(schur, PIVOT_TOLERANCE)
    rank = len(factor)
    root, pivots = np.zeros((len(order), rank)), np.zeros(len(order))
    if rank:
        pivots[order[:rank]] = factor.diagonal() ** 2
        root[order[:rank]] = np.triu(linalg.lapack.dtrtri(factor[:, :rank], overwrite_c=True)[0])
    return root, pivots


def _chunks(link: Any) -> list[slice]:
    """Divide the rows into chunks that are small enough to hold as dense arrays."""
    count, step = link.shape[0], max(_CHUNK_NUMBERS // link.shape[1], 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _is_filled(matrix: Any) -> bool:
    return matrix.nnz > _FILLED * matrix.shape[0] * matrix.shape[1]


def dense_if_filled(matrix: Any) -> Any:
    """Return a sparse matrix as it is, or as an array if products with that are quicker."""
    return matrix.toarray() if _is_filled(matrix) else matrix
