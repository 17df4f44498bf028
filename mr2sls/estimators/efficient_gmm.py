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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mr2sls.design.blocks.block import Block, CrossProducts
from mr2sls.design.build import Design, build_design
from mr2sls.design.sample.levels import positions_in
from mr2sls.design.size_limits import MAX_COLUMNS
from mr2sls.engine import moment_sums
from mr2sls.engine.dependence import kernel_sums
from mr2sls.engine.identification import System, identify
from mr2sls.errors import InputError
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.estimators.tsls import two_stage
from mr2sls.formula.model import Model
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference import instrument_tests, variance
from mr2sls.inference.fit import Fit
from mr2sls.results.from_fit import to_iv_result
from mr2sls.results.iv_result import IVResult
from mr2sls.results.remarks.issuing import issue_warnings

#: The iteration ends at a step of less than so many standard errors.
_SETTLED = 1e-10
_MOST_ITERATIONS = 1000


@like_tsls()
def efficient_gmm(
    formula: str,
    data: Any,
    *,
    iterate: bool = False,
    cluster: Names = None,
    weights: str | None = None,
    absorb: Names = None,
    subset: str | None = None,
    frequency: str | None = None,
    time: str | None = None,
    bandwidth: int | None = None,
    homoskedastic: bool = False,
    keep_singletons: bool = False,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> IVResult:
    """Fit the two-step or iterated generalised method of moments (GMM).

    The result has multiple-LATEs-robust (MR) and conventional standard errors. If the instruments
    identify different local average treatment effects (LATEs), the value that GMM estimates depends
    on the weight matrix, and may not be an average of the LATEs. The MR standard error measures the
    sampling variation around that value. With ``homoskedastic=True``, the estimate is the same as
    2SLS.

    Give at most one of ``cluster``, ``time`` and ``homoskedastic``. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        iterate: Whether to update the weight matrix until the estimate converges. The default gives
            two-step GMM.

    Returns:
        An ``IVResult`` with the estimates, both kinds of standard error, the J tests and the
        first-stage F.

    Raises:
        InputError: If the formula, the data or an option cannot be used. Also if the weight matrix
            is singular, which happens with too few clusters, a dummy for one row, or an absorbed
            fixed effect that is nested in the clusters.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import efficient_gmm
        >>> fit = efficient_gmm("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.277 (0.038)
    """
    if not isinstance(iterate, bool | np.bool_):
        raise InputError(f"iterate is {iterate!r}. Pass True or False.")
    model = parse_model(formula, **options_among(locals()))
    return fit_gmm(model, data, bool(iterate))


def fit_gmm(model: Model, data: Any, iterate: bool) -> IVResult:
    """Fit efficient GMM to a model that has been parsed already."""
    design = build_design(model, data)
    return issue_warnings(design.run_passes(partial(_fit, design, iterate)))


def _fit(design: Design, iterate: bool) -> IVResult:
    model, reported = design.model, identify(design)
    system = reported if model.homoskedastic else _with_effects_as_moments(reported)
    fit, s = two_stage(system, measured=reported)
    e, reliability = system.residual(fit.beta), fit.reliability
    if not model.homoskedastic:
        fit, e, s = _reweighted(system, s, iterate, slice(-len(reported.regressors), None))
    fit = replace(
        fit, method="Iterated GMM" if iterate else "Two-step GMM", reliability=reliability
    )
    return to_iv_result(reported, fit, instrument_tests.j_tests(system, e, s))


@dataclass(frozen=True)
class _KernelSums:
    """The vectors nᵢ, or linear functions of them. The rows of a cluster or period share one."""

    codes: Any = None  #: An index of the clusters or periods.
    table: np.ndarray | None = None  #: It has a row for each code, or is None for independent rows.

    def times(self, matrix: np.ndarray) -> "_KernelSums":
        """Return the functions nᵢ′ · matrix."""
        return self if self.table is None else _KernelSums(self.codes, self.table @ matrix)

    def in_block(self, block: Block, e0: np.ndarray, of_z: np.ndarray) -> np.ndarray:
        """Return the values for a block's rows. Independent rows need the same functions of zᵢ."""
        if self.table is not None:
            return self.table[positions_in(self.codes, block.clusters)].T
        return of_z * (e0 if block.frequency is None else e0 / block.frequency)


def _with_effects_as_moments(system: System) -> System:
    """Keep absorbed effects as covariates. Sweeping them out would change MR and iterated GMM."""
    design = system.design
    if any(design.stats.fixed_effects.nested(design.model)):
        raise InputError(
            "Efficient GMM has no weight matrix: the covariance of the moments is singular, as an "
            "effect in absorb is nested in the clusters. Use tsls or liml."
        )
    if system.absorbed_rank + system.n_moments > MAX_COLUMNS:
        raise InputError(
            f"Efficient GMM needs a moment for each of the {system.absorbed_rank:,} levels in "
            f"absorb, but the limit is {MAX_COLUMNS:,} moments in total. Use tsls or liml."
        )
    return system.with_effects_as_covariates()


class _Step(NamedTuple):
    """The last step of GMM, in the names of this module's formulas."""

    beta: np.ndarray
    e: np.ndarray  #: The residual after the step.
    e0: np.ndarray  #: The residual before it, which gave S.
    s: np.ndarray
    b: np.ndarray
    h: np.ndarray


def _reweighted(
    system: System, s: np.ndarray, iterate: bool, reported: slice
) -> tuple[Fit, np.ndarray, np.ndarray]:
    """Go from 2SLS, whose S is given, to GMM. Return the fit, its residual and its last S."""
    z = slice(system.n_moments)
    first = variance.solve(system.x, system.y, system.n_moments, len(system.endogenous))
    # The work is done on x = X · to_beta, whose projection on Z is orthonormal.
    to_beta = np.linalg.inv(np.linalg.qr(system.x[z]).R)
    x = system.x @ to_beta
    beta, e, e0, s, b, h = _take_steps(system, x, to_beta, first, s, iterate)

    in_z = np.eye(len(e), system.n_moments)
    z_lambda = in_z @ np.linalg.solve(s, e[z])
    n, slope = _slope_of_s(system, x, e0, z_lambda)
    f = b.T @ slope
    bread = to_beta[reported] @ np.linalg.inv(h - f if iterate else h)
    through_2sls = bread @ f @ np.linalg.solve(to_beta, first.influence) * (not iterate)
    on_z, on_u = np.hsplit(through_2sls, [system.n_moments])

    # A row's effect is the sum of these four terms, each times a column that `_scores` builds.
    terms = [in_z @ b @ bread.T, x @ bread.T, in_z @ on_z.T, first.u @ on_u.T]
    n = n.times(np.column_stack([z_lambda[z], b @ bread.T]))
    rows = partial(_scores, n, system.qr.q @ np.array(terms))
    columns = np.column_stack([e, e0, z_lambda, first.e_hat])
    (robust,) = moment_sums.meats(system.qr, [moment_sums.Moments(columns, rows)])
    conventional = to_beta[reported] @ np.linalg.solve(h, to_beta[reported].T)
    return Fit("GMM", beta[reported], robust, conventional, conventional, None), e, s


def _take_steps(
    system: System,
    x: np.ndarray,
    to_beta: np.ndarray,
    first: variance.Solution,
    s: np.ndarray,
    iterate: bool,
) -> _Step:
    """Take one step from 2SLS, or with `iterate`, renew S and step until the estimate settles."""
    z, beta, e0 = slice(system.n_moments), first.beta[:, 0], first.e[:, 0]
    for _ in range(_MOST_ITERATIONS):
        if reason := instrument_tests.why_not_invertible(system, system.outcomes[0], e0, s):
            raise InputError(f"Efficient GMM has no weight matrix: {reason}. Use tsls or liml.")
        b = np.linalg.solve(s, x[z])
        h = x[z].T @ b
        step = np.linalg.solve(h, b.T @ e0[z])
        beta, e = beta + to_beta @ step, e0 - x @ step
        if not iterate or step @ h @ step < _SETTLED**2:
            return _Step(beta, e, e0, s, b, h)
        e0 = e
        (s,) = moment_sums.meats(system.qr, [moment_sums.q_times_residual(system.qr, z, e)])
    raise InputError(
        f"Iterated GMM did not settle in {_MOST_ITERATIONS:,} steps. Pass iterate=False."
    )


def _slope_of_s(
    system: System, x: np.ndarray, e0: np.ndarray, z_lambda: np.ndarray
) -> tuple[_KernelSums, np.ndarray]:
    """Return the nᵢ, and Σ (zᵢ nᵢ′ + nᵢ zᵢ′) λ xᵢ′. For independent rows, its halves are equal."""
    qr, z = system.qr, slice(system.n_moments)
    n, second_half = _KernelSums(), None
    if system.design.model.groups:
        x_z_lambda = moment_sums.of_z(qr, x, z_lambda[:, None], moment_sums.times_residual)
        scores = [moment_sums.q_times_residual(qr, z, e0), x_z_lambda]
        totals = moment_sums.sum_moments(qr, scores, by_cell=True)
        (codes, m), (_, sums) = (total.table() for total in totals)
        table = kernel_sums(system.design, codes, m)
        n, second_half = _KernelSums(pd.Index(codes), table), table.T @ sums
    columns = qr.q @ np.column_stack([e0, z_lambda])
    products = qr.total(
        partial(_weighted_products, n.times(z_lambda[z, None]), columns), "variances"
    )
    first_half = qr.q[:, z].T @ products.times(qr.q @ x)
    return n, first_half + (first_half if second_half is None else second_half)


def _weighted_products(n_lambda: _KernelSums, columns: np.ndarray, block: Block) -> CrossProducts:
    """Return the basis's cross-products with each row weighted by nᵢ′λ."""
    e0, z_lambda = block.times(columns)
    return block.weighted_products(n_lambda.in_block(block, e0, z_lambda[None])[0])


def _scores(n: _KernelSums, terms: np.ndarray, block: Block, values: np.ndarray) -> Block:
    """Return each row's whole effect on the estimate.

    `terms` are the basis coefficients of B′z and x, and of the z and u in the score of 2SLS. `n`
    gives nᵢ′λ and then B′nᵢ. All but nᵢ′λ are already multiplied by H⁻¹ or (H − F)⁻¹.
    """
    e, e0, z_lambda, e_hat = values
    n_values = n.in_block(block, e0, z_lambda[None])
    independent = n.table is None  # then nᵢ is a multiple of mᵢ, and the two halves of ψ are equal
    on_b_z = e - n_values[0] * e0 / (1 if independent else 2)
    effect = block.weighted_sum_of_products(terms, np.array([on_b_z, z_lambda, e0, e_hat]))
    return Block(effect if independent else effect - n_values[1:] * (e0 * z_lambda / 2))
