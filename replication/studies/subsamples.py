"""Fit 2SLS to many subsamples at once for the simulation, with the formulas that `tsls` uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import build_design
from mr2sls.engine.identification import identify
from mr2sls.errors import InputError
from mr2sls.formula.options import parse_model
from mr2sls.inference import quadratic_forms, variance
from replication.studies.weighted_products import WeightTable

STATISTICS = ("rho", "se_c", "se_mr", "j_p", "f")


@dataclass(frozen=True)
class Population:
    """A design with one endogenous regressor and several outcomes, held as Q and R."""

    q: np.ndarray  #: rows × orthonormal columns
    x: np.ndarray
    y: np.ndarray
    covariates: int
    moments: int
    table: WeightTable  #: of the first `moments` columns of Q

    @classmethod
    def of(cls, right_side: str, outcomes: Sequence[str], data: pd.DataFrame) -> "Population":
        models = [parse_model(f"{outcome} ~ {right_side}") for outcome in outcomes]
        model = replace(models[0], outcomes=tuple(model.outcomes[0] for model in models))
        system = identify(build_design(model, data))
        if len(system.endogenous) != 1:
            raise InputError("Subsample fits need one endogenous regressor. Change the formula.")
        qr, exogenous = system.qr, np.concatenate([system.covariates, system.instruments])
        basis_coefs = system.design.layout.basis_coefs[:, exogenous]
        q = qr.collect(lambda block: block.times(qr.q))
        z = np.hstack(system.design.partition.map(lambda block: block.times(basis_coefs)))
        table = WeightTable.of(z.T, np.linalg.inv(qr.r[: system.n_moments, exogenous]))
        return cls(q.T.copy(), system.x, system.y, len(system.covariates), system.n_moments, table)

    def fit(self, rows: np.ndarray) -> np.ndarray:
        """Return STATISTICS for each draw of `rows` (draws × size), for each outcome.

        A degenerate draw, in which columns are collinear, gives NaN.
        """
        results = np.full((len(rows), self.y.shape[1], len(STATISTICS)), np.nan)
        q = self.q.take(rows, axis=0)
        # By halves, because BLAS's symmetric routine takes twice as long on so few columns.
        gram = np.concatenate([half.mT @ q for half in np.array_split(q, 2, axis=-1)], axis=-2)
        sound = ~quadratic_forms.is_singular(gram)
        if not sound.any():
            return results
        if not sound.all():
            rows, q, gram = rows[sound], q[sound], gram[sound]

        # Orthonormal in the population is nearly so in a draw, so Cholesky loses nothing.
        root = np.linalg.cholesky(gram).mT
        basis = np.linalg.inv(root)  # each draw's orthonormal columns, as coefficients on Q
        x, count, outcomes = root @ self.x, self.moments, self.y.shape[1]
        solution = variance.solve(x, root @ self.y, count, n_endogenous=1)

        # The last coefficient's influence reads z through one combination of its columns. With
        # that combination in the place of z, two moments give both of its variances.
        on_z, on_u = np.split(solution.influence[:, -1:], [count], axis=-1)
        wanted = basis @ np.concatenate([solution.u, solution.e, solution.e_hat], axis=-1)
        values = Block(q.mT).times(np.concatenate([basis[..., :count] @ on_z.mT, wanted], axis=-1))
        combination, residuals, e_hat = np.split(values, [1, 2 + outcomes], axis=-2)
        u, e = residuals[:, :1], residuals[:, 1:]
        moments = variance.moments(Block(combination[:, None]), e, e_hat, u[:, None]).dense
        omega = np.vecdot(moments[..., :, None, :], moments[..., None, :, :])
        influence = np.concatenate([np.ones_like(on_u), on_u], axis=-1)
        robust, conventional = variance.covariances(influence[:, None], omega, n_conventional=1)

        # F needs Σ u² z z′, and J needs Σ e² z z′.
        z, excluded = basis[:, None, :count, :count], slice(self.covariates, count)
        weighted = z.mT @ self.table.cross_products(rows, residuals**2) @ z
        first_stage = weighted[:, 0, excluded, excluded]
        j = quadratic_forms.wald(solution.e.mT[..., :count], weighted[:, 1:])
        statistics = np.broadcast_arrays(
            solution.beta[:, -1],
            np.sqrt(conventional[..., 0, 0]),
            np.sqrt(robust[..., 0, 0]),
            quadratic_forms.chi_squared_pvalue(j, count - self.covariates - 1),
            quadratic_forms.first_stage_f(x[:, excluded, -1], first_stage)[:, None],
        )
        results[sound] = np.stack(statistics, axis=-1)
        return results
