"""Decide which warnings a fit calls for, and word them.

To add a warning about the fit, write a function here, call it in `fit_warnings`, and add its code
to `errors.WarningCode` and to docs/warnings.md. A warning about a file, a formula or the values of
a variable is made where that is read, and arrives here in the model or in the sample's statistics.
These rules run for every estimator, and also for the OLS fits of `first_stage` and `reduced_form`.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from mr2sls.design.build import Design
from mr2sls.engine.identification import System
from mr2sls.errors import EstimationWarning, listing
from mr2sls.inference import strength, wald_size
from mr2sls.inference.confidence_sets import ScoreTest, score_set
from mr2sls.inference.dof_corrections import is_small_sample
from mr2sls.inference.fit import Fit
from mr2sls.inference.instrument_tests import InstrumentTests, cragg_donald
from mr2sls.inference.lates.sums import MOST_INSTRUMENTS
from mr2sls.inference.reliability import Reliability
from mr2sls.results.remarks.time_warnings import time_warnings

#: These grade the effective F. Below 4, the first-stage t of one instrument is below 2.
WEAK_BELOW, VERY_WEAK_BELOW = 10, 4
#: An endogenous regressor has few effective clusters below this. docs/jackknife.md has the coverage
#: on either side of it.
FEW_EFFECTIVE_BELOW = 25
#: OLS has no such regressor, so it is warned of if the clusters themselves are fewer than this.
FEW_CLUSTERS_BELOW = 20
#: A coefficient that rests on one or two clusters has fitted away their residuals.
MEANINGLESS_BELOW = 2.5
#: From this many instruments on, much of the bias of 2SLS is of the kind that UJIVE removes, and
#: UJIVE's own confidence set holds its level.
MANY_INSTRUMENTS = 10
#: With G clusters, J can never exceed G. It is useless if the instruments exceed this share of G.
_USELESS_ABOVE = 0.5
#: The one-step J has a moment for each covariate too, and is useless above this share of G.
_ONE_STEP_USELESS_ABOVE = 0.8
#: Stata's factor matters when the coefficients reach both this number and this share of the rows.
_MANY_COEFFICIENTS, _LARGE_SHARE = 10, 0.1
#: A first stage that leaves less than this share of a regressor has copied it, but for rounding.
_COPIED = 1e-5
#: This starts the note of a fit whose covariates have a dummy for each cluster or period.
ON_CLUSTER_DUMMIES = "The standard errors of the dummies for the"
#: A variance below this share of the homoskedastic one is rounding.
_ZERO_VARIANCE = 1e-12


def fit_warnings(
    system: System,
    fit: Fit,
    reliability: Reliability,
    tests: InstrumentTests | None,
    score_test: ScoreTest | None,
) -> Iterator[EstimationWarning]:
    """Yield all of a result's warnings. UJIVE has a `score_test` in place of the usual `tests`."""
    design = system.design
    yield from design.model.warnings
    yield from design.stats.warnings.final()
    yield from _undefined_terms(design)
    yield from _handled_in_part(design)
    yield from _perfect_first_stage(system)
    if score_test:
        yield from _unbounded_set(system, score_test)
    elif len(system.endogenous):
        yield from _weak_instruments(system, reliability)
    if tests:
        yield from _unreliable_tests(system, tests, reliability)
    if not score_test:
        yield from _many_regressors(system)
    yield from _few_clusters(system, reliability)
    yield from time_warnings(design)
    yield from _meaningless_errors(system, fit, reliability)


def has_many_regressors(system: System) -> bool:
    """Return whether the coefficients use up enough of the rows to shrink the residuals."""
    return len(system.regressors) >= max(_MANY_COEFFICIENTS, _LARGE_SHARE * system.design.nobs)


def are_mostly_dummies(system: System) -> bool:
    """Return whether most covariates are dummies, whose sums equal their sums of squares."""
    layout = system.design.layout
    coefs = layout.basis_coefs[:, system.covariates]
    products = system.qr.products.times(coefs)
    sums, squares = products[layout.basis.n_sparse], np.einsum("ij,ij->j", coefs, products)
    return 2 * int(np.isclose(sums, squares, rtol=1e-9, atol=0).sum()) > len(sums)


def unreliable_wald(
    test: str, restrictions: int, effective_clusters: float, word: str, of: str = "instruments"
) -> EstimationWarning | None:
    """Return a warning if the named Wald test rejects too often. `word` names its clusters."""
    rate = wald_size.rejection_rate(restrictions, effective_clusters)
    if rate <= wald_size.MOST_REJECTIONS:
        return None
    remedy = f", or use fewer {of}" * (restrictions > 1)
    return EstimationWarning(
        f"{test} is unreliable, because it has too many {of} for so few effective {word}. As a 5% "
        f"test, it would reject a true hypothesis in about {round(20 * rate) * 5}% of samples. Do "
        f"not report it{remedy}.",
        code="too_many_moments",
    )


