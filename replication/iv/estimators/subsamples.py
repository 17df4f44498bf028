"""Many 2SLS fits at once, on subsamples of one data set, with the formulas that `tsls` uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design.blocks import Block
from replication.iv.design.build import build_design
from replication.iv.engine.identification import identify
from replication.iv.formula.options import parse_model
from replication.iv.inference import diagnostics, variance

STATISTICS = ("rho", "se_c", "se_mr", "j_p", "f")


@dataclass(frozen=True)
class Population:
    """A design with one endogenous regressor and several outcomes, held as Q and R."""

    q: np.ndarray  #: rows × orthonormal columns
    x: np.ndarray
    y: np.ndarray
    covariates: int
    moments: int

    @classmethod
    def of(cls, right_side: str, outcomes: Sequence[str], data: pd.DataFrame) -> "Population":
        models = [parse_model(f"{outcome} ~ {right_side}") for outcome in outcomes]
        model = replace(models[0], outcomes=tuple(model.outcomes[0] for model in models))
        system = identify(build_design(model, data))
        if len(system.endogenous) != 1:
            raise InputError("Subsample fits need one endogenous regressor. Change the formula.")
        # Lists add by joining, so this pass collects the blocks.
        blocks = system.parts.total(lambda block: [block.times(system.parts.q).T], "collecting")
        q = np.ascontiguousarray(np.concatenate(blocks))
        return cls(q, system.x, system.y, len(system.covariates), system.moments)

    def fit(self, rows: np.ndarray) -> np.ndarray:
        """STATISTICS for each draw of `rows` (draws × size), as draws × outcomes × statistics.

        A degenerate draw, in which columns are collinear, gives NaN.
        """
        results = np.full((len(rows), self.y.shape[1], len(STATISTICS)), np.nan)
        block = Block(self.q.take(rows, axis=0).mT)
        gram = block.cross_products().dense
        if not (sound := ~diagnostics.is_singular(gram)).all():
            block, gram = Block(block.dense[sound]), gram[sound]

        # Orthonormal in the population is nearly so in a draw, so Cholesky loses nothing.
        root = np.linalg.cholesky(gram).mT
        x, count, outcomes = root @ self.x, self.moments, self.y.shape[1]
        solution = variance.solve(x, root @ self.y, count, endogenous=1)
        instruments = np.broadcast_to(np.eye(root.shape[-1], count), (*root.shape[:-1], count))
        wanted = np.concatenate([instruments, solution.u, solution.e, solution.e_hat], axis=-1)
        values = block.times(np.linalg.solve(root, wanted))
        z, u, e, e_hat = np.split(values, np.cumsum([count, 1, outcomes]), axis=-2)

        # One outcome at a time, which keeps the moments in the processor's cache.
        moments = (variance.moments(Block(z), e[:, k], e_hat[:, k], u) for k in range(outcomes))
        omega = np.stack([block.cross_products().dense for block in moments], axis=1)
        robust, conventional = variance.covariances(solution.influence[:, None, -1:], omega, count)
        j = diagnostics.wald(solution.e.mT[..., :count], omega[..., :count, :count])
        excluded = slice(self.covariates, count)
        first_stage = Block(z[:, excluded]).scaled(u[:, 0]).cross_products().dense
        statistics = np.broadcast_arrays(
            solution.beta[:, -1],
            np.sqrt(conventional[..., 0, 0]),
            np.sqrt(robust[..., 0, 0]),
            diagnostics.chi_squared_pvalue(j, count - self.covariates - 1),
            diagnostics.first_stage_f(x[:, excluded, -1], first_stage)[:, None],
        )
        results[sound] = np.stack(statistics, axis=-1)
        return results
