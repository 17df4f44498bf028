"""Turn an estimator's `Fit` into a result, with labels, corrections, notes and warnings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mr2sls.design.sample.levels import level_label
from mr2sls.engine.identification import System
from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.inference import instrument_tests, strength
from mr2sls.inference.confidence_sets import ScoreTest
from mr2sls.inference.dof_corrections import (
    is_small_sample,
    printed_f_factor,
    variance_factor,
)
from mr2sls.inference.fit import Fit
from mr2sls.inference.instrument_tests import InstrumentTests
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.inference.reliability import Reliability
from mr2sls.results.estimates import Estimates
from mr2sls.results.iv_result import IVResult
from mr2sls.results.post_fit import PostFit
from mr2sls.results.remarks import fit_notes
from mr2sls.results.remarks.fit_warnings import fit_warnings
from mr2sls.results.ujive_result import UJIVEResult, on_the_set


def to_estimates(
    system: System,
    fit: Fit,
    tests: InstrumentTests | None = None,
    score_test: ScoreTest | None = None,
) -> Estimates:
    """Return what every result has. A leave-out estimator passes its `score_test`."""
    design, model = system.design, system.design.model
    names = system.index(system.regressors[-len(fit.beta) :], "term")
    robust, conventional = _corrected_variances(system, fit, leave_out=score_test is not None)
    reliability = fit.reliability
    assert reliability  # only a step to another fit lacks it
    found = list(fit_warnings(system, fit, reliability, tests, score_test))
    effective = pd.Series(reliability.leverage.effective_clusters, names, name="effective_clusters")
    beta = system.with_covariate_coefs(fit.beta)
    return Estimates(
        method=fit.method,
        formula=model.formula,
        outcome=system.names(system.outcomes)[0],
        params=pd.Series(fit.beta, index=names, name="estimate"),
        cov=pd.DataFrame(robust, index=names, columns=names),
        conventional_cov=pd.DataFrame(conventional, index=names, columns=names),
        nobs=design.nobs,
        n_clusters=design.n_clusters,
        weights=_text(model.weights),
        subset=_text(model.subset),
        frequency=_text(model.frequency),
        time=_text(model.time),
        bandwidth=model.bandwidth,
        homoskedastic=model.homoskedastic,
        absorbed={f.text: len(design.layout.basis.levels[f]) for f in model.absorbed},
        small_sample=is_small_sample(system),
        dropped_rows=design.stats.dropped.total(),
        dropped_instruments=system.dropped("instruments"),
        dropped_covariates=system.dropped("covariates"),
        notes=(
            *fit_notes.notes_on_the_data(system),
            *fit_notes.notes_on_many_regressors(system),
            *fit.notes,
            *(tests.notes if tests else ()),
            *fit_notes.notes_on_reliability(system, reliability),
        ),
        warnings=tuple(map(str, found)),
        warning_codes=tuple(warning.code for warning in found),
        effective_clusters=effective,
        _measures=_measures(system, reliability),
        _references=_references(system, names),
        _rows=PostFit(system, beta, tests.hansen_j if tests else None, to_estimates),
    )


def to_iv_result(system: System, fit: Fit, j: tuple[ChiSquaredTest, ChiSquaredTest]) -> IVResult:
    """Return a result that also has the tests of its instruments. `j` is from `j_tests`."""
    assert fit.reliability
    tests = instrument_tests.run(system, j, fit.reliability.first_stages)
    return IVResult(
        **vars(to_estimates(system, fit, tests)),
        one_step_j=tests.one_step_j,
        hansen_j=tests.hansen_j,
        first_stage_f=tests.first_stage_f,
        cragg_donald=instrument_tests.cragg_donald(system),
        _f_factor=printed_f_factor(system),
    )


def to_ujive_result(system: System, fit: Fit, test: ScoreTest, n_instruments: int) -> UJIVEResult:
    """Return UJIVE's result, whose score test gets the same correction as its variances."""
    covariance = variance_factor(system, leave_out=True) * test["covariance"]
    test = ScoreTest(origin=test["origin"], covariance=covariance)
    fit = replace(fit, notes=(*fit.notes, *on_the_set(n_instruments)))
    shared = to_estimates(system, fit, score_test=test)
    return UJIVEResult(**vars(shared), n_instruments=n_instruments, _test=test)


def _corrected_variances(
    system: System, fit: Fit, leave_out: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return MR and C, made exactly symmetric and times the degrees-of-freedom correction."""
    if not np.isfinite([fit.robust, fit.conventional]).all():
        raise InputError("The variance overflows double precision. Change the variables' units.")
    conventional = fit.conventional
    if system.design.model.homoskedastic and fit.unscaled is not None:
        conventional = system.mean_square(system.residual(fit.beta)) * fit.unscaled
    factor = variance_factor(system, leave_out)
    robust, conventional = (factor * (cov + cov.T) / 2 for cov in (fit.robust, conventional))
    if len(system.design.model.clusters) < 2:  # a negative variance can then only be a rounded zero
        for cov in (robust, conventional):
            np.fill_diagonal(cov, cov.diagonal().clip(min=0))
    return robust, conventional


def _measures(system: System, reliability: Reliability) -> dict[str, str]:
    """Return the summary's lines for the measures that warnings cite."""
    names, lines = system.names(system.endogenous), {}
    effective = reliability.leverage.effective_clusters
    for name, count in zip(names, effective[len(effective) - len(names) :], strict=True):
        lines[f"Effective {system.design.model.group_word}, {name}"] = f"{count:,.1f}"
    for name, f in zip(names, reliability.effective_f, strict=False):
        label = f"{strength.statistic_name(system)}, {name}"
        lines[label[0].upper() + label[1:]] = "unavailable" if f.reason else f"{f.value:,.2f}"
    return lines


def _references(system: System, names: pd.Index) -> dict[str, str]:
    """Say what each factor's contrasts are measured against. A dropped dummy joins the base."""
    found, terms = {}, "".join(f":{name}:" for name in names.tolist())
    for factor, levels in system.design.stats.levels.items():
        if re.search(rf":{re.escape(factor.text)}\[[A-Z]?\.", terms):
            shown = set(re.findall(rf"(?<=:){re.escape(factor.text)}\[T\.(.*?)\](?=:)", terms))
            labels = (str(level_label(level)) for level in levels.sorted().tolist())
            others = ", ".join(label for label in labels if label not in shown)
            found[factor.text] = f"{'base' if shown else 'levels'} {others}"
    return found


def _text(option: Expression | None) -> str | None:
    return option.text if option else None
