"""From an estimator's `Fit` to the result: labels, the factor, notes and warnings."""

import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from replication.errors import EstimationWarning, InputError, listing
from replication.iv.engine.identification import System
from replication.iv.inference.confidence_sets import ScoreTest
from replication.iv.inference.dof_corrections import is_small_sample, variance_factor
from replication.iv.inference.fit import Fit
from replication.iv.inference.instrument_tests import InstrumentTests, cragg_donald
from replication.iv.results.estimates import Estimates
from replication.iv.results.fit_warnings import cautions, has_many_regressors, share_left
from replication.iv.results.iv_result import IVResult
from replication.iv.results.post_fit import PostFit
from replication.iv.results.ujive_result import UJIVEResult

Result = TypeVar("Result", bound=Estimates)


def to_estimates(
    system: System, fit: Fit, tests: InstrumentTests | None = None, own: ScoreTest | None = None
) -> Estimates:
    """A leave-out estimator has its `own` test, which is valid however weak the instruments are."""
    design, model = system.design, system.design.model
    names = pd.Index(system.names(system.regressors[-len(fit.beta) :]), name="term")
    if not np.isfinite([fit.robust, fit.conventional]).all():
        raise InputError("The variance overflows double precision. Change the variables' units.")
    factor, usual = variance_factor(system, leave_out=own is not None), fit.conventional
    if model.homoskedastic and fit.unscaled is not None:
        usual = system.mean_square(system.residual(fit.beta)) * fit.unscaled
    robust, conventional = (
        pd.DataFrame(factor * (matrix + matrix.T) / 2, index=names, columns=names)
        for matrix in (fit.robust, usual)
    )
    return Estimates(
        method=fit.method,
        formula=model.formula,
        outcome=system.names(system.outcomes)[0],
        params=pd.Series(fit.beta, index=names, name="estimate"),
        cov=robust,
        conventional_cov=conventional,
        nobs=design.nobs,
        n_clusters=design.n_clusters,
        weights=model.weights.text if model.weights else None,
        subset=model.subset.text if model.subset else None,
        frequency=model.frequency.text if model.frequency else None,
        time=model.time.text if model.time else None,
        bandwidth=model.bandwidth,
        homoskedastic=model.homoskedastic,
        absorbed={f.text: len(design.layout.basis.levels[f]) for f in model.absorbed},
        small_sample=is_small_sample(system),
        dropped_rows=design.stats.dropped.total(),
        dropped_instruments=system.dropped("instruments"),
        dropped_covariates=system.dropped("covariates"),
        notes=(*_notes(system), *fit.notes, *(tests.notes if tests else ())),
        warnings=tuple(cautions(system, fit, tests, own)),
        _rows=PostFit(
            system,
            system.with_covariate_coefs(fit.beta),
            tests.hansen_j if tests else None,
            to_estimates,
        ),
    )


def to_iv_result(system: System, fit: Fit, tests: InstrumentTests) -> IVResult:
    return IVResult(
        **vars(to_estimates(system, fit, tests)),
        one_step_j=tests.one_step_j,
        hansen_j=tests.hansen_j,
        first_stage_f=tests.first_stage_f,
        cragg_donald=cragg_donald(system, system.absorbed_dof),
    )


def to_ujive_result(system: System, fit: Fit, test: ScoreTest, instruments: int) -> UJIVEResult:
    covariance = variance_factor(system, leave_out=True) * test["covariance"]
    test = ScoreTest(origin=test["origin"], covariance=covariance)
    shared = to_estimates(system, fit, own=test)
    return UJIVEResult(**vars(shared), n_instruments=instruments, _test=test)


def issue_warnings(result: Result) -> Result:
    """Issue the result's warnings, as from the user's own line."""
    package = str(Path(__file__).parent.parent)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in result.warnings:
        warnings.warn(message, EstimationWarning, stacklevel=level)
    return result


def _notes(system: System) -> list[str]:
    notes = list(system.design.notes)
    if dropped := system.design.stats.dropped:
        causes = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.most_common())
        notes.append(f"Rows dropped: {dropped.total():,} ({causes}).")
    for role in ("covariates", "instruments"):
        if names := system.dropped(role):
            counted = system.wide and role == "instruments"
            notes.append(
                f"Collinear {role} dropped: {names[0] if counted else listing(names, 12)}."
            )
    if system.qr.effects and not system.qr.effects.rank_is_exact:
        notes.append(
            f"The absorbed effects are counted as {system.absorbed_dof:,} coefficients, which with "
            "three or more large effects is an upper bound."
        )
    if has_many_regressors(system) and is_small_sample(system):
        notes += _on_dummies(system)
    return notes


def _on_dummies(system: System) -> Iterator[str]:
    """What the small-sample factor leaves wrong when dummies use up the rows."""
    clusters = system.design.n_clusters.values()
    if not clusters and len(system.endogenous):
        yield (
            f"F and J get no small-sample factor, so the dummies make them about "
            f"{1 / share_left(system):.2g} times too large. absorb corrects them."
        )
    elif 2 * len(system.covariates) > min(clusters, default=np.inf):
        yield (
            "The small-sample factor counts every dummy. If the dummies are nested in the "
            "clusters, that makes the standard errors too large; absorb does not count them."
        )
