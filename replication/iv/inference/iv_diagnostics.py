"""The statistics that ivreg2 prints, and what first stages and confidence sets need: one pass.

Each is a quadratic form in some columns of Q, under the covariance of those columns times one
residual. A tilde marks a column net of the covariates. docs/methods.md has the formulas.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from replication.iv.engine import score_sums
from replication.iv.engine.identification import System
from replication.iv.inference import dof_corrections, instrument_tests, quadratic_forms, variance
from replication.iv.inference.confidence_sets import AndersonRubin
from replication.iv.inference.quadratic_forms import ChiSquaredTest


class Statistic(NamedTuple):
    statistic: str
    term: str
    value: float
    df: float = np.nan
    p_value: float = np.nan
    reason: str | None = None  #: why the value is NaN


@dataclass(frozen=True)
class Moments:
    """A column, and the covariance of the leading columns of Q times a residual."""

    column: np.ndarray
    residual: np.ndarray
    robust: np.ndarray


def goodness_of_fit(system: System, e: np.ndarray) -> list[Statistic]:
    qr, y = system.qr, system.y[:, 0]
    if (ones := system.constant) is not None:
        y = y - ones * (ones @ y)
    spent = (
        len(system.regressors) + system.absorbed_dof
        if dof_corrections.is_small_sample(system)
        else 0
    )
    mean_square = e @ e / qr.total_weight * system.design.nobs / (system.design.nobs - spent)
    varies = not instrument_tests.fits_exactly(system, system.outcomes[0], y)
    return [
        Statistic("r2", "", 1 - e @ e / (y @ y) if varies else np.nan),
        Statistic("rmse", "", np.sqrt(mean_square)),
    ]


def of_wide_design(system: System, j: ChiSquaredTest | None) -> Iterator[Statistic]:
    """The statistics that need only the instruments' span, and why the main others are missing."""
    names, reason = system.names(system.endogenous), instrument_tests.too_costly(system)
    homoskedastic = system.design.model.homoskedastic
    j = j or ChiSquaredTest(np.nan, system.n_instruments - len(names), reason)
    if j.df:
        yield Statistic(
            "sargan" if homoskedastic else "hansen_j", "", j.stat, j.df, j.pval, j.reason
        )
    net = system.x[len(system.covariates) :, len(system.covariates) :]
    for name, d, u in zip(names, net.T, system.u.T, strict=True):
        df, left = system.n_instruments, system.design.nobs - system.rank
        f = (d @ d / (u @ u) - 1) * left / df if homoskedastic and u.any() else np.nan
        why = reason if np.isnan(f) else None
        yield Statistic("excluded_f", name, f, df, special.fdtrc(df, left, f), why)
        yield Statistic("partial_r2", name, 1 - u @ u / (d @ d))
    yield Statistic("cragg_donald", "", instrument_tests.cragg_donald(system, system.absorbed_dof))


