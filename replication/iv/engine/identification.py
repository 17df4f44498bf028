"""The decomposed design by role, once it is known that the model can be estimated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from replication.errors import InputError, listing
from replication.iv.design.build import Design
from replication.iv.engine import absorb
from replication.iv.engine.decompose import COLLINEAR, QRDecomposition, decompose
from replication.iv.engine.wide import WideInstruments, compress_instruments

#: Below this canonical correlation, instruments and regressors are unrelated but for rounding.
_UNRELATED = 1e-9
_PARALLEL = 1e-12


@dataclass(frozen=True)
class System:
    """The columns of Q are the covariates', then the instruments', then the rest."""

    qr: QRDecomposition
    covariates: np.ndarray  #: positions of the columns that are not collinear
    instruments: np.ndarray
    endogenous: np.ndarray
    outcomes: np.ndarray
    #: If the design is wide, its instruments. The columns above then only stand in for them.
    wide: WideInstruments | None = None

    @property
    def design(self) -> Design:
        return self.qr.design

    @property
    def n_moments(self) -> int:
        """The number of covariates and instruments."""
        return len(self.covariates) + len(self.instruments)

    @property
    def n_instruments(self) -> int:
        """The rank of the excluded instruments, whether or not each has a column."""
        if self.wide is None:
            return len(self.instruments)
        return max(self.wide.rank - self.absorbed_rank - len(self.covariates), 0)

    @property
    def rank(self) -> int:
        """Of the absorbed effects, covariates and instruments together."""
        return self.absorbed_rank + len(self.covariates) + self.n_instruments

    @property
    def excluded(self) -> slice:
        """The coordinates of the instruments, net of the covariates."""
        return slice(len(self.covariates), self.n_moments)

    @property
    def regressors(self) -> np.ndarray:
        return np.concatenate([self.covariates, self.endogenous])

    @property
    def x(self) -> np.ndarray:
        return self.qr.r[:, self.regressors]

    @property
    def y(self) -> np.ndarray:
        return self.qr.r[:, self.outcomes]

    @property
    def u(self) -> np.ndarray:
        """The endogenous regressors' residuals on the covariates and instruments."""
        return self.qr.r[:, self.endogenous] * (np.arange(len(self.x)) >= self.n_moments)[:, None]

    @property
    def absorbed_rank(self) -> int:
        """The rank of the absorbed effects' dummies."""
        return self.qr.effects.rank if self.qr.effects else 0

    @cached_property
    def absorbed_dof(self) -> int:
        """The degrees of freedom that the absorbed effects cost: a, in the docs."""
        nested = self.design.stats.fixed_effects.nested(self.design.model)
        if not any(nested):
            return self.absorbed_rank
        return absorb.dof_with_nesting(
            self.qr.products.sparse, self.design.layout.effect_sizes, nested
        )

    @property
    def constant(self) -> np.ndarray | None:
        """Its coordinates, of length one, if it is among the covariates, by whatever name."""
        ones = self.qr.ones / np.sqrt(self.qr.total_weight)
        columns = self.qr.r[:, self.covariates]
        cosines = ones @ columns / np.linalg.norm(columns, axis=0)
        return ones if np.any(np.abs(cosines) > 1 - _PARALLEL) else None

    def residual(self, beta: np.ndarray) -> np.ndarray:
        return self.y[:, 0] - self.x @ beta

    def completed(self, beta: np.ndarray) -> np.ndarray:
        """Coefficients of the last regressors, after the covariates' that best fit the rest."""
        count = len(self.regressors) - len(beta)
        rest = self.y[:count, 0] - self.x[:count, count:] @ beta
        return np.r_[np.linalg.solve(self.x[:count, :count], rest), beta]

    def mean_square(self, residual: np.ndarray) -> float:
        return float(residual @ residual / self.design.nobs)

    def with_dummies(self) -> "System":
        """The absorbed effects as its first covariates, in a basis of no interest in itself."""
        qr, count = self.qr, self.absorbed_rank
        if qr.effects is None:
            return self
        dummies = qr.effects.orthonormal()
        q = np.hstack([np.pad(dummies, [(0, len(qr.q) - len(dummies)), (0, 0)]), qr.q])
        r, norms = linalg.block_diag(np.eye(count), qr.r), np.r_[np.ones(count), qr.norms]
        return System(
            replace(qr, q=q, r=r, norms=norms),
            np.r_[np.arange(count), count + self.covariates],
            *(count + role for role in (self.instruments, self.endogenous, self.outcomes)),
        )

    def names(self, positions: np.ndarray) -> list[str]:
        return [self.design.layout.names[j] for j in positions]

    def dropped(self, role: str) -> tuple[str, ...]:
        if self.wide and role == "instruments":
            lost = self.wide.columns - self.n_instruments
            return (f"{lost:,} of the {self.wide.columns:,} columns",) if lost else ()
        positions = self.design.layout.positions[role]
        collinear = self.names(positions[~self.qr.independent[positions]])
        return (*self.design.layout.redundant[role], *collinear)


