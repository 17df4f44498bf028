"""What an estimator computes, before it is labelled and becomes a result."""

from dataclasses import dataclass

import numpy as np

from mr2sls.inference.reliability import Reliability


@dataclass(frozen=True)
class Fit:
    """Coefficients and their variances, without any degrees-of-freedom correction."""

    method: str  #: The estimator's name, for the summary's title.
    beta: np.ndarray  #: The coefficients of all the regressors, or of the last ones alone.
    robust: np.ndarray  #: The multiple-LATEs-robust (MR) variance.
    conventional: np.ndarray  #: The usual robust variance (C).
    #: Times the errors' variance, this is C under homoskedasticity. For 2SLS it is (X̂′X̂)⁻¹.
    #: It is None if the estimator refuses `homoskedastic`.
    unscaled: np.ndarray | None
    reliability: Reliability | None  #: It is None for a fit that is only a step to another.
    notes: tuple[str, ...] = ()  #: Sentences for the summary.
