"""Predict how often a Wald test at the 5% level rejects a true hypothesis.

A Wald statistic inverts a covariance that is itself estimated, and is too large if few clusters
estimate many of its entries. With q restrictions and G effective clusters, it is close to
Hotelling's T² on q and G − 1 degrees of freedom, and not to χ². G is that of a typical combination
of the tested coefficients. `python -m benchmarks.coverage joint_tests` checks the prediction.
"""

import numpy as np
from scipy import special

from mr2sls.engine.identification import System
from mr2sls.inference.dof_corrections import is_small_sample

#: A test that is predicted to reject more often than this is unreliable.
MOST_REJECTIONS = 0.15
#: A combination of many columns is about normal, and has this share of its rows as effective ones.
NORMAL_SHARE = 1 / 3


def rejection_rate(restrictions: int, effective_clusters: float) -> float:
    """Return the share of samples in which the test rejects a true hypothesis."""
    if np.isinf(effective_clusters):
        return 0.05
    if (left := effective_clusters - restrictions) <= 0:
        return 1.0
    critical = special.chdtri(restrictions, 0.05) / (effective_clusters - 1)
    return float(special.fdtrc(restrictions, left, critical * left / restrictions))


def of_instrument_tests(system: System, effective_clusters: float) -> float:
    """Return what counts as G in the tests of the instruments, which may assume homoskedasticity.

    They then estimate one variance from all rows, and Stata's factor removes most of its bias.
    """
    if not system.design.model.homoskedastic:
        return effective_clusters
    return np.inf if is_small_sample(system) else system.design.nobs