def unreliable_instrument_test(
    system: System, test: str, effective_clusters: float
) -> EstimationWarning | None:
    """Return `unreliable_wald` for a test of all the instruments."""
    effective = wald_size.of_instrument_tests(system, effective_clusters)
    return unreliable_wald(test, system.n_instruments, effective, system.design.model.group_word)


def negative_variance(names: Iterable[str]) -> EstimationWarning:
    """Return the warning that two-way clusters gave these terms a negative variance."""
    return EstimationWarning(
        f"The variance of {listing(names, 3)} is negative, so its standard error is NaN. This can "
        "happen with two-way clustering. Cluster one way instead.",
        code="negative_variance",
    )


def _undefined_terms(design: Design) -> Iterator[EstimationWarning]:
    for text, count in design.stats.undefined.items():
        yield EstimationWarning(
            f"{text!r} is undefined in {count:,} otherwise complete rows, which were dropped. "
            "Check the values that the term uses.",
            code="undefined_term",
        )


def _handled_in_part(design: Design) -> Iterator[EstimationWarning]:
    """Warn if one term drops the rows whose missing values another term handles."""
    factors = design.model.factors
    handlers = {name: f for f in reversed(factors) for name in sorted(f.handles_missing)}
    for name, handler in handlers.items():
        others = [f.text for f in factors if name in {*f.variables} - f.handles_missing]
        if others and (count := design.stats.dropped[f"missing {name}"]):
            yield EstimationWarning(
                f"{handler.text!r} handles missing values of {name!r}, but {others[0]!r} does not, "
                f"so {count:,} rows were dropped. To keep them, use fillna() in that term too.",
                code="handled_in_part",
            )


def _perfect_first_stage(system: System) -> Iterator[EstimationWarning]:
    net = system.qr.r[len(system.covariates) :, system.endogenous]
    copied = np.linalg.norm(system.u, axis=0) <= _COPIED * np.linalg.norm(net, axis=0)
    if copied.any():
        yield EstimationWarning(
            f"The instruments reproduce {listing(system.names(system.endogenous[copied]))} "
            "exactly, so it is treated as exogenous, as in OLS. This is expected if compliance is "
            "perfect. Otherwise, remove the instrument that copies it.",
            code="perfect_first_stage",
        )


def _unbounded_set(system: System, test: ScoreTest) -> Iterator[EstimationWarning]:
    if not np.isfinite(score_set(test, 0.95)).all():
        owner = "tsls()" if system.n_instruments < MANY_INSTRUMENTS else "this result"
        yield EstimationWarning(
            "The instruments are weak: the 95% weak-instrument set is unbounded. Neither standard "
            f"error is reliable, so report the weak_instrument_set() of {owner} instead.",
            code="weak_instruments",
        )


def _weak_instruments(system: System, reliability: Reliability) -> Iterator[EstimationWarning]:
    """Judge by the least effective F, or by Cragg-Donald if one of them means nothing."""
    values = np.array([f.value for f in reliability.effective_f])
    effective_clusters = reliability.leverage.effective_clusters[-len(values) :]
    is_meaningless = np.isnan(values) | (effective_clusters < MEANINGLESS_BELOW)
    if (values < WEAK_BELOW).any():
        least, name = np.nanmin(values), system.names(system.endogenous)[np.nanargmin(values)]
        measure = f"the {strength.statistic_name(system)} of {name!r} is {least:.2f}"
    elif is_meaningless.any() and (least := cragg_donald(system)) < WEAK_BELOW:
        measure = f"the Cragg-Donald statistic is {least:.2f}"
    else:
        return
    if least < VERY_WEAK_BELOW:
        verdict = (
            f"far below {WEAK_BELOW}. The estimate may be badly biased, and neither standard error "
            "can be trusted."
        )
    else:
        verdict = (
            f"below the usual {WEAK_BELOW}. The estimate may be somewhat biased, and its "
            "confidence intervals may be too short."
        )
    remedy = _remedy_for_weakness(system)
    message = f"The instruments are weak: {measure}, {verdict} {remedy}"
    yield EstimationWarning(message, code="weak_instruments")


def _remedy_for_weakness(system: System) -> str:
    if len(system.endogenous) > 1:
        return "Use stronger instruments, or fewer endogenous regressors."
    suits_ujive = not system.design.model.time and len(system.design.model.clusters) < 2
    if system.wide or system.n_instruments > MOST_INSTRUMENTS:
        remedy = "With so many instruments, use ujive() and report its weak_instrument_set()."
        return remedy + " ujive() cannot take two-way clusters or time." * (not suits_ujive)
    remedy = (
        "Also report the weak_instrument_set() of tsls(). That method is our own and has no proof, "
        "but its 95% set covered 88 to 99% in our simulations."
    )
    if system.n_instruments >= MANY_INSTRUMENTS and suits_ujive:
        remedy += " With so many instruments, use ujive() too, which is less biased."
    return remedy


