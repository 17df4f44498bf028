"""Word the notes that a summary prints about a fit."""

from collections.abc import Iterator

import numpy as np

from mr2sls.engine.identification import System
from mr2sls.inference import strength
from mr2sls.inference.dof_corrections import is_small_sample
from mr2sls.inference.reliability import Reliability
from mr2sls.results.remarks.fit_warnings import (
    ON_CLUSTER_DUMMIES,
    are_mostly_dummies,
    has_many_regressors,
)


def notes_on_the_data(system: System) -> Iterator[str]:
    """Yield the sentences under the summary that say what was dropped, absorbed or approximated."""
    yield from system.design.notes
    if dropped := system.design.stats.dropped:
        causes = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.most_common())
        yield f"Rows dropped: {dropped.total():,} ({causes})."
    for role in ("covariates", "instruments"):
        if system.dropped(role):
            yield f"Collinear {role} dropped: {system.describe_dropped(role)}."
    if not system.rank_is_exact:
        yield (
            f"The absorbed fixed effects are counted as {system.absorbed_dof:,} coefficients. With "
            "three or more large fixed effects, this count is an upper bound."
        )


def notes_on_many_regressors(system: System) -> Iterator[str]:
    """Say what Stata's factor leaves wrong when the covariates use up many of the rows."""
    if not (has_many_regressors(system) and is_small_sample(system)):
        return
    clusters, are_dummies = system.design.n_clusters.values(), are_mostly_dummies(system)
    if not clusters and system.n_instruments > len(system.endogenous):
        share = 1 - len(system.covariates) / (system.design.nobs - system.absorbed_rank)
        yield (
            f"J gets no small-sample factor, so the covariates make it about {1 / share:.2g} times "
            f"too large.{' Absorbing the dummies corrects it.' * are_dummies}"
        )
    elif are_dummies and 2 * len(system.covariates) > min(clusters, default=np.inf):
        yield (
            "The small-sample factor counts every dummy. If the dummies are nested in the "
            "clusters, that makes the standard errors too large. Pass them as absorb, which does "
            "not count nested dummies."
        )


def notes_on_reliability(system: System, reliability: Reliability) -> Iterator[str]:
    """Say why an effective F is undefined, and that dummies for the clusters have no error."""
    for name, f in zip(system.names(system.endogenous), reliability.effective_f, strict=False):
        if f.reason:
            yield f"The {strength.statistic_name(system)} of {name} is unavailable: {f.reason}."
    unmeasured = int(np.isnan(reliability.leverage.effective_clusters).sum())
    if unmeasured and system.design.model.groups:
        yield (
            f"The model is large, so {unmeasured:,} covariates were not checked. If one of them "
            f"rests on only one or two {system.design.model.group_word}, its standard error is "
            "meaningless."
        )
    if reliability.leverage.is_cluster_dummy.any():
        yield (
            f"{ON_CLUSTER_DUMMIES} {system.design.model.group_word} mean nothing. Those of the "
            "other coefficients are not affected."
        )
