"""The tests of the instruments that come with a fit: J, the first-stage F and Cragg-Donald."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication.iv.engine import score_sums
from replication.iv.engine.identification import System
from replication.iv.inference import quadratic_forms
from replication.iv.inference.dof_corrections import absorbed_factor
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.inference.wide_effective_f import approximate_effective_f

#: A residual below this share of the column's norm means that the fit is exact.
_EXACT = 1e-12


@dataclass(frozen=True)
class InstrumentTests:
    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    effective_f: np.ndarray  #: it inverts nothing, so it needs no more clusters than instruments
    notes: tuple[str, ...]  #: why any is unavailable


def assumed_covariance(system: System, residual: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of orthonormal columns times `residual`, as the tests are to take it."""
    if system.design.model.homoskedastic:
        return system.mean_square(residual) * np.eye(len(covariance))
    return covariance


def first_stage_scores(system: System) -> list[score_sums.Score]:
    return [score_sums.moment_score(system.qr, system.excluded, u) for u in system.u.T]


def instrument_tests(
    system: System, j: tuple[ChiSquaredTest, ChiSquaredTest], first_stage: Sequence[np.ndarray]
) -> InstrumentTests:
    """From `overidentification`, and the covariances of `first_stage_scores`."""
    factor = absorbed_factor(system)
    one_step_j, hansen_j = j
    notes = [f"J is unavailable: {hansen_j.reason}."] if hansen_j.df and hansen_j.reason else []
    names = system.names(system.endogenous)
    robust, effective = np.full((2, len(names)), np.nan)
    for k, (column, own) in enumerate(zip(system.endogenous, first_stage, strict=True)):
        coefficients, u = system.qr.r[system.excluded, column], system.u[:, k]
        own = assumed_covariance(system, u, own)
        if reason := why_not_invertible(system, column, u, own):
            notes.append(f"The first-stage F of {names[k]} is unavailable: {reason}.")
        else:
            robust[k] = quadratic_forms.wald(coefficients, factor * own) / system.n_instruments
        effective[k] = effective_f(system, k, own) / factor
    return InstrumentTests(
        one_step_j,
        hansen_j,
        pd.Series(robust, names, name="first_stage_f"),
        effective,
        tuple(notes),
    )


def effective_f(system: System, position: int, covariance: np.ndarray) -> float:
    """Of one endogenous regressor, from its first stage's covariance and without a factor."""
    column, u = system.endogenous[position], system.u[:, position]
    if fits_exactly(system, column, u):
        return np.nan
    if system.wide and not system.design.model.homoskedastic:
        return approximate_effective_f(system, position)
    coefficients = system.qr.r[system.excluded, column]
    value = quadratic_forms.effective_f(coefficients, covariance, system.mean_square(u))
    return value * len(coefficients) / system.n_instruments


def cragg_donald(system: System, effects: int) -> float:
    """With that many degrees of freedom spent on absorbed `effects`. NaN for OLS."""
    if not len(system.endogenous):
        return np.nan
    fitted = system.qr.r[system.excluded, system.endogenous]
    left = system.design.nobs - len(system.covariates) - system.n_instruments - effects
    return quadratic_forms.cragg_donald(fitted, system.u, system.n_instruments, left)


def j_tests(
    system: System, e: np.ndarray, covariance: np.ndarray
) -> tuple[ChiSquaredTest, ChiSquaredTest]:
    """The one-step J, at the residual `e`, and Hansen's. `covariance` is that of z·e."""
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
    """Whether nothing but rounding is left of a column; None is a combination of length one."""
    norm = 1 if column is None else system.qr.norms[column]
    return bool(np.linalg.norm(residual) <= _EXACT * norm)


def too_costly(system: System) -> str:
    return (
        f"it would need the covariance of {system.n_instruments:,} instruments, which is too large"
    )


def why_not_invertible(
    system: System, column: int | None, residual: np.ndarray, covariance: np.ndarray
) -> str | None:
    """The reason that the covariance of z times a column's residual has no inverse, if any."""
    if fits_exactly(system, column, residual):
        fitted = "regressors fit the outcome" if column in system.outcomes else "instruments fit it"
        return f"the {fitted} exactly"
    if system.wide and not system.design.model.homoskedastic:
        return too_costly(system)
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
