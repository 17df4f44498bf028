"""The instrument tests of 2SLS, LIML and efficient GMM: J, the first-stage F and Cragg-Donald."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication.iv.engine import moment_sums
from replication.iv.engine.identification import System
from replication.iv.inference import quadratic_forms
from replication.iv.inference.dof_corrections import absorbed_factor
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.inference.wide_effective_f import approximate_effective_f

#: A residual below this share of the column's norm means that the fit is exact.
_EXACT = 1e-12


@dataclass(frozen=True)
class InstrumentTests:
    """The tests of one fit. Each F has an entry for each endogenous regressor."""

    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    effective_f: np.ndarray  #: It inverts nothing, so it works with more instruments than clusters.
    notes: tuple[str, ...]  #: Sentences that say why any test is unavailable.


def assumed_covariance(system: System, residual: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the robust covariance of orthonormal columns times `residual`, or σ²I if so asked."""
    if system.design.model.homoskedastic:
        return system.mean_square(residual) * np.eye(len(covariance))
    return covariance


def first_stage_moments(system: System) -> list[moment_sums.Moments]:
    """Return the score z̃ᵢ uᵢ of each first stage, where z̃ is net of the covariates."""
    return [moment_sums.q_times_residual(system.qr, system.excluded, u) for u in system.u.T]


def run(
    system: System, j: tuple[ChiSquaredTest, ChiSquaredTest], first_stage: Sequence[np.ndarray]
) -> InstrumentTests:
    """Collect the tests, given `j_tests` and the covariances of `first_stage_moments`."""
    factor = absorbed_factor(system)
    one_step_j, hansen_j = j
    notes = [f"J is unavailable: {hansen_j.reason}."] if hansen_j.df and hansen_j.reason else []
    names = system.names(system.endogenous)
    robust, effective = np.full((2, len(names)), np.nan)
    for k, (column, covariance) in enumerate(zip(system.endogenous, first_stage, strict=True)):
        coefficients, u = system.qr.r[system.excluded, column], system.u[:, k]
        covariance = assumed_covariance(system, u, covariance)
        if reason := why_not_invertible(system, column, u, covariance):
            notes.append(f"The first-stage F of {names[k]} is unavailable: {reason}.")
        else:
            wald = quadratic_forms.wald(coefficients, factor * covariance)
            robust[k] = wald / system.n_instruments  # in a wide design, more than the coefficients
        effective[k] = effective_f(system, k, covariance) / factor
    return InstrumentTests(
        one_step_j,
        hansen_j,
        pd.Series(robust, names, name="first_stage_f"),
        effective,
        tuple(notes),
    )


def effective_f(system: System, position: int, covariance: np.ndarray) -> float:
    """Return one regressor's effective F, from its first stage's covariance, with no correction."""
    column, u = system.endogenous[position], system.u[:, position]
    if fits_exactly(system, column, u):
        return np.nan
    if system.why_no_robust_tests:
        return approximate_effective_f(system, position)
    coefficients = system.qr.r[system.excluded, column]
    value = quadratic_forms.effective_f(coefficients, covariance, system.mean_square(u))
    return value * len(coefficients) / system.n_instruments


def cragg_donald(system: System, effects: int) -> float:
    """Return the statistic, or NaN for OLS. `effects` counts absorbed degrees of freedom."""
    if not len(system.endogenous):
        return np.nan
    fitted = system.qr.r[system.excluded, system.endogenous]
    left = system.design.nobs - len(system.covariates) - system.n_instruments - effects
    return quadratic_forms.cragg_donald(fitted, system.u, system.n_instruments, left)


def j_tests(
    system: System, e: np.ndarray, covariance: np.ndarray
) -> tuple[ChiSquaredTest, ChiSquaredTest]:
    """Return the paper's one-step J at the residual `e`, and Hansen's J.

    `covariance` is that of the moments zᵢ eᵢ.
    """
    covariance = absorbed_factor(system) * assumed_covariance(system, e, covariance)
    df, outcome = system.n_instruments - len(system.endogenous), system.outcomes[0]
    if not df:
        return (ChiSquaredTest(np.nan, df, "the model is exactly identified"),) * 2
    if reason := why_not_invertible(system, outcome, e, covariance):
        return (ChiSquaredTest(np.nan, df, reason),) * 2
    moments, span = e[: system.n_moments], system.x[: system.n_moments]
    one_step = ChiSquaredTest(float(quadratic_forms.wald(moments, covariance)), df)
    if system.design.model.homoskedastic:  # Sargan's, which Stata takes at the fit's own residual
        return one_step, one_step
    return one_step, ChiSquaredTest(quadratic_forms.hansen_j(moments, covariance, span), df)


def fits_exactly(system: System, column: int | None, residual: np.ndarray) -> bool:
    """Return whether the residual of the design's `column` is nothing but rounding.

    With None for the column, the residual is that of a combination of columns with length one.
    """
    norm = 1 if column is None else system.qr.norms[column]
    return bool(np.linalg.norm(residual) <= _EXACT * norm)


def why_not_invertible(
    system: System, column: int | None, residual: np.ndarray, covariance: np.ndarray
) -> str | None:
    """Return why the covariance of z times a column's residual has no inverse, or else None."""
    if fits_exactly(system, column, residual):
        fitted = "regressors fit the outcome" if column in system.outcomes else "instruments fit it"
        return f"the {fitted} exactly"
    if reason := system.why_no_robust_tests:
        return reason
    count, groups = len(covariance), system.design.n_groups.values()
    # With as many clusters as moments, g′S⁻¹g is that number whatever the data.
    if groups and min(groups) <= count:
        return (
            f"its covariance is singular, as {min(groups)} {system.design.model.group_word} are "
            f"too few for {count} moments"
        )
    if not quadratic_forms.is_singular(covariance, typical=system.mean_square(residual)):
        return None
    if len(groups) == 2:
        return "its two-way clustered covariance is singular or not positive definite"
    return "its covariance is singular, as when a dummy marks a single row or cluster"
