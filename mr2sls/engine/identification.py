"""Decompose a design, check that the model is identified, and give its columns by role."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy import linalg

from mr2sls.design.build import Design
from mr2sls.engine.decompose import QRDecomposition, decompose
from mr2sls.engine.effects import absorb
from mr2sls.engine.effects.uneven_weights import products_for_ranks
from mr2sls.engine.gram_schmidt import COLLINEAR
from mr2sls.engine.wide import WideInstruments, compress_instruments
from mr2sls.errors import InputError, listing

#: Below this canonical correlation, instruments and regressors are unrelated but for rounding.
_UNRELATED = 1e-9
#: Two columns whose cosine is within this of 1 are the same but for their units.
_PARALLEL = 1e-12


@dataclass(frozen=True)
class System:
    """An IV model in the coordinates of its QR decomposition, which estimators work in.

    A column here is a short vector of coordinates in Q, and inner products are those of the real
    columns. Q's first columns span the covariates, and the next the excluded instruments. So the
    projection on Z just keeps a vector's first `n_moments` coordinates.
    """

    qr: QRDecomposition
    #: These are the positions of each role's columns, without collinear covariates or instruments.
    covariates: np.ndarray
    instruments: np.ndarray
    endogenous: np.ndarray
    outcomes: np.ndarray
    #: The real instruments of a wide design. `instruments` are then fitted values in their place.
    wide: WideInstruments | None = None

    @property
    def design(self) -> Design:
        return self.qr.design

    @property
    def n_moments(self) -> int:
        """The number of columns of Z, which are the covariates and the excluded instruments."""
        return len(self.covariates) + len(self.instruments)

    @property
    def n_instruments(self) -> int:
        """The rank of the excluded instruments, which in a wide design exceeds their columns."""
        if self.wide is None:
            return len(self.instruments)
        return max(self.wide.rank - self.absorbed_rank - len(self.covariates), 0)

    @property
    def rank(self) -> int:
        """The rank of the absorbed effects, covariates and instruments together."""
        return self.absorbed_rank + len(self.covariates) + self.n_instruments

    @property
    def excluded(self) -> slice:
        """The coordinates that belong to the excluded instruments, net of the covariates."""
        return slice(len(self.covariates), self.n_moments)

    @cached_property
    def regressors(self) -> np.ndarray:
        """The positions of the covariates and then the endogenous regressors."""
        return np.concatenate([self.covariates, self.endogenous])

    @cached_property
    def x(self) -> np.ndarray:
        """The regressors, as coordinates × regressors."""
        return self.qr.r[:, self.regressors]

    @property
    def y(self) -> np.ndarray:
        """The outcomes, as coordinates × outcomes. Only the simulation has more than one."""
        return self.qr.r[:, self.outcomes]

    @cached_property
    def u(self) -> np.ndarray:
        """The first-stage residuals, as coordinates × endogenous regressors."""
        return self.net_of_z(self.qr.r[:, self.endogenous])

    @property
    def absorbed_rank(self) -> int:
        """The rank of the absorbed effects' dummies."""
        return self.qr.effects.rank if self.qr.effects else 0

    @property
    def rank_is_exact(self) -> bool:
        """Whether `absorbed_rank` is the true rank, and not an upper bound."""
        return self.qr.effects is None or self.qr.effects.rank_is_exact

    @cached_property
    def absorbed_dof(self) -> int:
        """The degrees of freedom that the effects cost. Effects nested in clusters cost none."""
        nested = self.design.stats.fixed_effects.nested(self.design.model)
        if not any(nested):
            return self.absorbed_rank
        if all(nested):
            return 1
        return absorb.dof_with_nesting(products_for_ranks(self.design, self.qr.products), nested)

    @property
    def constant(self) -> np.ndarray | None:
        """The constant, scaled to length one, if it is a covariate under any name."""
        ones = self.qr.ones / np.sqrt(self.qr.total_weight)
        columns = self.qr.r[:, self.covariates]
        cosines = ones @ columns / np.linalg.norm(columns, axis=0)
        return ones if np.any(np.abs(cosines) > 1 - _PARALLEL) else None

    def net_of_z(self, columns: np.ndarray) -> np.ndarray:
        """Return the residuals on Z of a column or columns: their coordinates beyond Z's."""
        return (columns.T * (np.arange(len(columns)) >= self.n_moments)).T

    def residual(self, beta: np.ndarray) -> np.ndarray:
        """Return y − Xβ."""
        return self.y[:, 0] - self.x @ beta

    def with_covariate_coefs(self, beta: np.ndarray) -> np.ndarray:
        """Complete β, which may cover only the last regressors, by OLS for the others."""
        count = len(self.regressors) - len(beta)
        rest = self.y[:count, 0] - self.x[:count, count:] @ beta
        return np.r_[np.linalg.solve(self.x[:count, :count], rest), beta]

    def mean_square(self, residual: np.ndarray) -> float:
        """Return a residual's sum of squares over the number of observations."""
        return float(residual @ residual / self.design.nobs)

    def with_effects_as_covariates(self) -> "System":
        """Return the system with an orthonormal basis of the effects as its first covariates."""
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

    def on_instruments(self, column: int) -> "System":
        """Return the system of OLS of one of the design's columns on all of Z."""
        none, z = self.endogenous[:0], np.r_[self.covariates, self.instruments]
        return System(self.qr, z, none, none, np.array([column]))

    def names(self, positions: np.ndarray) -> list[str]:
        """Return the names of the design's columns at these positions."""
        return [self.design.layout.names[j] for j in positions]

    def index(self, positions: np.ndarray, name: str | None = None) -> pd.Index:
        """Return the `names` as the index of a result's table."""
        return _as_index(tuple(self.names(positions))).rename(name)

    def dropped(self, role: str) -> tuple[str, ...]:
        """Return the names of a role's collinear columns. Wide instruments are only counted."""
        if self.wide and role == "instruments":
            lost = self.wide.n_columns - self.n_instruments
            return (f"{lost:,} of the {self.wide.n_columns:,} columns",) if lost else ()
        positions = self.design.layout.positions[role]
        collinear = self.names(positions[~self.qr.independent[positions]])
        return (*self.design.layout.redundant[role], *collinear)

    # What a wide design can give is decided here. It has the estimates, both variances, and all
    # that assumes homoskedasticity. It lacks whatever needs a column for each instrument.

    @property
    def why_no_instrument_columns(self) -> str | None:
        """Why there is no first stage, Anderson-Rubin set or `by_instrument`, or else None."""
        if self.wide is None:
            return None
        count = self.n_instruments
        return f"it would need the covariance of {count:,} instruments, which is too large"

    @property
    def why_no_robust_tests(self) -> str | None:
        """Why J and F cannot be computed as the model asks, if they cannot."""
        return None if self.design.model.homoskedastic else self.why_no_instrument_columns

    def describe_dropped(self, role: str) -> str:
        """Return the `dropped` columns as a message lists them."""
        names = self.dropped(role)
        return names[0] if self.wide and role == "instruments" else listing(names, 12)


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
            "collinear with the absorbed fixed effects. Add a regressor that varies."
        )
    return system


