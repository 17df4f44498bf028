"""Solve a large sparse system S b = t, where S is positive semidefinite and its diagonal at most 1.

The safe method is conjugate gradients. Their speed depends on the graph of S's entries:

- If links reach far, as when workers move to any firm, a few steps suffice. A factor of S would be
  nearly dense.
- If links are local, as in a chain or a tree, the steps grow with the graph's length. But S then
  has a sparse factor.

So conjugate gradients come first, and a factor is sought when they are slow. No method is trusted:
each round's correction counts only if the residual, computed afresh, has fallen.

The factor is that of S plus a small ridge. It must not precondition conjugate gradients: if S is
singular, they diverge on the rounding that it magnifies. Plain refinement cannot, as it multiplies
the residual along an eigenvalue λ by ridge/(λ + ridge), whatever the ridge is.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any, Protocol

import numpy as np

from mr2sls.engine.effects.sparse_factor import LinearMap, factorised
from mr2sls.errors import InputError
from mr2sls.progress import progress_bar

#: A column is solved when its residual is below this, or below what rounding leaves of S b.
_TOLERANCE, _ROUNDING = 1e-12, 2e-15
#: A narrow band is sought at the first step that leaves more than this share of the residual.
_SLOW = 0.7
#: Any other sparse factor is dearer to find, and is sought after so many steps.
_STEPS_BEFORE_ANY_FACTOR = 150
#: A round has made no progress if it leaves more than this share of the residual.
_STALLED = 0.9
#: Conjugate gradients have diverged if the residual is this many times its least value.
_DIVERGED = 1e4
MOST_STEPS = 100_000
#: From this step on, they stop if they would need far more than `MOST_STEPS` at their latest rate.
_FIRST_FORECAST, _FAR_MORE = 2048, 10


class SparseSystem(Protocol):
    """What the solver needs of S."""

    @property
    def n_entries(self) -> int:
        """The number of stored entries, against which the size of a factor is judged."""

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return S · columns."""

    def preconditioner(self) -> LinearMap:
        """Return a cheap approximation to the inverse of S."""

    def formed(self) -> Any:
        """Return S as a CSR array, or None if it is too costly to form."""


class NotSolvedError(InputError):
    """The iteration cannot reach an accurate solution."""


class IterativeSolver:
    """A solver that keeps any factor that it finds, for later targets."""

    def __init__(self, system: SparseSystem, progress: bool | None) -> None:
        self._system, self._progress = system, progress
        self._searches = 0  #: It is 1 after the quick search, and 2 after the thorough one.
        self._factor: LinearMap | None = None
        self._preconditioner: LinearMap | None = None

    def solve(
        self, targets: np.ndarray, norms: np.ndarray, most_steps: int | None = None
    ) -> np.ndarray:
        """Return a solution of S b = `targets`, for columns that had these `norms`."""
        units = np.where(norms > 0, norms, 1)
        targets = targets / units
        solution, residual = np.zeros_like(targets), targets
        with progress_bar("fixed effects", "steps", None, self._progress) as bar:
            steps = _counted(bar, most_steps or MOST_STEPS)
            excess = _excess(residual, solution)
            while excess > 1:
                if factor := self._factor:
                    next(steps)
                    trial = solution + factor(residual)
                else:
                    trial = solution + self._conjugate_gradients(residual, steps)
                left = targets - self._system.times(trial)
                if (found := _excess(left, trial)) <= max(_STALLED * excess, 1):
                    solution, residual, excess = trial, left, found
                elif factor:
                    self._factor, self._searches = None, 2
                elif not self._factor and not self._find_factor(thorough=True):
                    raise NotSolvedError(
                        "Rounding errors keep mr2sls from solving for the absorbed fixed effects: "
                        f"the error stays at {_norms(residual).max():.0e} of the variables' "
                        "size. Absorb fewer fixed effects, or use less uneven weights."
                    )
        return solution * units

    def _conjugate_gradients(self, targets: np.ndarray, steps: Iterator[int]) -> np.ndarray:
        """Take steps until they seem to have converged, or diverge, or a factor is found."""
        self._preconditioner = self._preconditioner or self._system.preconditioner()
        iterates = _iterates(self._system.times, self._preconditioner, targets)
        previous = least = at_half_way = np.inf
        while True:
            solution, residual = next(iterates)
            if not _TOLERANCE / 2 < residual < _DIVERGED * least:
                return solution
            step, least = next(steps), min(least, residual)
            is_late = step >= _STEPS_BEFORE_ANY_FACTOR
            if (is_late or residual > _SLOW * previous) and self._find_factor(is_late):
                return solution
            if step.bit_count() == 1:
                _check_rate(step, at_half_way, least)
                at_half_way = least
            previous = residual

    def _find_factor(self, thorough: bool) -> bool:
        """Seek a factor, unless that has been done as thoroughly. Return whether one is found."""
        if self._searches > thorough:
            return False
        self._searches = 1 + thorough
        if (matrix := self._system.formed()) is not None:
            self._factor = factorised(matrix, self._system.n_entries, thorough)
        return self._factor is not None


def _norms(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def _excess(residual: np.ndarray, solution: np.ndarray) -> float:
    """Return the largest ratio of a column's residual to what is allowed for it."""
    # A solution that has run away must not excuse its own residual.
    allowed = np.clip(_ROUNDING * _norms(solution), _TOLERANCE, 100 * _TOLERANCE)
    return float(np.max(_norms(residual) / allowed))


def _counted(bar: Any, most: int) -> Iterator[int]:
    """Count the steps of one solve from 1, and raise an error after the last that is allowed."""
    for step in count(1):
        if step > most:
            raise _too_slow(f"{most:,} steps did not solve for them")
        bar.update()
        yield step


def _check_rate(step: int, before: float, now: float) -> None:
    """Give up if the residual's fall in the latter half of the steps so far is hopelessly slow."""
    halves_allowed = _FAR_MORE * MOST_STEPS / (step / 2)
    if step >= _FIRST_FORECAST and now * (now / before) ** halves_allowed > _TOLERANCE:
        raise _too_slow(f"after {step:,} steps, the error has almost stopped falling")


def _too_slow(evidence: str) -> NotSolvedError:
    return NotSolvedError(
        f"The levels of the absorbed fixed effects are too thinly connected: {evidence}. Absorb "
        "fewer fixed effects, or ones with fewer levels."
    )


def _iterates(
    times: LinearMap, precondition: LinearMap, targets: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the solution and the largest norm of a column's residual, before each step.

    SciPy's conjugate gradients take one column at a time, which reads the matrix once for each, and
    they do not show the residual.
    """
    # Each column has its own step, and scaling columns is several times faster if they lie whole.
    residual = np.array(targets, order="F")
    solution, direction = np.zeros_like(residual), np.zeros_like(residual)
    previous = np.ones(targets.shape[1])
    while True:
        norms = _norms(residual)
        yield solution, float(norms.max())
        is_active = norms > _TOLERANCE / 10  # further steps would only amplify rounding
        guess = np.asfortranarray(precondition(residual))
        progress = np.vecdot(residual.T, guess.T)
        direction *= is_active * progress / np.where(is_active, previous, 1)
        direction += guess
        image = np.asfortranarray(times(np.ascontiguousarray(direction)))
        curvature = np.vecdot(direction.T, image.T)
        step = is_active * progress / np.where(is_active & (curvature > 0), curvature, np.inf)
        solution += step * direction
        residual -= step * image
        previous = progress
