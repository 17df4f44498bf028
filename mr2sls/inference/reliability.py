"""Gather the measures that say whether a fit's standard errors can be trusted.

They are the instruments' strength and each coefficient's effective clusters. Their sums are made in
the same pass as those of the estimator's score.
"""

from dataclasses import dataclass

import numpy as np

from mr2sls.engine import leverage, moment_sums
from mr2sls.engine.decompose import QRDecomposition
from mr2sls.engine.identification import System
from mr2sls.inference import strength


@dataclass(frozen=True)
class Reliability:
    """The measures of one fit. A tuple has an entry for each endogenous regressor, or none."""

    leverage: leverage.Leverage
    effective_f: tuple[strength.EffectiveF, ...] = ()
    #: The covariances of z̃ᵢuᵢ, where z̃ is net of the covariates. They give the first-stage F.
    first_stages: tuple[np.ndarray, ...] = ()


def meat_and_reliability(
    system: System, score: moment_sums.Moments, qr: QRDecomposition | None = None
) -> tuple[np.ndarray, Reliability]:
    """Return the score's Ω and the measures, from one pass.

    If the score's Q has the absorbed effects in front of the system's own, pass that as `qr`.
    """
    count, net = len(system.endogenous), strength.net_of_the_others(system)
    residuals = [*system.u.T]
    if count > 1:
        residuals += [*system.net_of_z(net).T]
    recipes = [moment_sums.q_times_residual(system.qr, system.excluded, u) for u in residuals]
    recipes += leverage.recipes(system)
    if qr and qr is not system.qr:
        recipes = [recipe.after(len(qr.r) - len(net)) for recipe in recipes]
    of_score, *sums = moment_sums.sum_moments(qr or system.qr, [score, *recipes])
    covariances = tuple(each.omega() for each in sums[: len(residuals)])
    effective = tuple(
        strength.effective_f(system, k, net[:, k], covariances[k - count]) for k in range(count)
    )
    measured = leverage.measure(system, sums[len(residuals) :])
    return of_score.omega(), Reliability(measured, effective, covariances[:count])
