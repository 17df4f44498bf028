"""What an estimator hands over."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fit:
    method: str
    beta: np.ndarray
    robust: np.ndarray  #: MR, without a factor
    conventional: np.ndarray
    unscaled: np.ndarray  #: times the errors' variance, it is C if they are homoskedastic
    notes: tuple[str, ...] = ()
