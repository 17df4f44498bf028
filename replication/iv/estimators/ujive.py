"""UJIVE (Kolesár 2013), whose instrument for a row leaves out that row, or its whole cluster.

With P the projection on Z, P_W that on the covariates and C as in `engine.leave_out`, the matrix
G = P − P_W − C(I − P) has zeros in its diagonal blocks. With ℓ = Gd, u = (I − P)d and r = y − bd,
the estimate solves ℓ′r = 0, and cluster g's score is

    s_g(b) = ℓ_g′((I − P_W)r)_g + u_g′(G′r)_g.

The first term alone gives the conventional variance. Both are linear in r, so they are found for
y and for d, and that serves for every b.
"""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from replication.errors import InputError, listing
from replication.iv.design import widths
from replication.iv.design.build import Design, build_design, without_rows
from replication.iv.engine import leave_out
from replication.iv.engine.diagonal_blocks import NEARLY_ONE
from replication.iv.engine.identification import System, identify
from replication.iv.engine.projection import Patterns, Projection, design_columns
from replication.iv.formula.options import Options, estimator, parse_model
from replication.iv.inference.confidence_sets import ScoreTest
from replication.iv.inference.fit import Fit
from replication.iv.results.from_fit import issue_warnings, to_ujive_result
from replication.iv.results.ujive_result import UJIVEResult

#: A share of a norm that is zero but for rounding.
_VANISHED = 1e-9

_NO_DASK = "ujive needs the data in memory, and cannot stream Dask. Call .compute()."
_ONLY_CLUSTERS = "it leaves out rows or clusters, and not neighbouring periods. Pass cluster"


@estimator(
    time=_ONLY_CLUSTERS,
    bandwidth=_ONLY_CLUSTERS,
    homoskedastic="both of its errors allow for heteroskedasticity. Remove it",
    keep_singletons="a singleton has no leave-out prediction. Remove it",
)
def ujive(formula: str, data: Any, **options: Unpack[Options]) -> UJIVEResult:
    """Fit UJIVE, which lacks the bias that many instruments or covariates give to 2SLS.

    It takes one endogenous regressor, and reports that coefficient alone. It loads a Parquet table
    into memory, and refuses Dask.
    `std_errors` is robust to differing LATEs and to many instruments. Rows that have no leave-out
    prediction, such as a judge's only case, are dropped and counted.

    Args:
        cluster: The name of one cluster variable. Each row's whole cluster is then left out.
        small_sample: Whether to apply Stata's factor. By default there is none, even with clusters.

    The other arguments are those of `tsls`.
    """
    model = parse_model(formula, **options)
    if len(model.clusters) > 1:
        raise InputError(
            "ujive leaves a cluster out, so it clusters one way only. Name one cluster."
        )
    model = replace(model, small_sample=bool(model.small_sample))
    system, patterns, z = _drop_leverage_one_rows(
        build_design(model, data, widths.UJIVE_WIDE_ABOVE, _NO_DASK)
    )
    values = design_columns(system, np.r_[system.outcomes, system.endogenous])
    return issue_warnings(to_ujive_result(system, *_fit(system, patterns, z, values)))


def _drop_leverage_one_rows(design: Design) -> tuple[System, Patterns, Projection]:
    """The design without its rows of leverage 1, or within rounding of it.

    Dropping a row of exactly 1 changes no other leverage, but one of nearly 1 may leave a partner.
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
    if not (alone := patterns.leverages(z) > 1 - NEARLY_ONE).any():
        return system, patterns, z
    del system, patterns, z
    return _drop_leverage_one_rows(without_rows(design, alone, "having no leave-out prediction"))


def _fit(
    system: System, patterns: Patterns, z: Projection, values: np.ndarray
) -> tuple[Fit, ScoreTest, int]:
    """`values` are y and d. Returns the fit, its test, and how many instruments it used."""
    masses, w = patterns.weights * patterns.counts, patterns.on_covariates(system)
    given, centred = z.rank - w.rank, values - (values @ masses / masses.sum())[:, None]
    d = (centred if _spans_a_constant(patterns, z) else values)[1:]
    (u,) = d - patterns.spread(z(patterns.gathered(d)))
    correct = leave_out.by_row
    if patterns.clusters is not None:
        w, correct = leave_out.with_local_columns(patterns, z, w), leave_out.by_cluster
        _check_instruments(system, z, w)
    # C′ of the constant comes too, as whether the covariates span it is known only afterwards.
    c = correct(patterns, z, w, u, np.vstack([centred, np.ones(len(u))]))
    w, r, c_r = c.covariates, centred, c.of_r[:2]
    _check_instruments(system, z, w)
    if not _spans_a_constant(patterns, w):
        r, c_r = values, c_r + (values - centred)[:, :1] * c.of_r[2]

    sums = patterns.gathered(np.vstack([r, c_r]))
    on_z, on_w = z(sums), w(sums[:, :2])
    instrument = patterns.spread(on_z[:, 1:2] - on_w[:, 1:])[0] - c.of_u
    conventional = instrument * (r - patterns.spread(on_w))
    robust = conventional + u * (patterns.spread(on_z[:, :2] - on_w + on_z[:, 2:]) - c_r)

    numerator, denominator = r @ (masses * instrument)
    if abs(denominator) <= _VANISHED * np.sqrt(masses @ instrument**2 * (masses @ centred[1] ** 2)):
        raise InputError(
            f"The leave-out instrument is uncorrelated with {system.names(system.endogenous)[0]!r}"
            ", so UJIVE has no estimate. Use other instruments."
        )
    estimate = numerator / denominator
    at_estimate = np.array([[1, -estimate], [0, 1]]) / denominator
    omega, usual = (_covariance(patterns, at_estimate @ s) for s in (robust, conventional))
    used, notes = z.rank - w.rank, []
    if used < given:
        notes.append(
            f"Of {given:,} instruments, {given - used:,} vary in one cluster alone, so they serve "
            "as covariates."
        )
    fit = Fit("UJIVE", np.array([estimate]), omega[:1, :1], usual[:1, :1], None, tuple(notes))
    test = ScoreTest(origin=float(estimate), covariance=omega)
    return fit, test, used


def _covariance(patterns: Patterns, scores: np.ndarray) -> np.ndarray:
    """Σ s_g s_g′, from each row's unweighted scores."""
    scores = scores * patterns.weights
    if patterns.clusters is None:
        return (scores * patterns.counts) @ scores.T
    clusters = patterns.clusters[patterns.of_row]
    sums = np.array([np.bincount(clusters, own * patterns.counts) for own in scores])
    return sums @ sums.T


def _spans_a_constant(patterns: Patterns, projection: Projection) -> bool:
    ones = patterns.root[:, None] / np.linalg.norm(patterns.root)
    return bool(np.linalg.norm(ones - projection(ones)) < NEARLY_ONE)


def _check_instruments(system: System, z: Projection, w: Projection) -> None:
    if z.rank <= w.rank:
        raise InputError(
            f"No instrument is left when a cluster of {listing(system.design.n_clusters)} is left "
            "out: each varies in one cluster alone, as when clustering by judge. Cluster at the "
            "level at which cases are assigned, or not at all."
        )