def _unreliable_tests(
    system: System, tests: InstrumentTests, reliability: Reliability
) -> Iterator[EstimationWarning]:
    groups = min(system.design.n_groups.values(), default=np.inf)
    is_crowded = system.n_instruments > _USELESS_ABOVE * groups
    if not tests.hansen_j.reason and (
        is_crowded or system.n_moments > _ONE_STEP_USELESS_ABOVE * groups
    ):
        yield EstimationWarning(
            f"{'J' if is_crowded else 'The one-step J'} is unreliable, because it has too many "
            "moments (one for each variable that it tests) for so few "
            f"{system.design.model.group_word}. Do not report it, or use fewer instruments.",
            code="too_many_moments",
        )
    if tests.first_stage_f.notna().any():
        # A regressor's fitted value stands for a typical combination of the instruments.
        effective = reliability.leverage.effective_clusters[-len(system.endogenous) :].min()
        if warning := unreliable_instrument_test(system, "The first-stage F", effective):
            yield warning


def _many_regressors(system: System) -> Iterator[EstimationWarning]:
    if has_many_regressors(system) and not is_small_sample(system):
        or_absorb = ", or pass the fixed effects as absorb" * are_mostly_dummies(system)
        yield EstimationWarning(
            "The number of coefficients is a large share of the number of rows, so the standard "
            "errors are too small, and F and J are too large. To correct the standard errors, pass "
            f"small_sample=True{or_absorb}.",
            code="many_regressors",
        )


def _few_clusters(system: System, reliability: Reliability) -> Iterator[EstimationWarning]:
    """Warn if an endogenous regressor has few effective clusters, or if OLS has few clusters."""
    design, count = system.design, len(system.endogenous)
    word, bandwidth = design.model.group_word, design.model.bandwidth or 1
    if count:
        effective = reliability.leverage.effective_clusters[-count:]
        if (fewest := effective.min()) >= FEW_EFFECTIVE_BELOW:
            return
        name = system.names(system.endogenous)[effective.argmin()]
        cause = (
            f"The estimate rests on few {word}: the number of effective {word} of {name!r} is "
            f"{fewest:.1f}, below {FEW_EFFECTIVE_BELOW}"
        )
    elif (fewest := min(design.n_groups.values(), default=np.inf) / bandwidth) < FEW_CLUSTERS_BELOW:
        cause = f"There are few {word}: their number is under {FEW_CLUSTERS_BELOW}"
        cause += " times the bandwidth" * (bandwidth > 1)
    else:
        return
    if fewest < MEANINGLESS_BELOW:
        verdict = (
            f"No standard error can be trusted with so few. To see which {word} matter, call "
            "jackknife() on a result of tsls()."
        )
    else:
        verdict = (
            "Both standard errors may be too small, and their confidence intervals too short. For "
            "intervals that allow for this, call jackknife() on a result of tsls()."
        )
    yield EstimationWarning(f"{cause}. {verdict}", code="few_clusters")


def _meaningless_errors(
    system: System, fit: Fit, reliability: Reliability
) -> Iterator[EstimationWarning]:
    """Warn of variances that are zero or negative, or that rest on one or two clusters."""
    model, count = system.design.model, len(fit.beta)
    names, word = np.array(system.names(system.regressors[-count:])), model.group_word
    effective, is_cluster_dummy = reliability.leverage
    least = np.minimum(fit.robust.diagonal(), fit.conventional.diagonal())
    is_zero = np.zeros(count, dtype=bool)
    if model.groups and fit.unscaled is not None:
        usual = system.mean_square(system.residual(fit.beta)) * fit.unscaled.diagonal()
        is_zero = np.abs(least) < _ZERO_VARIANCE * usual
    is_negative = (least < 0) & ~is_zero & (len(model.clusters) == 2)
    is_alone = (effective < MEANINGLESS_BELOW) & ~is_zero & ~is_negative
    is_alone[count - len(system.endogenous) :] = False  # `_few_clusters` has warned of those
    if system.design.layout.intercept and count > 1:  # it may just be the mean of a base level
        is_zero[0] = is_alone[0] = False

    regroup = "Use cluster instead of time" if model.time else "Cluster by another variable"
    if (marked := is_zero & ~is_cluster_dummy).any():
        yield EstimationWarning(
            f"The scores of {listing(names[marked], 3)} cancel within the {word}. Those standard "
            f"errors are therefore zero except for rounding, and mean nothing. {regroup}.",
            code="zero_variance",
        )
    if (marked := is_negative & ~is_cluster_dummy).any():
        yield negative_variance(names[marked])
    if (marked := is_alone & ~is_cluster_dummy).any():
        remedy = f", or {regroup.lower()}" * bool(model.groups)
        yield EstimationWarning(
            f"The standard errors of {listing(names[marked], 3)} mean nothing, and may be far too "
            f"small. Each of these coefficients rests on one or two {word}, so the residuals "
            f"cannot show how much it varies. Do not report those standard errors{remedy}.",
            code="meaningless_error",
        )
