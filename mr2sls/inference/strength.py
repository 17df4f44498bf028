"""Measure the instruments' strength by the effective F of Montiel Olea and Pflueger.

It is the variation in the regressor that the instruments explain, over what they would explain by
chance under the fit's kind of covariance. It inverts no matrix, so many instruments do not inflate
it as they do the usual robust F. It always has Stata's factor.

With p endogenous regressors and q instruments, each regressor is first replaced by its 2SLS
residual on the others, and the result is multiplied by q/(q − p + 1). That *conditional* effective
F is this project's own. Under homoskedasticity it is the F of Sanderson and Windmeijer.
"""

from typing import NamedTuple

import numpy as np

from mr2sls.engine.identification import System
from mr2sls.inference import instrument_tests
from mr2sls.inference.dof_corrections import stata_factor
from mr2sls.inference.wide_effective_f import wide_trace

#: A trace below this share of the homoskedastic one is rounding.
_ZERO_TRACE = 1e-10
#: With more instruments than this share of the clusters, a trace below the same share of the
#: homoskedastic one shows that the first stage has fitted the clusters themselves.
_FITTED_CLUSTERS = 0.1


class EffectiveF(NamedTuple):
    value: float
    reason: str | None = None  #: Why the value is NaN, if it is.


def statistic_name(system: System) -> str:
    """Return what summaries and warnings call the effective F of this model."""
    return "conditional effective F" if len(system.endogenous) > 1 else "effective F"


def net_of_the_others(system: System) -> np.ndarray:
    """Return each endogenous regressor's 2SLS residual on the other regressors, in columns."""
    d = system.qr.r[:, system.endogenous]
    d[: len(system.covariates)] = 0
    if d.shape[1] <= 1:
        return d
    inverse = np.linalg.inv(np.linalg.qr(d[system.excluded]).R)
    precision = inverse @ inverse.T
    return d @ precision / precision.diagonal()


def effective_f(system: System, position: int, d: np.ndarray, covariance: np.ndarray) -> EffectiveF:
    """Return it for one column `d` of `net_of_the_others`, given its first stage's covariance."""
    u, count = system.net_of_z(d), system.n_instruments
    if instrument_tests.fits_exactly(system, system.endogenous[position], u):
        return EffectiveF(np.nan, "the instruments fit it exactly")
    typical = count * system.mean_square(u)
    if system.design.model.homoskedastic:
        trace = typical
    else:
        trace = wide_trace(system, u) if system.wide else float(np.trace(covariance))
    if reason := _why_undefined(system, trace / typical):
        return EffectiveF(np.nan, reason)
    factor = stata_factor(system, len(system.covariates) + count)
    explained = float(d[system.excluded] @ d[system.excluded])
    return EffectiveF(explained / trace / factor * count / (count - len(system.endogenous) + 1))


def _why_undefined(system: System, share: float) -> str | None:
    """Return why a trace with this share of the homoskedastic one gives no F, or else None."""
    groups, word = system.design.n_groups.values(), system.design.model.group_word
    if len(groups) == 2 and share < -_FITTED_CLUSTERS:
        return "its two-way clustered variance is negative. Cluster one way"
    are_many = system.n_instruments > _FITTED_CLUSTERS * min(groups, default=np.inf)
    if share > (_FITTED_CLUSTERS if are_many else _ZERO_TRACE):
        return None
    if groups:
        return (
            f"the first stage's residuals cancel within the {word}, as they do if the instruments "
            f"are dummies for the {word}. Judge the instruments by Cragg-Donald"
        )
    return "the first stage leaves no residual in the rows in which the instruments vary"