class IVDiagnostics:
    def __init__(self, system: System) -> None:
        self.system, self.names = system, system.names(system.endogenous)
        self.q, self.p = len(system.instruments), len(system.endogenous)
        start, z = len(system.covariates), system.excluded
        position = np.arange(len(system.x))
        net, off = position >= start, position >= system.n_moments
        y, d = system.y[:, 0] * net, system.x[:, start:] * net[:, None]
        solution = variance.solve(system.x, system.y, system.n_moments, self.p)
        e, self.estimate = solution.e[:, 0], float(solution.beta[-1, 0])
        basis = np.linalg.qr(d).Q
        ols = y - basis @ (basis.T @ y)
        directions, _, variates = np.linalg.svd(basis[z])
        self.weakest, v = directions[:, self.p - 1 :], basis @ variates[-1]

        def wanted(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return column, column * off

        columns = {"y": wanted(y), "e": (e, e), "ols": (ols, ols), "v": wanted(v), "null": (v, v)}
        for j, own in enumerate(d.T):
            others = np.delete(d, j, axis=1)
            span, root = np.linalg.qr(others[z])
            columns[f"d{j}"] = wanted(own)
            columns[f"r{j}"] = wanted(own - others @ np.linalg.solve(root, span.T @ own[z]))
        if self.p == 1:  # for Anderson and Rubin's set: e, d in the units of e, and their sum
            self.unit = float(np.linalg.norm(e) / np.linalg.norm(d)) or 1.0
            columns |= {"a": wanted(e), "a+b": wanted(e + self.unit * d[:, 0])}
        self.with_d = system.n_moments + int(system.qr.independent[system.endogenous].sum())
        distinct = {residual.tobytes(): residual for _, residual in columns.values()}
        scores = [
            score_sums.moment_score(system.qr, slice(self.with_d), r) for r in distinct.values()
        ]
        found = dict(zip(distinct, score_sums.covariances(system.qr, scores), strict=True))
        self.moments = {name: Moments(c, r, found[r.tobytes()]) for name, (c, r) in columns.items()}

    def statistics(self, j: ChiSquaredTest | None) -> Iterator[Statistic]:
        """`j` is the estimator's own test of over-identification; by default, that of 2SLS."""
        system, q, free = self.system, self.q, self.q - self.p + 1
        if j is None:
            own, z = self.moments["e"], slice(system.n_moments)
            j = instrument_tests.j_tests(system, own.residual, own.robust[z, z])[1]
        if j.df:
            name = "sargan" if system.design.model.homoskedastic else "hansen_j"
            yield Statistic(name, "", j.stat, j.df, j.pval, j.reason)
        for k, (name, column) in enumerate(zip(self.names, system.endogenous, strict=True)):
            d = self.moments[f"d{k}"]
            yield self._f("excluded_f", name, q, *self._wald(f"d{k}", column))
            yield Statistic("partial_r2", name, 1 - d.residual @ d.residual / (d.column @ d.column))
            yield self._f("sanderson_windmeijer_f", name, free, *self._wald(f"r{k}", column))
        if self.p == 1:
            factor = dof_corrections.stata_factor(system, system.n_moments)
            value = instrument_tests.effective_f(system, 0, self._covariance("d0")) / factor
            yield Statistic("effective_f", self.names[0], value)
        yield Statistic(
            "cragg_donald", "", instrument_tests.cragg_donald(system, system.absorbed_dof)
        )
        f = self._f("kleibergen_paap_f", "", q, *self._wald("v", None, self.weakest))
        yield f._replace(df=np.nan, p_value=np.nan)  # its critical values are Stock and Yogo's
        yield self._chi2("kleibergen_paap_lm", free, *self._wald("null", None, self.weakest))
        wald = self._wald("y", system.outcomes[0])
        yield self._f("anderson_rubin_f", "", q, *wald)
        yield self._chi2("anderson_rubin_chi2", q, *wald)
        yield self._chi2("endogeneity_c", self.with_d - system.n_moments, *self._endogeneity())

    def anderson_rubin(self) -> AndersonRubin | str:
        """Or the reason that there is no such set."""
        if self.p != 1:
            return f"it needs one endogenous regressor, and this model has {self.p}"
        if reason := self._wald("a", self.system.outcomes[0])[1]:
            return reason
        factor, z = dof_corrections.absorbed_factor(self.system), self.system.excluded
        a, b = self._covariance("a"), self.unit**2 * self._covariance("d0")
        covariances = factor * np.array([a, self._covariance("a+b") - a - b, b])
        columns = np.array([self.moments["a"].column[z], self.unit * self.moments["d0"].column[z]])
        return {
            "origin": self.estimate,
            "unit": self.unit,
            "columns": columns,
            "covariances": covariances,
        }

    def _covariance(self, name: str, which: slice | None = None) -> np.ndarray:
        own, which = self.moments[name], which or self.system.excluded
        return instrument_tests.assumed_covariance(
            self.system, own.residual, own.robust[which, which]
        )

    def _wald(
        self, name: str, column: int | None, directions: np.ndarray | None = None
    ) -> tuple[float, str | None]:
        """That the instruments, or these `directions` among them, do not explain the column."""
        own, covariance = self.moments[name], self._covariance(name)
        coefficients = own.column[self.system.excluded]
        if directions is not None:
            coefficients, covariance = (
                coefficients @ directions,
                directions.T @ covariance @ directions,
            )
        if reason := instrument_tests.why_not_invertible(
            self.system, column, own.residual, covariance
        ):
            return np.nan, reason
        return float(quadratic_forms.wald(coefficients, covariance)), None

    def _endogeneity(self) -> tuple[float, str | None]:
        system, e = self.system, self.moments["ols"].residual
        covariance = self._covariance("ols", slice(self.with_d))
        if self.with_d == system.n_moments:
            return np.nan, "the instruments fit the endogenous regressors exactly"
        if reason := instrument_tests.why_not_invertible(system, system.outcomes[0], e, covariance):
            return np.nan, reason
        with_d, without = (
            quadratic_forms.hansen_j(e[:m], covariance[:m, :m], system.x[:m])
            for m in (self.with_d, system.n_moments)
        )
        return with_d - without, None

    def _chi2(self, name: str, df: int, wald: float, reason: str | None) -> Statistic:
        test = ChiSquaredTest(wald / dof_corrections.absorbed_factor(self.system), df)
        return Statistic(name, "", test.stat, df, test.pval, reason)

    def _f(self, name: str, term: str, df: int, wald: float, reason: str | None) -> Statistic:
        system = self.system
        value = wald / df / dof_corrections.stata_factor(system, system.n_moments)
        left = system.design.nobs - system.n_moments - system.absorbed_dof
        denominator = min(system.design.n_clusters.values(), default=left + 1) - 1
        return Statistic(name, term, value, df, special.fdtrc(df, denominator, value), reason)
