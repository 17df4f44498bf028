"""Decide which warnings a fit calls for, and word them.

To add a warning about the fit, write a function here, call it in `fit_warnings`, and add its code
to `errors.WarningCode` and to docs/warnings.md. A warning about a file, a formula or the values of
a variable is made where that is read, and arrives here in the model or in the sample's statistics.
These rules run for every estimator, and also for the OLS fits of `first_stage` and `reduced_form`.
"""

from collections.abc import Iterator

import numpy as np

from replication.errors import EstimationWarning, listing
from replication.iv.design.build import Design
from replication.iv.engine.identification import System
from replication.iv.inference.confidence_sets import ScoreTest, score_set
from replication.iv.inference.dof_corrections import is_small_sample
from replication.iv.inference.fit import Fit
from replication.iv.inference.instrument_tests import InstrumentTests, cragg_donald

WEAK_BELOW = 10
FEW_CLUSTERS_BELOW = 30
#: From this many instruments on, much of the bias of 2SLS is of the kind that UJIVE removes.
MANY_INSTRUMENTS = 10
#: With m moments and G clusters, a Wald statistic is about G/(G − m) times what it should be. Above
#: the first share of G it cannot show that instruments are strong. Above the second it is useless.
_INFLATED_ABOVE, _USELESS_ABOVE = 0.1, 0.5
#: The one-step J has a moment for each covariate too, and is useless above this share of G.
_ONE_STEP_USELESS_ABOVE = 0.8
#: Stata's factor matters when the coefficients reach both this number and this share of the rows.
_MANY_COEFFICIENTS, _LARGE_SHARE = 10, 0.1
#: A first stage that leaves less than this share of a regressor has copied it, but for rounding.
_COPIED = 1e-5
#: A variance below this share of the homoskedastic one is rounding.
_VANISHED = 1e-12
#: These are the periods in a year and the jump after them, for codes such as 202012, 20204, 202004.
_CALENDAR_CODES = [{(12, 89)}, {(4, 7)}, {(4, 97)}]


def fit_warnings(
    system: System, fit: Fit, tests: InstrumentTests | None, score_test: ScoreTest | None
) -> Iterator[EstimationWarning]:
    """Yield all of a result's warnings. UJIVE has a `score_test` in place of the usual `tests`."""
    design = system.design
    yield from design.model.warnings
    yield from design.stats.warnings.final()
    yield from _undefined_terms(design)
    yield from _perfect_first_stage(system)
    yield from _unbounded_set(score_test) if score_test else _weak_instruments(system, tests)
    if tests:
        yield from _unreliable_tests(system, tests)
    if not score_test:
        yield from _many_regressors(system)
    yield from _few_clusters(design)
    yield from _time_spacing(design)
    yield from _degenerate_variances(system, fit)


def has_many_regressors(system: System) -> bool:
    """Return whether the coefficients use up enough of the rows to shrink the residuals."""
    return len(system.regressors) >= max(_MANY_COEFFICIENTS, _LARGE_SHARE * system.design.nobs)


def share_of_rows_left(system: System) -> float:
    """Return the factor by which many regressors should shrink an F or J without clusters."""
    if system.design.model.clusters or not has_many_regressors(system):
        return 1.0
    return 1 - len(system.covariates) / (system.design.nobs - system.absorbed_rank)


def too_many_moments(
    system: System, test: str, moments: int, most_per_cluster: float = _USELESS_ABOVE
) -> EstimationWarning | None:
    """Return a warning if the named test has too many moments for the clusters or periods."""
    groups = min(system.design.n_groups.values(), default=np.inf)
    if moments <= most_per_cluster * groups:
        return None
    return EstimationWarning(
        f"{test} is unreliable: its {moments:,} moments are too many for {groups:,} "
        f"{system.design.model.group_word}. Do not report it, or use fewer instruments.",
        code="too_many_moments",
    )


def _undefined_terms(design: Design) -> Iterator[EstimationWarning]:
    for text, count in design.stats.undefined.items():
        yield EstimationWarning(
            f"{text!r} is undefined in {count:,} otherwise complete rows, which were dropped.",
            code="undefined_term",
        )


def _perfect_first_stage(system: System) -> Iterator[EstimationWarning]:
    net = system.qr.r[len(system.covariates) :, system.endogenous]
    copied = np.linalg.norm(system.u, axis=0) <= _COPIED * np.linalg.norm(net, axis=0)
    if copied.any():
        yield EstimationWarning(
            f"The instruments reproduce {listing(system.names(system.endogenous[copied]))} "
            "exactly, so it is treated as exogenous, as in OLS. Unless compliance is perfect, "
            "remove the instrument that copies it.",
            code="perfect_first_stage",
        )


def _unbounded_set(test: ScoreTest) -> Iterator[EstimationWarning]:
    if not np.isfinite(score_set(test, 0.95)).all():
        yield EstimationWarning(
            "The instruments are weak: the 95% weak-instrument set is unbounded. Neither standard "
            "error is reliable then, so report weak_instrument_set() instead.",
            code="weak_instruments",
        )


def _weak_instruments(system: System, tests: InstrumentTests | None) -> Iterator[EstimationWarning]:
    measures = _measures_of_strength(system, tests).items()
    if not (weak := [f"{name} is {value:.2f}" for name, value in measures if value < WEAK_BELOW]):
        return
    message = (
        f"The instruments are weak: {' and '.join(weak)}, below {WEAK_BELOW}. Neither standard "
        "error is reliable then."
    )
    if system.n_instruments >= MANY_INSTRUMENTS and len(system.endogenous) == 1:
        count = system.n_instruments
        message += f" With {count:,} instruments, use ujive and its weak_instrument_set()."
    yield EstimationWarning(message, code="weak_instruments")


