"""UJIVE (Kolesár 2013), whose instrument for a row leaves out that row, or its whole cluster.

With P the projection on Z, P_W that on the covariates and C as in `predictions`, the matrix
G = P − P_W − C(I − P) has zeros in its diagonal blocks. With ℓ = Gd, u = (I − P)d and r = y − bd,
the estimate solves ℓ′r = 0, and cluster g's score is

    s_g(b) = ℓ_g′((I − P_W)r)_g + u_g′(G′r)_g.

The first term alone gives the conventional variance. Both are linear in r, so they are found for
y and for d, and that serves for every b.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mr2sls.design.build import Design, build_design, without_rows
from mr2sls.design.layout import widths
from mr2sls.engine.effects import uneven_weights
from mr2sls.engine.identification import System, identify
from mr2sls.engine.leverage import Leverage
from mr2sls.errors import InputError, listing
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference.confidence_sets import ScoreTest
from mr2sls.inference.fit import Fit
from mr2sls.inference.reliability import Reliability
from mr2sls.leave_out import predictions
from mr2sls.leave_out.diagonal_blocks import NEARLY_ONE
from mr2sls.leave_out.projection import Patterns, Projection, design_columns
from mr2sls.results.from_fit import to_ujive_result
from mr2sls.results.remarks.issuing import issue_warnings
from mr2sls.results.ujive_result import UJIVEResult

#: A smaller correlation of the instrument with the regressor is zero but for rounding.
_ZERO_CORRELATION = 1e-9

_NO_DASK = "ujive needs the data in memory, and cannot stream Dask. Call .compute()."
_ONLY_CLUSTERS = "it leaves out rows or clusters, and not neighbouring periods. Pass cluster"


@like_tsls(
    time=_ONLY_CLUSTERS,
    bandwidth=_ONLY_CLUSTERS,
    homoskedastic="both of its standard errors allow for heteroskedasticity. Remove the option",
    keep_singletons="a singleton has no leave-out prediction. Remove the option",
)
def ujive(
    formula: str,
    data: Any,
    *,
    cluster: Names = None,
    weights: str | None = None,
    absorb: Names = None,
    subset: str | None = None,
    frequency: str | None = None,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> UJIVEResult:
    """Fit the unbiased jackknife IV estimator (UJIVE), for one endogenous regressor.

    UJIVE predicts the endogenous regressor for each row without using that row. This removes the
    bias that 2SLS has with many instruments or covariates. The result reports only the coefficient
    of the endogenous regressor. Its multiple-LATEs-robust (MR) standard error allows for many
    instruments, and for local average treatment effects (LATEs) that differ between them.

    A row that cannot be predicted from the other rows, such as a judge's only case, is dropped and
    counted. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        data: A pandas or polars data frame, or the path of a data file or a Parquet folder. Parquet
            data are loaded into memory.
        cluster: The name of one cluster variable. The prediction for a row then leaves out the
            whole cluster of that row.
        small_sample: Whether to multiply the variances by Stata's small-sample factor. By default
            it is not applied, even with clusters.
        progress: Whether to show a progress bar for slow work. The default, ``None``, shows one
            only in a terminal.

    Returns:
        A ``UJIVEResult`` with the estimate, both kinds of standard error, and a confidence set that
        stays valid when the instruments are weak.

    Raises:
        InputError: If the formula, the data or an option cannot be used. UJIVE does not support
            ``time``, ``bandwidth``, ``homoskedastic``, ``keep_singletons``, two-way clusters or
            Dask data.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import ujive
        >>> fit = ujive("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.285 (0.041)
    """
    model = parse_model(formula, **options_among(locals()))
    if len(model.clusters) > 1:
        raise InputError(
            "ujive leaves out one cluster at a time, so it clusters one way only. Give one cluster "
            "variable."
        )
    model = replace(model, small_sample=bool(model.small_sample))
    system, patterns, z = _drop_leverage_one_rows(
        build_design(model, data, widths.UJIVE_WIDE_ABOVE, _NO_DASK)
    )
    return issue_warnings(to_ujive_result(system, *_fit(system, patterns, z)))


def _drop_leverage_one_rows(design: Design) -> tuple[System, Patterns, Projection]:
    """Drop the rows with a leverage of 1, and return the system, its patterns and P.

    Dropping a row of exactly 1 changes no other leverage. But one of nearly 1 may leave a partner
    alone, so the step is repeated.
    """
    layout = design.layout
    names = [layout.names[j] for j in layout.positions["endogenous"]]
    if len(names) != 1 and not layout.redundant["endogenous"]:
        raise InputError(
            f"ujive needs one endogenous regressor, and this model has {listing(names)}. Put one "
            "in the bracket, or use tsls."
        )
    system = identify(design)
    patterns = Patterns.of(system)
    z = patterns.on_instruments(system)
    if z.rank < system.rank and uneven_weights.are_uneven(design) and system.rank_is_exact:
        raise uneven_weights.too_uneven(design, "find the leverages", "use tsls")
    if not (alone := patterns.leverages(z) > 1 - NEARLY_ONE).any():
        return system, patterns, z
    del system, patterns, z
    return _drop_leverage_one_rows(without_rows(design, alone, "having no leave-out prediction"))


def _fit(system: System, patterns: Patterns, z: Projection) -> tuple[Fit, ScoreTest, int]:
    """Return the fit, its score test, and the number of instruments that it used."""
    y_and_d = design_columns(system, np.r_[system.outcomes, system.endogenous])
    masses, covariates = patterns.masses, patterns.on_covariates(system)
    # Centring changes nothing if a projection spans the constant, and it saves digits.
    means = (y_and_d @ masses / masses.sum())[:, None]
    centred = y_and_d - means
    d = (centred if _spans_a_constant(patterns, z) else y_and_d)[1:]
    (u,) = d - patterns.spread(z(patterns.gathered(d)))
    # C′ of the constant comes too, as whether the covariates span it is known only afterwards.
    c = _corrections(system, patterns, z, covariates, u, np.vstack([centred, np.ones(len(u))]))
    w, r, c_r = c.covariates, centred, c.of_r[:2]
    if not _spans_a_constant(patterns, w):
        r, c_r = y_and_d, c_r + means * c.of_r[2]

    # Each score has two rows, for r = y and for r = d.
    sums = patterns.gathered(np.vstack([r, c_r]))
    on_z, on_w = z(sums), w(sums[:, :2])
    instrument = patterns.spread(on_z[:, 1:2] - on_w[:, 1:])[0] - c.of_u
    conventional = instrument * (r - patterns.spread(on_w))
    robust = conventional + u * (patterns.spread(on_z[:, :2] - on_w + on_z[:, 2:]) - c_r)

    numerator, denominator = r @ (masses * instrument)
    norms = np.sqrt(masses @ instrument**2 * (masses @ centred[1] ** 2))
    if abs(denominator) <= _ZERO_CORRELATION * norms:
        raise InputError(
            f"The leave-out instrument is uncorrelated with {system.names(system.endogenous)[0]!r}"
            ", so UJIVE has no estimate. Use other instruments."
        )
    estimate = numerator / denominator
    at_estimate = np.array([[1, -estimate], [0, 1]]) / denominator  # to r = y − bd and r = d
    omega, usual = (_covariance(patterns, at_estimate @ s) for s in (robust, conventional))
    given, used = z.rank - covariates.rank, z.rank - w.rank
    shares = instrument[None] ** 2 / (masses @ instrument**2)
    reliability = Reliability(Leverage(1 / _covariance(patterns, shares)[0], np.zeros(1, bool)))
    variances, notes = (omega[:1, :1], usual[:1, :1]), _notes(given, used)
    fit = Fit("UJIVE", np.array([estimate]), *variances, None, reliability, notes)
    return fit, ScoreTest(origin=float(estimate), covariance=omega), used


def _corrections(
    system: System, patterns: Patterns, z: Projection, w: Projection, u: np.ndarray, r: np.ndarray
) -> predictions.Corrections:
    """Return Cu and C′r, leaving out single rows or whole clusters."""
    if patterns.clusters is None:
        corrections = predictions.by_row(patterns, z, w, u, r)
    else:
        w = predictions.with_local_columns(patterns, z, w)
        _check_instruments(system, z, w)
        corrections = predictions.by_cluster(patterns, z, w, u, r, system.design.model.progress)
    _check_instruments(system, z, corrections.covariates)
    return corrections


def _notes(given: int, used: int) -> tuple[str, ...]:
    if used >= given:
        return ()
    return (
        f"Of {given:,} instruments, {given - used:,} vary in one cluster alone, so they serve as "
        "covariates.",
    )


def _covariance(patterns: Patterns, scores: np.ndarray) -> np.ndarray:
    """Return Σ s_g s_g′ over the clusters or rows, from each row's unweighted scores."""
    scores = scores * patterns.weights
    if patterns.clusters is None:
        return (scores * patterns.counts) @ scores.T
    clusters = patterns.clusters[patterns.of_row]
    sums = np.array([np.bincount(clusters, score * patterns.counts) for score in scores])
    return sums @ sums.T


def _spans_a_constant(patterns: Patterns, projection: Projection) -> bool:
    ones = patterns.root[:, None] / np.linalg.norm(patterns.root)
    return bool(np.linalg.norm(ones - projection(ones)) < NEARLY_ONE)


def _check_instruments(system: System, z: Projection, w: Projection) -> None:
    """Refuse a model in which every instrument has joined the covariates."""
    if z.rank <= w.rank:
        raise InputError(
            f"No instrument is left when a cluster of {listing(system.design.n_clusters)} is left "
            "out, because each instrument varies in one cluster alone. This happens if you cluster "
            "by judge. Cluster at the level at which cases are assigned, or do not cluster."
        )
