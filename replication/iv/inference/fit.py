"""What an estimator hands over, and the factor that its variances then get."""

from dataclasses import dataclass

import numpy as np

from replication.iv.engine.identification import System


@dataclass(frozen=True)
class Fit:
    method: str
    beta: np.ndarray
    robust: np.ndarray  #: MR, without a factor
    conventional: np.ndarray
    notes: tuple[str, ...] = ()


def variance_factor(system: System) -> float:
    """Stata's factor. By default it applies only with clusters, as in the paper."""
    design = system.design
    nobs, clusters, asked = design.nobs, design.n_clusters.values(), design.model.small_sample
    if not (bool(clusters) if asked is None else asked):
        return 1.0
    groups = min(clusters, default=nobs)
    return groups / (groups - 1) * (nobs - 1) / (nobs - len(system.regressors) - system.absorbed)
