"""The tests of the instruments that come with a fit: J, the first-stage F and Cragg-Donald."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication.iv.engine import score_sums
from replication.iv.engine.identification import System
from replication.iv.inference import diagnostics
from replication.iv.inference.diagnostics import ChiSquaredTest
from replication.iv.inference.factors import effects_factor

#: A residual below this share of the column's norm means that the fit is exact.
_EXACT = 1e-12


@dataclass(frozen=True)
class InstrumentTests:
    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    effective_f: pd.Series  #: it inverts nothing, so it needs no more clusters than instruments
    notes: tuple[str, ...]  #: why any is unavailable


def as_assumed(system: System, residual: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of orthonormal columns times `residual`, as the tests are to take it."""
    if system.design.model.homoskedastic:
        return system.mean_square(residual) * np.eye(len(covariance))
    return covariance


def first_stage_scores(system: System) -> list[score_sums.Score]:
    return [score_sums.times_residual(system.parts, system.excluded, u) for u in system.u.T]


def instrument_tests(
    system: System, e: np.ndarray, covariance: np.ndarray, first_stage: Sequence[np.ndarray]
) -> InstrumentTests:
    """From the covariance of z·e, and those of `first_stage_scores`."""
    factor, covariance = effects_factor(system), as_assumed(system, e, covariance)
    one_step_j, hansen_j = _overidentification(system, e, factor * covariance)
    notes = [f"J is unavailable: {hansen_j.reason}."] if hansen_j.df and hansen_j.reason else []
    names = system.names(system.endogenous)
    robust, effective = np.full((2, len(names)), np.nan)
    for j, (column, own) in enumerate(zip(system.endogenous, first_stage, strict=True)):
        coefficients, u = system.parts.r[system.excluded, column], system.u[:, j]
        own = as_assumed(system, u, own)
        if reason := _why_not(system, column, u, own, "the instruments fit it"):
            notes.append(f"The first-stage F of {names[j]} is unavailable: {reason}.")
        else:
            robust[j] = diagnostics.first_stage_f(coefficients, factor * own)
        if not _is_exact(system, column, u):
            effective[j] = diagnostics.effective_f(
                coefficients, factor * own, system.mean_square(u)
            )
    return InstrumentTests(
        one_step_j,
        hansen_j,
        pd.Series(robust, names, name="first_stage_f"),
        pd.Series(effective, names),
        tuple(notes),
    )


def cragg_donald(system: System, effects: int) -> float:
    """With that many degrees of freedom spent on absorbed `effects`. NaN for OLS."""
    if not len(system.endogenous):
        return np.nan
    fitted = system.parts.r[system.excluded, system.endogenous]
    left = system.design.nobs - system.moments - effects
    return diagnostics.cragg_donald(fitted, system.u, left)


def _overidentification(
    system: System, e: np.ndarray, covariance: np.ndarray
) -> tuple[ChiSquaredTest, ChiSquaredTest]:
    df, outcome = len(system.instruments) - len(system.endogenous), system.outcomes[0]
    if not df:
        return (ChiSquaredTest(np.nan, df, "the model is exactly identified"),) * 2
    if reason := _why_not(system, outcome, e, covariance, "the regressors fit the outcome"):
        return (ChiSquaredTest(np.nan, df, reason),) * 2
    moments, span = e[: system.moments], system.x[: system.moments]
    return (
        ChiSquaredTest(float(diagnostics.wald(moments, covariance)), df),
        ChiSquaredTest(diagnostics.hansen_j(moments, covariance, span), df),
    )


def _why_not(
    system: System, column: int, residual: np.ndarray, covariance: np.ndarray, fitted: str
) -> str | None:
    if _is_exact(system, column, residual):
        return f"{fitted} exactly"
    return why_singular(system, residual, covariance)


def _is_exact(system: System, column: int, residual: np.ndarray) -> bool:
    return bool(np.linalg.norm(residual) <= _EXACT * system.parts.norms[column])


def why_singular(system: System, residual: np.ndarray, covariance: np.ndarray) -> str | None:
    """The reason that the covariance of z times a residual cannot be inverted, if it cannot."""
    count, groups = len(covariance), system.design.n_groups.values()
    # With as many clusters as moments, g′S⁻¹g is that number whatever the data.
    if groups and min(groups) <= count:
        return (
            f"its covariance is singular, as {min(groups)} {system.design.model.groups_are} are "
            f"too few for {count} moments"
        )
    if not diagnostics.is_singular(covariance, typical=system.mean_square(residual)):
        return None
    if len(groups) == 2:
        return "its two-way clustered covariance is singular or not positive definite"
    return "its covariance is singular, as when a dummy marks a single row or cluster"
