"""What an estimator hands over."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fit:
    method: str
    beta: np.ndarray  #: of the regressors, or of the last ones alone
    robust: np.ndarray  #: MR, without a factor
    conventional: np.ndarray
    #: Times the errors' variance, it is C if they are homoskedastic. None if there is no such C.
    unscaled: np.ndarray | None
    notes: tuple[str, ...] = ()