def _measures_of_strength(system: System, tests: InstrumentTests | None) -> dict[str, float]:
    """Return the measures that can be trusted in this design, by their names in a message."""
    # Periods within one bandwidth of each other count as one.
    groups = min(system.design.n_groups.values(), default=np.inf)
    groups /= system.design.model.bandwidth or 1
    no_usual_f = bool(system.wide) or system.n_instruments > max(_INFLATED_ABOVE * groups, 1)
    measures = _f_statistics(system, tests, effective=no_usual_f) if tests else {}
    # A clustered F far above this, as when an instrument varies in one cluster, is not believed.
    # All absorbed levels count here, even nested ones, which the reported statistic leaves out.
    homoskedastic = cragg_donald(system, system.absorbed_rank)
    f_too_large = groups < np.inf and max(measures.values(), default=0) > 2 * homoskedastic
    # Each of several regressors can have a large F while together they are weakly identified.
    if len(system.endogenous) > 1 or no_usual_f or f_too_large or not measures:
        measures["the Cragg-Donald statistic"] = homoskedastic
    return measures


def _f_statistics(system: System, tests: InstrumentTests, effective: bool) -> dict[str, float]:
    """Return each regressor's usual or `effective` F, if it has one, by its name in a message."""
    kind, values = "first-stage", tests.first_stage_f.to_numpy()
    if effective:
        kind, values = "approximate effective" if system.wide else "effective", tests.effective_f
    share = share_of_rows_left(system)
    net = ", net of the dummies," if share < 1 else ""
    named = zip(system.names(system.endogenous), values, strict=True)
    return {f"the {kind} F of {name!r}{net}": share * f for name, f in named if not np.isnan(f)}


def _unreliable_tests(system: System, tests: InstrumentTests) -> Iterator[EstimationWarning]:
    count = system.n_instrument_columns
    of_j = too_many_moments(system, "J", count) or too_many_moments(
        system, "The one-step J", system.n_moments, _ONE_STEP_USELESS_ABOVE
    )
    if of_j and not tests.hansen_j.reason:
        yield of_j
    of_f = too_many_moments(system, "The first-stage F", count)
    if of_f and tests.first_stage_f.notna().any():
        yield of_f


def _many_regressors(system: System) -> Iterator[EstimationWarning]:
    if has_many_regressors(system) and not is_small_sample(system):
        yield EstimationWarning(
            f"{len(system.regressors):,} coefficients use up a large share of the "
            f"{system.design.nobs:,} rows, so the standard errors are too small and F and J too "
            "large. Pass the fixed effects as absorb, or correct the errors with "
            "small_sample=True.",
            code="many_regressors",
        )


def _few_clusters(design: Design) -> Iterator[EstimationWarning]:
    for name, count in design.n_groups.items():
        if count < FEW_CLUSTERS_BELOW:
            yield EstimationWarning(
                f"There are few {design.model.group_word}: {name!r} has {count}, below "
                f"{FEW_CLUSTERS_BELOW}. Both standard errors may be too small.",
                code="few_clusters",
            )


def _time_spacing(design: Design) -> Iterator[EstimationWarning]:
    """Warn if the bandwidth, which is in the units of `time`, may not reach the lags meant."""
    time, bandwidth = design.model.time, design.model.bandwidth or 1
    if not time or bandwidth == 1:
        return
    periods = np.sort(design.periods)
    gaps = np.diff(periods)
    jumps = np.flatnonzero(gaps > 1)
    if gaps.min() > 1:
        yield EstimationWarning(
            f"The values of {time.text!r} are at least {gaps.min():,.0f} apart, and bandwidth "
            f"counts in those units, so {bandwidth} reaches {(bandwidth - 1) // gaps.min():.0f} "
            f"lags. If you meant {bandwidth - 1}, number the periods 1, 2, 3 and so on.",
            code="time_spacing",
        )
    elif len(jumps) > 1 and {*zip(np.diff(jumps), gaps[jumps], strict=False)} in _CALENDAR_CODES:
        yield EstimationWarning(
            f"{time.text!r} seems to be a year followed by a month or quarter, so each new year "
            "counts as a gap. Number the periods instead, as with 12 * year + month.",
            code="time_spacing",
        )
    elif 2 * bandwidth > periods[-1] + 1:
        yield EstimationWarning(
            f"bandwidth {bandwidth:,} is over half of the {periods[-1] + 1:,.0f} periods, which "
            "makes both standard errors too small. Use a smaller one.",
            code="large_bandwidth",
        )


def _degenerate_variances(system: System, fit: Fit) -> Iterator[EstimationWarning]:
    """Warn of a variance that is zero but for rounding, or that is negative."""
    names = np.array(system.names(system.regressors[-len(fit.beta) :]))
    least = np.minimum(fit.robust.diagonal(), fit.conventional.diagonal())
    vanished = np.zeros(len(names), dtype=bool)
    if system.design.model.groups and fit.unscaled is not None:
        usual = system.mean_square(system.residual(fit.beta)) * fit.unscaled.diagonal()
        # Only the last coefficient counts, as a dummy for a cluster never has a variance.
        vanished = (np.abs(least) < _VANISHED * usual) & (names == names[-1])
    if vanished.any():
        yield EstimationWarning(
            f"The scores of {listing(names[vanished])} cancel within the "
            f"{system.design.model.group_word}, so its standard errors are zero but for rounding "
            "and mean nothing. Cluster by another variable.",
            code="zero_variance",
        )
    elif (least < 0).any():
        yield EstimationWarning(
            f"The variance of {listing(names[least < 0])} is negative, as two-way clustering "
            "allows, so its standard error is NaN. Cluster one way instead.",
            code="negative_variance",
        )
