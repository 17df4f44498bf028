"""Let the jackknife refit the absorbed effects whenever it deletes a cluster.

Sweeping an effect out once is exact only if it is nested in the clusters. So each effect is treated
in one of three ways:

- Nested effects stay swept out.
- If the largest effect has more levels than those together, it stays swept out in their place, and
  `CrossingEffect` corrects each cluster's rows for it.
- Any other effect becomes a set of dense covariates.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mr2sls.design.group_ids import group_ids, nesting, one_row_each, outer_groups
from mr2sls.engine.decompose import QRDecomposition
from mr2sls.engine.effects.absorb import FixedEffects
from mr2sls.engine.effects.graded_effects import GradedEffects
from mr2sls.engine.sparse_span import inverse_norms, inverse_root

#: The correction for a cell is inaccurate if the rest of its level has a smaller share of weight.
_LEAST_LEFT = 1e-7


class Cells(NamedTuple):
    """The cells of some clusters. A cell holds the rows of one cluster that share a level."""

    clusters: np.ndarray  #: Each cell's cluster, as a position among those clusters.
    levels: np.ndarray
    #: These are cells × columns: each column's product with the level's dummy of length one, over
    #: the share of the level's weight that is outside the cell.
    sums: np.ndarray
    inaccurate: np.ndarray  #: The clusters that have nearly all of a level's weight, but not all.


@dataclass(frozen=True)
class CrossingEffect:
    """An effect that is swept out, although some of its levels lie in several clusters."""

    codes: np.ndarray  #: The level of each row that is used.
    level_weights: np.ndarray
    level_rows: np.ndarray  #: How many rows each level has.

    def correct(
        self, values: np.ndarray, root_weights: np.ndarray, rows: Any, clusters: np.ndarray | None
    ) -> Cells:
        """Multiply each cluster's values by (I − P)^(−1/2) in place, and return the cells.

        P is the cluster's block of the projection on the effect. Within a cell that has a share f
        of its level's weight, this divides the mean by √(1 − f). `values` is columns × `rows`.
        `clusters` has a code for each of those, or is None if each is a cluster of its own.
        """
        levels, positions = self.codes[rows], np.arange(len(root_weights))
        cell_of = positions if clusters is None else group_ids([clusters, levels])
        clusters = positions if clusters is None else clusters
        dummies = sparse.csr_array((root_weights, cell_of, np.arange(len(cell_of) + 1)))
        example, weights = one_row_each(cell_of), np.bincount(cell_of, root_weights**2)
        level_weights = self.level_weights[levels[example]]
        left = 1 - weights / level_weights
        is_whole = left < _LEAST_LEFT
        left[is_whole] = np.inf  # the whole level goes, and its sums are zero
        n_rows = np.bincount(cell_of, root_weights > 0)[is_whole]
        inaccurate = example[is_whole][n_rows < self.level_rows[levels[example[is_whole]]]]
        sums = np.array([column @ dummies for column in values])
        values += (sums * ((left**-0.5 - 1) / weights)).take(cell_of, axis=1) * root_weights
        sums /= left * level_weights**0.5
        return Cells(clusters[example], levels[example], sums.T, clusters[inaccurate])


@dataclass(frozen=True)
class RefittedEffects:
    """How the absorbed effects are treated, for one way of grouping the rows."""

    qr: QRDecomposition
    is_swept: np.ndarray  #: It marks the effects that stay swept out.
    crossing: CrossingEffect | None

    @classmethod
    def of(cls, qr: QRDecomposition, clusters: np.ndarray | None) -> "RefittedEffects":
        """Choose the treatment. `clusters` has each row's code, or is None if rows are deleted."""
        rows, sizes = qr.design.partition, np.array(qr.design.layout.effect_sizes, dtype=int)
        codes = [rows.used(rows.codes[effect]) for effect in qr.design.model.absorbed]
        is_nested = np.zeros(len(sizes), dtype=bool)
        if clusters is not None:
            is_nested[:] = [
                outer_groups(c, clusters, n) is not None for c, n in zip(codes, sizes, strict=True)
            ]
        if sizes[is_nested].sum() >= sizes.max(initial=0):
            return cls(qr, is_nested, None)
        is_largest = np.arange(len(sizes)) == sizes.argmax()
        levels, weights = codes[sizes.argmax()], qr.products.sparse.squares[sizes.argmax()]
        return cls(qr, is_largest, CrossingEffect(levels, weights, np.bincount(levels)))

    @property
    def have_closed_form(self) -> bool:
        """Whether cross-products are accurate enough for the levels that become covariates."""
        return not (self.n_dense and isinstance(self.qr.effects, GradedEffects))

    @property
    def n_dense(self) -> int:
        """The number of levels that become covariates."""
        return int(np.sum(self.qr.design.layout.effect_sizes, where=~self.is_swept))

    def dense_columns(self) -> np.ndarray:
        """Return orthonormal columns that span those levels, net of the effects that are swept.

        They are coefficients on the same basis as Q's.
        """
        if not self.n_dense:
            return np.zeros((len(self.qr.q), 0))
        coefs, gram = self._net_of_swept()
        return coefs @ inverse_root(gram)[0]

    def local_ranks(self, parts: np.ndarray) -> np.ndarray:
        """Return for each part the rank of those levels that lie in it alone, net of the swept.

        `parts` has the code of each row's cluster.
        """
        design, ranks = self.qr.design, np.zeros(parts.max() + 1, dtype=int)
        homes = [ranks[:0]]
        for j in np.flatnonzero(~self.is_swept):
            codes = design.partition.used(design.partition.codes[design.model.absorbed[j]])
            found = nesting(codes, parts, design.layout.effect_sizes[j])
            found.outer_group[codes[found.strays]] = -1
            homes.append(found.outer_group)
        home = np.concatenate(homes)
        if (home >= 0).any():
            gram = self._net_of_swept()[1]
            for part in np.unique(home[home >= 0]):
                ranks[part] = inverse_root(gram[np.ix_(home == part, home == part)])[0].shape[1]
        return ranks

    def _net_of_swept(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals of those levels' dummies of length one, and their cross-products."""
        qr, sizes = self.qr, np.array(self.qr.design.layout.effect_sizes, dtype=int)
        coefs = np.zeros((len(qr.q), self.n_dense))
        level_is_swept = np.repeat(self.is_swept, sizes)
        swept, dense = np.flatnonzero(level_is_swept), np.flatnonzero(~level_is_swept)
        products = qr.products.sparse.matrix
        among_dense, across = products[dense][:, dense], products[swept][:, dense]
        scale = inverse_norms(among_dense.diagonal())
        solver = FixedEffects(qr.products.sparse.of_sets(np.flatnonzero(self.is_swept)))
        coefs[dense] = np.diag(scale)
        coefs[swept] = -solver.coefficients(across.toarray() * scale, np.ones(len(dense)))
        return coefs, scale[:, None] * (among_dense @ coefs[dense] + across.T @ coefs[swept])
