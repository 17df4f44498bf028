"""When a fit calls for a warning, and its words."""

from collections.abc import Iterator

import numpy as np

from replication.errors import listing
from replication.iv.engine.identification import System
from replication.iv.inference.confidence_sets import ScoreTest, score_set
from replication.iv.inference.dof_corrections import is_small_sample
from replication.iv.inference.fit import Fit
from replication.iv.inference.instrument_tests import InstrumentTests, cragg_donald

WEAK_BELOW = 10
FEW_CLUSTERS_BELOW = 30
#: From this many instruments on, much of the bias of 2SLS is of the kind that UJIVE removes.
MANY_INSTRUMENTS = 10
#: With m moments and G clusters, a Wald statistic is about G/(G − m) times what it should be.
#: Above the first share of G it cannot show strength, and above the second it means nothing.
_INFLATED, _CROWDED = 0.1, 0.5
#: Covariates do not move Hansen's J, but with them the moments can crowd the one-step J.
_NEARLY_ALL = 0.8
#: Coefficients, and their share of the rows, from which leaving out the factor matters.
_MANY_COEFFICIENTS, _LARGE_SHARE = 10, 0.1
#: A first stage that leaves less than this share of a regressor has copied it, but for rounding.
_COPIED = 1e-5
#: A variance below this share of the homoskedastic one is rounding.
_VANISHED = 1e-12
#: Periods in a year and the jump after them, for codes such as 202012, 20204 and 202004.
_CALENDAR_CODES = [{(12, 89)}, {(4, 7)}, {(4, 97)}]


def cautions(
    system: System, fit: Fit, tests: InstrumentTests | None, own: ScoreTest | None
) -> Iterator[str]:
    yield from map(str, system.design.model.warnings + system.design.stats.warnings.final())
    for text, count in system.design.stats.undefined.items():
        yield f"{text!r} is undefined in {count:,} otherwise complete rows, which were dropped."
    yield from _copies(system)
    yield from _unbounded(own) if own else _weakness(system, tests)
    if tests:
        yield from _crowding(system, tests)
    if has_many_regressors(system) and not is_small_sample(system) and not own:
        yield (
            f"{len(system.regressors):,} coefficients use up a large share of the "
            f"{system.design.nobs:,} rows, so the standard errors are too small and F and J too "
            "large. Pass the fixed effects as absorb, or correct the errors with small_sample=True."
        )
    for name, count in system.design.n_groups.items():
        if count < FEW_CLUSTERS_BELOW:
            yield (
                f"There are few {system.design.model.group_word}: {name!r} has {count}, below "
                f"{FEW_CLUSTERS_BELOW}. Both standard errors may be too small."
            )
    yield from _spacing(system)
    yield from _doubtful_variances(system, fit)


def has_many_regressors(system: System) -> bool:
    return len(system.regressors) >= max(_MANY_COEFFICIENTS, _LARGE_SHARE * system.design.nobs)


def share_left(system: System) -> float:
    """By which an F or J without clusters should shrink, if dummies use up the rows."""
    if system.design.model.clusters or not has_many_regressors(system):
        return 1.0
    return 1 - len(system.covariates) / (system.design.nobs - system.absorbed_rank)


def _doubtful_variances(system: System, fit: Fit) -> Iterator[str]:
    names = np.array(system.names(system.regressors[-len(fit.beta) :]))
    least = np.minimum(fit.robust.diagonal(), fit.conventional.diagonal())
    vanished = np.zeros(len(names), dtype=bool)
    if system.design.model.groups and fit.unscaled is not None:
        usual = system.mean_square(system.residual(fit.beta)) * fit.unscaled.diagonal()
        # A covariate that is a dummy for a cluster has no variance as a matter of course.
        vanished = (np.abs(least) < _VANISHED * usual) & (names == names[-1])
    if vanished.any():
        yield (
            f"The scores of {listing(names[vanished])} cancel within the "
            f"{system.design.model.group_word}, so its standard errors are zero but for rounding "
            "and mean nothing. Cluster by another variable."
        )
    elif (least < 0).any():
        yield (
            f"The variance of {listing(names[least < 0])} is negative, as two-way clustering "
            "allows, so its standard error is NaN. Cluster one way instead."
        )