def first_dependent(columns: np.ndarray, norms: np.ndarray) -> int | None:
    """Return the position of the first column that is a combination of those before it, if any."""
    lengths = np.zeros(columns.shape[1])
    lengths[: len(columns)] = np.abs(np.linalg.qr(columns).R.diagonal())
    dependent = lengths <= COLLINEAR * norms
    return int(dependent.argmax()) if dependent.any() else None


@lru_cache(maxsize=64)
def _as_index(names: tuple[str, ...]) -> pd.Index:
    """Return an index of text. Making one takes a twentieth of a small fit, so they are kept."""
    return pd.Index(list(names))


def _check_counts(system: System) -> None:
    """Refuse a model with too few rows, or too few instruments."""
    nobs, positions = system.design.nobs, system.design.layout.positions
    if max(system.rank, system.absorbed_rank + len(system.regressors)) >= nobs:
        instruments = system.wide.n_columns if system.wide else len(positions["instruments"])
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
    """Refuse collinear endogenous regressors, and instruments that fail the rank condition."""
    net = system.qr.r[len(system.covariates) :, system.endogenous]
    names = system.names(system.endogenous)
    if (position := first_dependent(net, system.qr.norms[system.endogenous])) is not None:
        raise _no_variation(names[position])
    explained = np.linalg.qr(net).Q[: len(system.instruments)]
    if len(explained) < len(names) or np.linalg.svd(explained, compute_uv=False).min() < _UNRELATED:
        raise InputError(
            f"The instruments do not identify {listing(names)}: after controlling for the "
            "covariates, they are uncorrelated with an endogenous regressor, or with a combination "
            "of such regressors. Use other instruments."
        )


def _no_variation(name: str) -> InputError:
    return InputError(
        f"The endogenous regressor {name!r} is constant, or collinear with the other regressors or "
        "the absorbed fixed effects. Remove one of them."
    )
