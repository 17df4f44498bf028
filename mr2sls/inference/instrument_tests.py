"""The instrument tests of 2SLS, LIML and efficient GMM: J, the first-stage F and Cragg-Donald."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mr2sls.engine.identification import System
from mr2sls.inference import quadratic_forms
from mr2sls.inference.dof_corrections import absorbed_factor
from mr2sls.inference.quadratic_forms import ChiSquaredTest

#: A residual below this share of the column's norm means that the fit is exact.
_EXACT = 1e-12
_OTHER_MEASURES = (
    "Judge the instruments by the effective F, or by Cragg-Donald if that is unavailable"
)


@dataclass(frozen=True)
class InstrumentTests:
    """The tests of one fit. F has an entry for each endogenous regressor."""

    one_step_j: ChiSquaredTest
    hansen_j: ChiSquaredTest
    first_stage_f: pd.Series
    notes: tuple[str, ...]  #: Sentences that say why any test is unavailable.


def assumed_covariance(system: System, residual: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the robust covariance of orthonormal columns times `residual`, or σ²I if so asked."""
    if system.design.model.homoskedastic:
        return system.mean_square(residual) * np.eye(len(covariance))
    return covariance


def run(
    system: System, j: tuple[ChiSquaredTest, ChiSquaredTest], first_stage: Sequence[np.ndarray]
) -> InstrumentTests:
    """Collect the tests, given `j_tests` and the covariances of `Reliability.first_stages`."""
    factor = absorbed_factor(system)
    one_step_j, hansen_j = j
    notes = [f"J is unavailable: {hansen_j.reason}."] if hansen_j.df and hansen_j.reason else []
    names = system.names(system.endogenous)
    robust = np.full(len(names), np.nan)
    for k, (column, covariance) in enumerate(zip(system.endogenous, first_stage, strict=True)):
        coefficients, u = system.qr.r[system.excluded, column], system.u[:, k]
        covariance = assumed_covariance(system, u, covariance)
        if reason := why_not_invertible(system, column, u, covariance):
            notes.append(f"The first-stage F of {names[k]} is unavailable: {reason}.")
        else:
            wald = quadratic_forms.wald(coefficients, factor * covariance)
            robust[k] = wald / system.n_instruments  # in a wide design, more than the coefficients
    first_stage_f = pd.Series(robust, system.index(system.endogenous), name="first_stage_f")
    return InstrumentTests(one_step_j, hansen_j, first_stage_f, tuple(notes))


def cragg_donald(system: System) -> float:
    """Return the statistic, or NaN for OLS."""
    if not len(system.endogenous):
        return np.nan
    fitted = system.qr.r[system.excluded, system.endogenous]
    left = system.design.nobs - len(system.covariates) - system.n_instruments - system.absorbed_dof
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
    """Return why the covariance of z times a column's residual has no inverse, or else None.

    The reason ends with the remedy, if there is one.
    """
    of_outcome = column in system.outcomes
    if fits_exactly(system, column, residual):
        return f"the {'regressors fit the outcome' if of_outcome else 'instruments fit it'} exactly"
    if reason := system.why_no_robust_tests:
        return reason
    count, groups = len(covariance), system.design.n_groups.values()
    # With as many clusters as moments, g′S⁻¹g is that number whatever the data.
    if groups and min(groups) <= count:
        if not of_outcome:
            remedy = _OTHER_MEASURES
        elif system.n_instruments < min(groups):
            remedy = "Each covariate is a moment too, unless it is absorbed"
        else:
            remedy = "Use fewer instruments"
        return (
            f"its covariance is singular, as {min(groups)} {system.design.model.group_word} are "
            f"too few for {count} moments. {remedy}"
        )
    if not quadratic_forms.is_singular(covariance, typical=system.mean_square(residual)):
        return None
    if len(groups) == 2 and quadratic_forms.is_indefinite(covariance):
        return "its two-way clustered covariance is not positive definite. Cluster one way"
    return f"its covariance is singular, because {_cause_of_singularity(system, of_outcome)}"


def _cause_of_singularity(system: System, of_outcome: bool) -> str:
    """Say which residuals vanish when a combination of the moments has no variance."""
    word = system.design.model.group_word if system.design.model.groups else None
    if of_outcome and word:
        return (
            f"a column of the model varies within only one of the {word}, or is a dummy for one. "
            "Absorb it or remove it"
        )
    if of_outcome:
        return (
            "the model leaves no residual in the rows in which some column varies, as when a dummy "
            "marks a single row. Drop such rows, or merge their category with another"
        )
    if word:
        return (
            f"the first stage's residuals cancel within the {word} for some of the instruments. "
            f"This happens with a dummy for one of the {word}, or with a group in which the "
            f"regressor is constant. {_OTHER_MEASURES}"
        )
    return (
        "the first stage leaves no residual where some of the instruments vary, as in a group in "
        f"which the regressor is constant. {_OTHER_MEASURES}"
    )
