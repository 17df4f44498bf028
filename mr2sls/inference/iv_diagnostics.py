"""Compute the statistics that ivreg2 prints, and what first stages and confidence sets need.

Each statistic is a quadratic form in some columns of Q, under the covariance of those columns times
one residual. One pass gives all those covariances. docs/methods.md has the formulas.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from mr2sls.engine import leverage, moment_sums
from mr2sls.engine.identification import System
from mr2sls.inference import dof_corrections, instrument_tests, quadratic_forms, strength, variance
from mr2sls.inference.confidence_sets import AndersonRubin
from mr2sls.inference.quadratic_forms import ChiSquaredTest


class Statistic(NamedTuple):
    """One row of `diagnostics()`."""

    statistic: str
    term: str  #: It is empty for a statistic of the whole model.
    value: float
    df: float = np.nan
    p_value: float = np.nan
    reason: str | None = None  #: Why the value is NaN, if it is.


class _Wald(NamedTuple):
    """A Wald statistic, or NaN and the reason for that."""

    value: float
    reason: str | None = None


class _Regression(NamedTuple):
    """A column that is regressed on the instruments, and the residual that gives its variance."""

    column: np.ndarray
    residual: np.ndarray


def goodness_of_fit(system: System, e: np.ndarray) -> list[Statistic]:
    """Return R² and the root mean squared error, for the residual `e`."""
    y, nobs = system.y[:, 0], system.design.nobs
    if (ones := system.constant) is not None:
        y = y - ones * (ones @ y)
    spent = len(system.regressors) + system.absorbed_dof
    dof = nobs - spent if dof_corrections.is_small_sample(system) else nobs
    varies = not instrument_tests.fits_exactly(system, system.outcomes[0], y)
    return [
        Statistic("r2", "", 1 - e @ e / (y @ y))
        if varies
        else Statistic("r2", "", np.nan, reason="the outcome does not vary"),
        Statistic("rmse", "", np.sqrt(e @ e / system.qr.total_weight * nobs / dof)),
    ]


def without_instrument_columns(system: System, j: ChiSquaredTest | None) -> Iterator[Statistic]:
    """Yield a wide design's statistics: those of the instruments' span, and NaN for J and F."""
    names, reason = system.names(system.endogenous), system.why_no_instrument_columns
    df, residual_df = system.n_instruments, system.design.nobs - system.rank
    yield from _j_statistic(system, j or ChiSquaredTest(np.nan, df - len(names), reason))
    net = system.x[len(system.covariates) :, len(system.covariates) :]
    for name, d, u in zip(names, net.T, system.u.T, strict=True):
        reason = system.why_no_robust_tests if u.any() else "the instruments fit it exactly"
        f = np.nan if reason else (d @ d / (u @ u) - 1) * residual_df / df
        yield Statistic("excluded_f", name, f, df, special.fdtrc(df, residual_df, f), reason)
        yield Statistic("partial_r2", name, 1 - u @ u / (d @ d))
    yield Statistic("cragg_donald", "", instrument_tests.cragg_donald(system))


class IVDiagnostics:
    """The auxiliary regressions of an IV model, and the tests that they give.

    Creating it makes the pass. All columns here are net of the covariates.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.n_instruments, self.n_endogenous = len(system.instruments), len(system.endogenous)
        net = np.arange(len(system.x)) >= len(system.covariates)
        y, d = system.y[:, 0] * net, system.x[:, len(system.covariates) :] * net[:, None]
        solution = variance.solve(system.x, system.y, system.n_moments, self.n_endogenous)
        e, self._estimate = solution.e[:, 0], float(solution.beta[-1, 0])
        d_basis = np.linalg.qr(d).Q
        ols = y - d_basis @ (d_basis.T @ y)
        # Kleibergen and Paap test the combination of d that has the least canonical correlation
        # with the instruments, against the instruments that the other combinations do not use.
        directions, _, variates = np.linalg.svd(d_basis[system.excluded])
        self._unused_directions = directions[:, self.n_endogenous - 1 :]
        weakest = d_basis @ variates[-1]

        self._regressions = {
            "reduced form": self._on_instruments(y),
            "2sls": _Regression(e, e),
            "ols": _Regression(ols, ols),
            "weakest": self._on_instruments(weakest),
            "weakest under the null": _Regression(weakest, weakest),
        }
        for k, conditional in enumerate(strength.net_of_the_others(system).T):
            self._regressions[f"first stage {k}"] = self._on_instruments(d[:, k])
            self._regressions[f"conditional {k}"] = self._on_instruments(conditional)
        if self.n_endogenous == 1:
            # The Anderson-Rubin covariance is quadratic in b, so three residuals determine it.
            self._unit = float(np.linalg.norm(e) / np.linalg.norm(d)) or 1.0
            self._regressions["e"] = self._on_instruments(e)
            self._regressions["e + d"] = self._on_instruments(e + self._unit * d[:, 0])
        #: The number of moments when the endogenous regressors serve as instruments too.
        self._n_moments_with_d = system.n_moments + int(
            system.qr.independent[system.endogenous].sum()
        )
        #: The second is the leverage of each coefficient in a regression on all of Z, and the third
        #: the effective clusters of a typical combination of the instruments.
        self._robust, self.leverage, self.effective_clusters = self._sums()

    def first_stage_covariance(self, k: int) -> np.ndarray:
        """Return the covariance of Q's leading columns times the kth first-stage residual."""
        return self._robust[f"first stage {k}"]

    def reduced_form_covariance(self) -> np.ndarray:
        """Return the same for the reduced form's residual."""
        return self._robust["reduced form"]

    def statistics(self, j: ChiSquaredTest | None) -> Iterator[Statistic]:
        """Yield the statistics. `j` is the estimator's own J, and by default that of 2SLS."""
        system, count = self.system, self.n_instruments
        if j is None:
            e, z = self._regressions["2sls"].residual, slice(system.n_moments)
            j = instrument_tests.j_tests(system, e, self._robust["2sls"][z, z])[1]
        yield from _j_statistic(system, j)
        yield from self._first_stage_statistics()
        yield Statistic("cragg_donald", "", instrument_tests.cragg_donald(system))
        f = self._f(
            "kleibergen_paap_f", "", count, self._wald("weakest", None, self._unused_directions)
        )
        yield f._replace(df=np.nan, p_value=np.nan)  # its critical values are Stock and Yogo's
        lm = self._wald("weakest under the null", None, self._unused_directions)
        yield self._chi2("kleibergen_paap_lm", count - self.n_endogenous + 1, lm)
        wald = self._wald("reduced form", system.outcomes[0])
        yield self._f("anderson_rubin_f", "", count, wald)
        yield self._chi2("anderson_rubin_chi2", count, wald)
        df = self._n_moments_with_d - system.n_moments
        yield self._chi2("endogeneity_c", df, self._endogeneity())

    def anderson_rubin(self) -> AndersonRubin | str:
        """Return the test that gives the Anderson-Rubin set, or the reason that there is none."""
        if self.n_endogenous != 1:
            return f"it needs one endogenous regressor, and this model has {self.n_endogenous}"
        if reason := self._wald("e", self.system.outcomes[0]).reason:
            return reason
        e, d = (
            self._regressions[name].column[self.system.excluded] for name in ("e", "first stage 0")
        )
        of_e, of_d = self._covariance("e"), self._unit**2 * self._covariance("first stage 0")
        covariances = np.array([of_e, self._covariance("e + d") - of_e - of_d, of_d])
        if not self.system.design.model.clusters:  # with them it is Stata's χ², which has no factor
            covariances *= dof_corrections.first_stage_factor(self.system)
        return AndersonRubin(
            origin=self._estimate,
            unit=self._unit,
            columns=np.array([e, self._unit * d]),
            covariances=covariances,
        )

    def _on_instruments(self, column: np.ndarray) -> _Regression:
        """Regress a column on Z."""
        return _Regression(column, self.system.net_of_z(column))

    def _sums(self) -> tuple[dict[str, np.ndarray], leverage.Leverage, float]:
        """Make the pass. A residual that several regressions share is summed only once."""
        qr, leading = self.system.qr, slice(self._n_moments_with_d)
        distinct = {residual.tobytes(): residual for _, residual in self._regressions.values()}
        scores = [
            moment_sums.q_times_residual(qr, leading, residual) for residual in distinct.values()
        ]
        ols = self.system.on_instruments(self.system.outcomes[0])
        instruments = leverage.typical_recipe(np.eye(len(qr.r))[:, self.system.excluded])
        *sums, typical = moment_sums.sum_moments(qr, [*scores, *leverage.recipes(ols), instruments])
        found = {key: each.omega() for key, each in zip(distinct, sums, strict=False)}
        by_name = {name: found[each.residual.tobytes()] for name, each in self._regressions.items()}
        return by_name, leverage.measure(ols, sums[len(scores) :]), leverage.typical(typical)

    def _first_stage_statistics(self) -> Iterator[Statistic]:
        """Yield each endogenous regressor's F statistics and partial R²."""
        system, count = self.system, self.n_instruments
        names = system.names(system.endogenous)
        for k, (name, column) in enumerate(zip(names, system.endogenous, strict=True)):
            d, u = self._regressions[f"first stage {k}"]
            yield self._f("excluded_f", name, count, self._wald(f"first stage {k}", column))
            yield Statistic("partial_r2", name, 1 - u @ u / (d @ d))
            df, wald = count - self.n_endogenous + 1, self._wald(f"conditional {k}", column)
            yield self._f("sanderson_windmeijer_f", name, df, wald)
            net = self._regressions[key := f"conditional {k}"].column
            value, reason = strength.effective_f(system, k, net, self._covariance(key))
            statistic = "effective_f" if self.n_endogenous == 1 else "conditional_effective_f"
            yield Statistic(statistic, name, value, reason=reason)

    def _covariance(self, regression: str, which: slice | None = None) -> np.ndarray:
        """Return the covariance that the tests assume, by default of the excluded instruments."""
        which, residual = which or self.system.excluded, self._regressions[regression].residual
        robust = self._robust[regression][which, which]
        return instrument_tests.assumed_covariance(self.system, residual, robust)

    def _wald(
        self, regression: str, position: int | None, directions: np.ndarray | None = None
    ) -> _Wald:
        """Test that the instruments, or these `directions` among them, have zero coefficients.

        `position` is that of the design's column which is regressed, if it is a single one.
        """
        column, residual = self._regressions[regression]
        coefficients, covariance = column[self.system.excluded], self._covariance(regression)
        if directions is not None:
            coefficients = coefficients @ directions
            covariance = directions.T @ covariance @ directions
        if reason := instrument_tests.why_not_invertible(
            self.system, position, residual, covariance
        ):
            return _Wald(np.nan, reason)
        return _Wald(float(quadratic_forms.wald(coefficients, covariance)))

    def _endogeneity(self) -> _Wald:
        """Return J with the endogenous regressors as instruments, less J without them."""
        system, e = self.system, self._regressions["ols"].residual
        covariance = self._covariance("ols", slice(self._n_moments_with_d))
        if self._n_moments_with_d == system.n_moments:
            return _Wald(np.nan, "the instruments fit the endogenous regressors exactly")
        if reason := instrument_tests.why_not_invertible(system, system.outcomes[0], e, covariance):
            return _Wald(np.nan, reason)
        with_d, without = (
            quadratic_forms.hansen_j(e[:m], covariance[:m, :m], system.x[:m])
            for m in (self._n_moments_with_d, system.n_moments)
        )
        return _Wald(with_d - without)

    def _chi2(self, name: str, df: int, wald: _Wald) -> Statistic:
        """Return a Wald statistic as a χ² test."""
        test = ChiSquaredTest(wald.value / dof_corrections.absorbed_factor(self.system), df)
        return Statistic(name, "", test.stat, df, test.pval, wald.reason)

    def _f(self, name: str, term: str, df: int, wald: _Wald) -> Statistic:
        """Return a Wald statistic as an F test, with Stata's factor and degrees of freedom."""
        system = self.system
        value = wald.value / df / dof_corrections.stata_factor(system, system.n_moments)
        residual_df = system.design.nobs - system.n_moments - system.absorbed_dof
        denominator_df = min(system.design.n_clusters.values(), default=residual_df + 1) - 1
        return Statistic(
            name, term, value, df, special.fdtrc(df, denominator_df, value), wald.reason
        )


def _j_statistic(system: System, j: ChiSquaredTest) -> Iterator[Statistic]:
    """Yield the test of over-identification, unless the model is exactly identified."""
    if j.df:
        name = "sargan" if system.design.model.homoskedastic else "hansen_j"
        yield Statistic(name, "", j.stat, j.df, j.pval, j.reason)
