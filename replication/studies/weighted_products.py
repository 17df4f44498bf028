"""Find the simulation's weighted cross-products from a table of the weights' totals.

A row's dummies put it in a *group*, and its other columns, such as two ages, give it a *level*
h = (1, those columns). Within group g the columns are z = M_g h, so

    Σᵢ wᵢ zᵢ zᵢ′ = Σ_g M_g (Σ_h W_gh h h′) M_g′,

where W_gh is the total weight of the rows in that group and at that level. A row then costs one
addition, and not a product for each pair of columns. This holds for any columns, but pays only
while groups × levels is not many times the number of rows.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mr2sls.design.group_ids import downcast, group_ids, one_row_each


@dataclass(frozen=True)
class WeightTable:
    """The parts of that formula which are the same in every draw."""

    cell: np.ndarray  #: each row's place in the table W, read group by group
    squares: np.ndarray  #: levels × the distinct entries of h h′
    products: np.ndarray  #: groups × those entries × what each adds to z z′

    @classmethod
    def of(cls, columns: np.ndarray, basis_coefs: np.ndarray) -> "WeightTable":
        """Prepare for z = `columns` · `basis_coefs`, where `columns` is rows × columns."""
        dummy = ((columns == 0) | (columns == 1)).all(axis=0)
        group, dummies = _distinct_rows(columns[:, dummy])
        level, others = _distinct_rows(columns[:, ~dummy])
        centre = others.mean(axis=0)  # so that squares lose no digits
        h = np.column_stack([np.ones(len(others)), others - centre])

        m = np.empty((len(dummies), h.shape[1], basis_coefs.shape[1]))  # each M_g′
        m[:, 0] = dummies @ basis_coefs[dummy] + centre @ basis_coefs[~dummy]
        m[:, 1:] = basis_coefs[~dummy]
        left, right = np.triu_indices(h.shape[1])
        products = m[:, left, :, None] * m[:, right, None, :]
        products[:, left < right] += products[:, left < right].mT
        # In few bytes, so that it stays in the processor's cache.
        cell = downcast(group * len(h) + level, len(dummies) * len(h))
        return cls(cell, h[:, left] * h[:, right], products)

    def cross_products(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return Σ w z z′ for each draw and each set of weights.

        `rows` is draws × size, and `weights` is draws × sets × size.
        """
        (draws, sets, _), (groups, _, width, _) = weights.shape, self.products.shape
        cells = groups * len(self.squares)
        places = (self.cell.take(rows) + cells * np.arange(draws)[:, None]).ravel()
        tables = (np.bincount(places, w.ravel(), draws * cells) for w in weights.swapaxes(0, 1))
        sums = np.stack([table.reshape(draws, groups, -1) @ self.squares for table in tables], 1)
        total = sums.reshape(draws * sets, -1) @ self.products.reshape(-1, width * width)
        return total.reshape(draws, sets, width, width)


def _distinct_rows(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a number for each row, and the distinct rows that the numbers stand for."""
    ids = group_ids([np.zeros(len(columns), np.intp), *(pd.factorize(c)[0] for c in columns.T)])
    return ids, columns[one_row_each(ids)]
