"""2SLS with every dummy as a column, and its jackknife as a loop, in arithmetic of 150 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd

from tests.hard_designs.designs import COVARIATES, INSTRUMENTS

DIGITS, ZERO = 150, Decimal("1e-90")


def inverse(gram):
    """Return a generalised inverse, by sweeping, and its rank. A dependent column gets zeros."""
    swept, kept = gram.copy(), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        pivot, column = swept[j, j], swept[j].copy()
        if pivot > ZERO * gram[j, j] and pivot > ZERO:
            touched = np.flatnonzero(column)
            swept[np.ix_(touched, touched)] -= np.outer(column[touched], column[touched] / pivot)
            swept[j] = swept[:, j] = column / pivot
            swept[j, j], kept[j] = -1 / pivot, True
    return -swept * np.outer(kept, kept), int(kept.sum())


class Exact:
    """The fit on all the rows."""

    def __init__(self, design):
        data, as_decimals = design.data, np.vectorize(Decimal, otypes=[object])
        self.dummies = np.hstack([pd.get_dummies(data[name]) for name in design.effects])
        self.weights = as_decimals(data["w"].to_numpy())[:, None]
        self.columns = as_decimals(data[[*COVARIATES, *INSTRUMENTS, "d", "y"]].to_numpy())
        with localcontext(prec=DIGITS):
            everything = np.ones(len(data), dtype=bool)
            swept, self.rank = self._net_of_effects(everything)
            beta, self._first_stage = self._two_stage(swept, everything)
            self._row_weights = self._weights_in_ols(swept, everything)
            self.params = beta.astype(float)
            self.residuals = (swept[:, -1] - swept[:, [0, 1, -2]] @ beta).astype(float)

    def _sums(self, values, kept):
        """Return F′W times the values, over the kept rows."""
        weighted = values * self.weights
        return np.array([weighted[rows & kept].sum(axis=0) + Decimal() for rows in self.dummies.T])

    def _net_of_effects(self, kept):
        solver, rank = inverse(self._sums(self.dummies.astype(int), kept))
        coefs = solver @ self._sums(self.columns, kept)
        return self.columns - np.array([coefs[row].sum(axis=0) for row in self.dummies]), rank

    def _two_stage(self, swept, kept):
        """Return the coefficients, with NaN for any that is not determined, and the first stage."""
        gram = swept[kept].T @ (swept * self.weights)[kept]
        first_stage = inverse(gram[:-2, :-2])[0] @ gram[:-2, [0, 1, -2]]
        normal = first_stage.T @ gram[:-2, :-2] @ first_stage
        solver, rank = inverse(normal)
        is_lost = [inverse(np.delete(np.delete(normal, j, 0), j, 1))[1] == rank for j in range(3)]
        return np.where(
            is_lost, Decimal("nan"), solver @ first_stage.T @ gram[:-2, -1]
        ), first_stage

    def _weights_in_ols(self, swept, kept):
        """Return each weighted error's part in each coefficient of OLS on the whole sample's X̂."""
        x_hat = swept[:, :-2] @ self._first_stage * np.sqrt(self.weights) * kept[:, None]
        return x_hat @ inverse(x_hat.T @ x_hat)[0]

    def jackknife(self, parts):
        """Return the estimates without each part, the adjusted standard errors, and their df."""
        estimates, forms = [], []
        with localcontext(prec=DIGITS):
            for kept in (parts != part for part in np.unique(parts)):
                swept = self._net_of_effects(kept)[0]
                estimates.append(self._two_stage(swept, kept)[0])
                forms.append(self._weights_in_ols(swept, kept) - self._row_weights)
        estimates, forms = np.array(estimates, dtype=float), np.array(forms, dtype=float)
        gram = np.einsum("gij,hij->jgh", forms, forms)
        trace, whole = np.einsum("jgg->j", gram), np.sum(self._row_weights.astype(float) ** 2, 0)
        errors = np.sqrt(np.sum((estimates - self.params) ** 2, axis=0) * whole / trace)
        df = np.where(np.isnan(errors), np.nan, trace**2 / np.sum(gram**2, axis=(1, 2)))
        return estimates, errors, df
