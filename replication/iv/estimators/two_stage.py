"""Two-stage least squares: the passes over the rows, and the assembly of the result."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from replication.iv.design.blocks import Block
from replication.iv.design.build import build_design
from replication.iv.engine import score_sums
from replication.iv.engine.identification import System, identify
from replication.iv.formula.model import Model, Names, parse_model
from replication.iv.inference import diagnostics, variance
from replication.iv.inference.diagnostics import ChiSquaredTest
from replication.iv.results.estimates import TSLSResult
from replication.iv.results.from_fit import common_fields, strength, warn

#: A residual below this share of the column's norm means that the fit is exact.
_EXACT = 1e-12


def tsls(
    formula: str,
    data: Any,
    cluster: Names = None,
    *,
    weights: str | None = None,
    absorb: Names = None,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> TSLSResult:
    """Fit 2SLS with multiple-LATEs-robust (MR) and conventional standard errors.

    Args:
        formula: ``"y ~ covariates + [endogenous ~ instruments]"``; without the bracket, OLS.
            The intercept is implicit and ``0 +`` removes it. A formula is run as Python code.
        data: A pandas, polars or Dask data frame, or the path of a Parquet file or folder.
        cluster: The name of one cluster variable, or a list of two.
        weights: The name of a column of sampling weights, as Stata's pweight.
        absorb: The name of a fixed effect to absorb, or a list of them.
        small_sample: Whether to apply Stata's factor to the variances. The default, as in the
            paper, applies it only with clusters.
        progress: Whether to show a progress bar for Parquet. The default shows one in a terminal.

    Raises:
        InputError: If the formula, the data or an option cannot be used.

    >>> from linearmodels.datasets import card
    >>> fit = tsls("np.log(wage) ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
    >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
    0.278 (0.038)
    """
    model = parse_model(formula, weights=weights, cluster=cluster, absorb=absorb)
    return fit_model(model, data, small_sample, progress)


def fit_model(
    model: Model, data: Any, small_sample: bool | None, progress: bool | None = None
) -> TSLSResult:
    system = identify(build_design(model, data, progress))
    fit = fit_system(system)
    one_step_j, hansen_j = _overidentification(system, fit)
    first_stage_f, reasons = _first_stage(system, fit)
    if one_step_j.df and one_step_j.reason:
        reasons.insert(0, f"J is unavailable: {one_step_j.reason}.")
    result = TSLSResult(
        **common_fields(
            system.method,
            system,
            fit.solution.beta[:, 0],
            fit.covariances,
            small_sample,
            notes=reasons,
            first_stage_f=first_stage_f,
        ),
        one_step_j=one_step_j,
        hansen_j=hansen_j,
        first_stage_f=first_stage_f,
        cragg_donald=strength(system),
        _by_instrument=_by_instrument(system) if len(system.endogenous) == 1 else None,
    )
    warn(result)
    return result


@dataclass(frozen=True)
class Fit:
    solution: variance.Solution
    covariances: tuple[np.ndarray, np.ndarray]  #: MR and C, without a small-sample factor
    moment_covariance: np.ndarray  #: of z·e
    first_stage_covariances: list[np.ndarray]  #: of z·u, for each endogenous regressor


def fit_system(system: System, *, first_stage: bool = True) -> Fit:
    """Solve, and make the one further pass that all the variances need."""
    count, endogenous, q = system.moments, len(system.endogenous), system.parts.q
    solution = variance.solve(system.x, system.y, count, endogenous)
    residuals = q @ np.hstack([solution.e, solution.e_hat, solution.u])
    second, *first = system.parts.total(partial(_sums, residuals, first_stage), "variances")
    groups = list(system.design.n_clusters.values())
    omega = score_sums.omega(second, linalg.block_diag(q[:, :count], np.eye(endogenous)), groups)
    return Fit(
        solution,
        variance.covariances(solution.influence, omega, count),
        omega[:count, :count],
        [score_sums.omega(total, q[:, system.excluded], groups) for total in first],
    )


def _sums(residuals: np.ndarray, first_stage: bool, block: Block) -> tuple[Any, ...]:
    values = block.times(residuals)
    e, e_hat, u = values[0], values[1], values[2:]
    return (
        score_sums.accumulate(variance.moments(block, e, e_hat, u)),
        *(score_sums.accumulate(block.scaled(column)) for column in u if first_stage),
    )


def _overidentification(system: System, fit: Fit) -> tuple[ChiSquaredTest, ChiSquaredTest]:
    df = len(system.instruments) - len(system.endogenous)
    outcome = system.design.layout.positions["outcomes"][0]
    reason: str | None
    if not df:
        reason = "the model is exactly identified"
    elif np.linalg.norm(fit.solution.e) <= _EXACT * system.parts.norms[outcome]:
        reason = "the regressors fit the outcome exactly"
    else:
        groups = list(system.design.n_clusters.values())
        mean_square = np.sum(fit.solution.e**2) / system.design.nobs
        reason = diagnostics.why_singular(fit.moment_covariance, mean_square, groups)
    if reason:
        return (ChiSquaredTest(np.nan, df, reason),) * 2
    moments = fit.solution.e[: system.moments, 0]
    return (
        ChiSquaredTest(float(diagnostics.wald(moments, fit.moment_covariance)), df),
        ChiSquaredTest(diagnostics.hansen_j(moments, fit.moment_covariance, fit.solution.span), df),
    )


def _first_stage(system: System, fit: Fit) -> tuple[pd.Series, list[str]]:
    """Each endogenous regressor's F, and the reason for any that is unavailable."""
    names, groups = system.names(system.endogenous), list(system.design.n_clusters.values())
    statistics, reasons = np.full(len(names), np.nan), []
    for j, column in enumerate(system.endogenous):
        covariance = fit.first_stage_covariances[j]
        if np.linalg.norm(fit.solution.u[:, j]) <= _EXACT * system.parts.norms[column]:
            reason: str | None = "the instruments fit it exactly"
        else:
            mean_square = np.sum(fit.solution.u[:, j] ** 2) / system.design.nobs
            reason = diagnostics.why_singular(covariance, mean_square, groups)
        if reason:
            reasons.append(f"The first-stage F of {names[j]} is unavailable: {reason}.")
        else:
            coefficients = system.parts.r[system.excluded, column]
            statistics[j] = diagnostics.first_stage_f(coefficients, covariance)
    return pd.Series(statistics, index=names, name="first_stage_f"), reasons


def _by_instrument(system: System) -> pd.DataFrame:
    """2SLS is Σ πⱼ z̃ⱼ′y / Σ πⱼ z̃ⱼ′d, where π is the first stage and z̃ is net of covariates."""
    z = system.parts.r[system.excluded, system.instruments]
    d, y = system.x[system.excluded, -1], system.y[system.excluded, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = (y @ z) / (d @ z)
    return pd.DataFrame(
        {"estimate": estimates, "weight": np.linalg.solve(z, d) * (d @ z) / (d @ d)},
        index=pd.Index(system.names(system.instruments), name="instrument"),
    )
