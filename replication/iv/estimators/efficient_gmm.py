"""Two-step and iterated GMM, with the weight matrix S⁻¹ that earlier residuals e₀ give.

The estimate solves X′Z S⁻¹ Z′e = 0. With B = S⁻¹Z′X, H = X′ZB, λ = S⁻¹Z′e and mᵢ = zᵢ e₀ᵢ, row i
moves it through Z′e, through X′Z and through S:

    ψᵢ = B′zᵢ eᵢ + xᵢ (zᵢ′λ) − ½ B′(mᵢ nᵢ′ + nᵢ mᵢ′) λ

Here nᵢ sums m over the rows that may correlate with row i, so that S = Σ mᵢ nᵢ′. S also moves
with the earlier estimate, by F = B′ Σ (zᵢ nᵢ′ + nᵢ zᵢ′) λ xᵢ′. So a row's whole effect is
H⁻¹(ψᵢ + F × its effect on 2SLS) after two steps (Hwang, Kang and Lee 2022), and (H − F)⁻¹ψᵢ at
the fixed point (Hansen and Lee 2021).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design.blocks import Block, CrossProducts
from replication.iv.design.build import Design, build_design
from replication.iv.design.group_ids import positions
from replication.iv.design.size_limits import MAX_COLUMNS
from replication.iv.engine import score_sums
from replication.iv.engine.identification import System, identify
from replication.iv.estimators.tsls import two_stage
from replication.iv.formula.model import Model
from replication.iv.formula.options import Options, estimator, parse_model
from replication.iv.inference import instrument_tests, variance
from replication.iv.inference.fit import Fit
from replication.iv.results.from_fit import issue_warnings, to_iv_result
from replication.iv.results.iv_result import IVResult

_SETTLED = 1e-10  # standard errors
_MOST_ITERATIONS = 1000


@estimator()
def efficient_gmm(
    formula: str, data: Any, *, iterate: bool = False, **options: Unpack[Options]
) -> IVResult:
    """Fit efficient GMM, with MR and conventional standard errors.

    When LATEs differ, its limit depends on the weight matrix and need not be an average of them.
    MR is the spread around it. With `homoskedastic`, the efficient estimate is 2SLS.

    Args:
        iterate: Whether to renew the weight matrix until the estimate settles.

    The other arguments are those of `tsls`.
    """
    if not isinstance(iterate, bool | np.bool_):
        raise InputError(f"iterate is {iterate!r}. Pass True or False.")
    return fit_gmm(parse_model(formula, **options), data, bool(iterate))


def fit_gmm(model: Model, data: Any, iterate: bool) -> IVResult:
    design = build_design(model, data)
    return _fit(design, iterate)


def _fit(design: Design, iterate: bool) -> IVResult:
    model = design.model
    net = identify(design)
    system = net if model.homoskedastic else _with_dummies(net)
    fit, (s, *first_stage) = two_stage(system, *instrument_tests.first_stage_scores(system))
    e = system.residual(fit.beta)
    if not model.homoskedastic:
        fit, e, s = _reweighted(system, s, iterate, reported=slice(-len(net.regressors), None))
    fit = replace(fit, method="Iterated GMM" if iterate else "Two-step GMM")
    j = instrument_tests.j_tests(system, e, s)
    return issue_warnings(
        to_iv_result(net, fit, instrument_tests.instrument_tests(net, j, first_stage))
    )


@dataclass(frozen=True)
class KernelSums:
    """Linear functions of nᵢ, which the rows of a cluster or period share."""

    keys: Any = None
    table: np.ndarray | None = None  #: a row for each key; None if the rows are independent

    def times(self, matrix: np.ndarray) -> "KernelSums":
        return self if self.table is None else KernelSums(self.keys, self.table @ matrix)

    def of(self, block: Block, earlier: np.ndarray, of_z: np.ndarray) -> np.ndarray:
        """Their values in a block, given the same functions of zᵢ."""
        if self.table is not None:
            return self.table[positions(self.keys, block.clusters)].T
        return of_z * (earlier if block.frequency is None else earlier / block.frequency)


def _with_dummies(system: System) -> System:
    """Sweeping effects out would change MR and the iterated estimate, so they are kept."""
    design = system.design
    if any(design.stats.fixed_effects.nested(design.model)):
        raise InputError(
            "Efficient GMM has no weight matrix: S is singular, as an effect in absorb is nested "
            "in the clusters. Use tsls or liml."
        )
    if system.absorbed_rank + system.n_moments > MAX_COLUMNS:
        raise InputError(
            f"Efficient GMM needs a moment for each of the {system.absorbed_rank:,} levels in "
            f"absorb, and may have {MAX_COLUMNS:,} in all. Use tsls or liml."
        )
    return system.with_effects_as_covariates()


def _reweighted(
    system: System, s: np.ndarray, iterate: bool, reported: slice
) -> tuple[Fit, np.ndarray, np.ndarray]:
    """From 2SLS and its S: the fit, its residual and the S that weighted it."""
    z = slice(system.n_moments)
    first = variance.solve(system.x, system.y, system.n_moments, len(system.endogenous))
    # Coefficients are taken on columns whose projections are orthonormal.
    inverse = np.linalg.inv(np.linalg.qr(system.x[z]).R)
    x, beta, earlier = system.x @ inverse, first.beta[:, 0], first.e[:, 0]
    for _ in range(_MOST_ITERATIONS):
        if reason := instrument_tests.why_not_invertible(system, system.outcomes[0], earlier, s):
            raise InputError(f"Efficient GMM has no weight matrix: {reason}. Use tsls or liml.")
        b = np.linalg.solve(s, x[z])
        h = x[z].T @ b
        step = np.linalg.solve(h, b.T @ earlier[z])
        beta, e = beta + inverse @ step, earlier - x @ step
        if not iterate or step @ h @ step < _SETTLED**2:
            break
        earlier = e
        (s,) = score_sums.covariances(system.qr, [score_sums.moment_score(system.qr, z, e)])
    else:
        raise InputError(
            f"Iterated GMM did not settle in {_MOST_ITERATIONS:,} steps. Pass iterate=False."
        )

    in_z = np.eye(len(e), system.n_moments)
    z_lambda = in_z @ np.linalg.solve(s, e[z])
    neighbours, slope = _slope_of_s(system, x, earlier, z_lambda)
    f = b.T @ slope
    bread = inverse[reported] @ np.linalg.inv(h - f if iterate else h)
    through_2sls = bread @ f @ np.linalg.solve(inverse, first.influence) * (not iterate)
    on_z, on_u = np.hsplit(through_2sls, [system.n_moments])
    columns = np.column_stack([e, earlier, z_lambda, first.e_hat])
    terms = [in_z @ b @ bread.T, x @ bread.T, in_z @ on_z.T, first.u @ on_u.T]
    neighbours = neighbours.times(np.column_stack([z_lambda[z], b @ bread.T]))
    rows = partial(_scores, neighbours, system.qr.q @ np.array(terms))
    score = score_sums.Score(columns, rows, np.eye(len(bread)))
    (robust,) = score_sums.covariances(system.qr, [score])
    conventional = inverse[reported] @ np.linalg.solve(h, inverse[reported].T)
    return Fit("GMM", beta[reported], robust, conventional, unscaled=conventional), e, s


def _slope_of_s(
    system: System, x: np.ndarray, earlier: np.ndarray, z_lambda: np.ndarray
) -> tuple[KernelSums, np.ndarray]:
    """The nᵢ, and Σ (zᵢ nᵢ′ + nᵢ zᵢ′) λ xᵢ′."""
    qr, z = system.qr, slice(system.n_moments)
    neighbours, second = KernelSums(), None
    if system.design.model.groups:
        times_x = replace(score_sums.moment_score(qr, z, z_lambda), basis_coefs=qr.q @ x)
        scores = [score_sums.moment_score(qr, z, earlier), times_x]
        keys, (m, sums) = score_sums.group_sums(qr, scores)
        n = score_sums.kernel_sums(system.design, keys, m)
        neighbours, second = KernelSums(pd.Index(keys), n), n.T @ sums
    columns = qr.q @ np.column_stack([earlier, z_lambda])
    sum_up = partial(_weighted, neighbours.times(z_lambda[z, None]), columns)
    first = qr.q[:, z].T @ qr.total(sum_up, "variances").times(qr.q @ x)
    return neighbours, first + (first if second is None else second)


def _weighted(n_lambda: KernelSums, columns: np.ndarray, block: Block) -> CrossProducts:
    earlier, z_lambda = block.times(columns)
    return block.weighted_products(n_lambda.of(block, earlier, z_lambda[None])[0])


def _scores(neighbours: KernelSums, terms: np.ndarray, block: Block, values: np.ndarray) -> Block:
    """Each row's whole effect. `terms` load B′z and x, and the z and u of 2SLS's score, each
    already times H⁻¹ or (H − F)⁻¹."""
    e, earlier, z_lambda, e_hat = values
    n = neighbours.of(block, earlier, z_lambda[None])
    alone = neighbours.table is None  # then nᵢ is a multiple of mᵢ, and ψ's two halves are equal
    on_b_z = e - n[0] * earlier / (1 if alone else 2)
    effect = block.weighted_sum_of_products(terms, np.array([on_b_z, z_lambda, earlier, e_hat]))
    return Block(effect if alone else effect - n[1:] * (earlier * z_lambda / 2))