def _spacing(system: System) -> Iterator[str]:
    """The bandwidth is in the units of `time`, which may not be periods."""
    model = system.design.model
    if not model.time or not model.bandwidth or model.bandwidth == 1:
        return
    periods = np.sort(system.design.periods)
    gaps = np.diff(periods)
    jumps = np.flatnonzero(gaps > 1)
    if gaps.min() > 1:
        yield (
            f"The values of {model.time.text!r} are at least {gaps.min():,.0f} apart, and "
            f"bandwidth counts in those units, so {model.bandwidth} reaches "
            f"{(model.bandwidth - 1) // gaps.min():.0f} lags. If you meant {model.bandwidth - 1}, "
            "number the periods 1, 2, 3 and so on."
        )
    elif len(jumps) > 1 and {*zip(np.diff(jumps), gaps[jumps], strict=False)} in _CALENDAR_CODES:
        yield (
            f"{model.time.text!r} seems to be a year followed by a month or quarter, so each new "
            "year counts as a gap. Number the periods instead, as with 12 * year + month."
        )
    elif model.bandwidth > _CROWDED * (periods[-1] + 1):
        yield (
            f"bandwidth {model.bandwidth:,} is over half of the {periods[-1] + 1:,.0f} periods, "
            "which makes both standard errors too small. Use a smaller one."
        )


def _copies(system: System) -> Iterator[str]:
    net = system.qr.r[len(system.covariates) :, system.endogenous]
    copied = np.linalg.norm(system.u, axis=0) <= _COPIED * np.linalg.norm(net, axis=0)
    if copied.any():
        yield (
            f"The instruments reproduce {listing(system.names(system.endogenous[copied]))} "
            "exactly, so it is treated as exogenous, as in OLS. Unless compliance is perfect, "
            "remove the instrument that copies it."
        )


def too_many_moments(
    system: System, name: str, moments: int, share: float = _CROWDED
) -> str | None:
    groups = min(system.design.n_groups.values(), default=np.inf)
    if moments <= share * groups:
        return None
    return (
        f"{name} is unreliable: its {moments:,} moments are too many for {groups:,} "
        f"{system.design.model.group_word}. Do not report it, or use fewer instruments."
    )


def _crowding(system: System, tests: InstrumentTests) -> Iterator[str]:
    count = 0 if system.wide else len(system.instruments)
    if not tests.hansen_j.reason:
        one_step = too_many_moments(system, "The one-step J", system.n_moments, _NEARLY_ALL)
        yield from filter(None, [too_many_moments(system, "J", count) or one_step])
    if tests.first_stage_f.notna().any():
        yield from filter(None, [too_many_moments(system, "The first-stage F", count)])


def _unbounded(test: ScoreTest) -> Iterator[str]:
    if not np.isfinite(score_set(test, 0.95)).all():
        yield (
            "The instruments are weak: the 95% weak-instrument set is unbounded. Neither standard "
            "error is reliable then, so report weak_instrument_set() instead."
        )


def _weakness(system: System, tests: InstrumentTests | None) -> Iterator[str]:
    # Periods within one bandwidth of each other count as one.
    window = system.design.model.bandwidth or 1
    groups = min(system.design.n_groups.values(), default=np.inf) / window
    inflated = system.wide or system.n_instruments > max(_INFLATED * groups, 1)
    measures = {}
    if tests:
        kind = (
            "approximate effective" if system.wide else "effective" if inflated else "first-stage"
        )
        values = tests.effective_f if inflated else tests.first_stage_f.to_numpy()
        named = zip(system.names(system.endogenous), values, strict=True)
        net = ", net of the dummies," if (share := share_left(system)) < 1 else ""
        measures = {f"the {kind} F of {n!r}{net}": share * f for n, f in named if not np.isnan(f)}
    # A clustered F far above this, as when an instrument varies in one cluster, is not believed.
    plain = cragg_donald(system, system.absorbed_rank)
    doubted = inflated or (groups < np.inf and any(f > 2 * plain for f in measures.values()))
    # Each of several regressors can have a large F while together they are weakly identified.
    if len(system.endogenous) > 1 or doubted or not measures:
        measures["the Cragg-Donald statistic"] = plain
    if weak := [f"{name} is {value:.2f}" for name, value in measures.items() if value < WEAK_BELOW]:
        many = system.n_instruments >= MANY_INSTRUMENTS and len(system.endogenous) == 1
        advice = (
            f" With {system.n_instruments:,} instruments, use ujive and its weak_instrument_set()."
        )
        yield (
            f"The instruments are weak: {' and '.join(weak)}, below {WEAK_BELOW}. Neither "
            f"standard error is reliable then.{advice if many else ''}"
        )