def identify(design: Design) -> System:
    """Decompose the design, and refuse a model whose coefficients the data do not determine."""
    if constant := design.layout.redundant["endogenous"]:
        raise _no_variation(constant[0])
    qr, wide = (
        compress_instruments(design) if design.layout.wide_dummies else (decompose(design), None)
    )
    positions = qr.design.layout.positions
    covariates, instruments = (
        positions[role][qr.independent[positions[role]]] for role in ("covariates", "instruments")
    )
    endogenous, outcomes = positions["endogenous"], positions["outcomes"]
    system = System(qr, covariates, instruments, endogenous, outcomes, wide)
    _check_counts(system)
    if len(system.endogenous):
        _check_rank(system)
    elif not len(covariates):
        raise InputError(
            f"Nothing is left to estimate: {listing(system.dropped('covariates'))} is zero or "
            "collinear with the absorbed effects. Add a regressor that varies."
        )
    return system


def first_dependent(columns: np.ndarray, norms: np.ndarray) -> int | None:
    """The first of `columns` (coordinates in Q) that is a combination of those before it."""
    lengths = np.zeros(columns.shape[1])
    lengths[: len(columns)] = np.abs(np.linalg.qr(columns).R.diagonal())
    dependent = lengths <= COLLINEAR * norms
    return int(dependent.argmax()) if dependent.any() else None


def _check_counts(system: System) -> None:
    nobs, positions = system.design.nobs, system.design.layout.positions
    if max(system.rank, system.absorbed_rank + len(system.regressors)) >= nobs:
        instruments = system.wide.columns if system.wide else len(positions["instruments"])
        coefficients = system.absorbed_rank + len(positions["covariates"]) + len(system.endogenous)
        effects = f", and {system.absorbed_rank:,} absorbed" if system.absorbed_rank else ""
        raise InputError(
            f"There are too few rows: {nobs:,} for {coefficients:,} coefficients "
            f"({listing(system.names(system.regressors))}{effects}) and {instruments:,} "
            "instruments. Use more rows or a smaller model."
        )
    if system.n_instruments < len(system.endogenous):
        dropped = system.dropped("instruments")
        after = f" after dropping {listing(dropped)} as collinear" if dropped else ""
        raise InputError(
            f"There are too few instruments: {system.n_instruments}{after}, for "
            f"{len(system.endogenous)} endogenous ({listing(system.names(system.endogenous))}). "
            "Add instruments that are not combinations of the covariates."
        )


def _check_rank(system: System) -> None:
    net = system.qr.r[len(system.covariates) :, system.endogenous]
    names = system.names(system.endogenous)
    if (position := first_dependent(net, system.qr.norms[system.endogenous])) is not None:
        raise _no_variation(names[position])
    explained = np.linalg.qr(net).Q[: len(system.instruments)]
    if len(explained) < len(names) or np.linalg.svd(explained, compute_uv=False).min() < _UNRELATED:
        raise InputError(
            f"The instruments do not identify {listing(names)}: net of the covariates, they are "
            "uncorrelated with it, or with a combination of them. Use other instruments."
        )


def _no_variation(name: str) -> InputError:
    return InputError(
        f"The endogenous regressor {name!r} is constant, or collinear with the other regressors "
        "or the absorbed effects. Remove one of them."
    )
