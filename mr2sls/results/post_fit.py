"""Compute diagnostics, first stages and residuals after the fit, by going back to the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from mr2sls.design.blocks.block import Block
from mr2sls.engine import leverage
from mr2sls.engine.identification import System
from mr2sls.engine.leverage import Leverage
from mr2sls.engine.moment_sums import sum_moments
from mr2sls.errors import InputError
from mr2sls.formula.model import INTERCEPT, term_name
from mr2sls.inference import iv_diagnostics
from mr2sls.inference.fit import Fit
from mr2sls.inference.iv_diagnostics import IVDiagnostics, Statistic
from mr2sls.inference.jackknife import Jackknife, jackknife
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.inference.reliability import Reliability
from mr2sls.results.estimates import Details, Estimates
from mr2sls.results.remarks.fit_warnings import unreliable_instrument_test

#: The details hold several square matrices with a row for each moment. Up to so many are cheap.
_CHEAP_MOMENTS = 500


@dataclass(frozen=True)
class PostFit:
    """What a result keeps in order to compute more. Each pass checks that the data are the same."""

    system: System
    beta: np.ndarray  #: The coefficients of all the regressors.
    j: ChiSquaredTest | None  #: The estimator's own test of over-identification, if it has one.
    #: This is `from_fit.to_estimates`, which cannot be imported because that module imports this.
    to_estimates: Callable[[System, Fit], Estimates]

    @property
    def details_are_cheap(self) -> bool:
        return self.system.n_moments <= _CHEAP_MOMENTS

    def details(self) -> Details:
        """Compute the diagnostics, first stages, reduced form and Anderson-Rubin test."""
        system = replace(self.system, qr=replace(self.system.qr, verify=True))
        statistics = iv_diagnostics.goodness_of_fit(system, system.residual(self.beta))
        if not len(system.endogenous):
            return _only_diagnostics(_as_frame(statistics), {}, "this is OLS")
        if reason := system.why_no_instrument_columns:
            statistics += iv_diagnostics.without_instrument_columns(system, self.j)
            frame = _as_frame(statistics)
            frame.attrs["notes"].append("The other tests are left out, for their cost.")
            return _only_diagnostics(frame, reason, reason)
        diagnostics = IVDiagnostics(system)
        columns = zip(system.names(system.endogenous), system.endogenous, strict=True)
        frame = _as_frame([*statistics, *diagnostics.statistics(self.j)])
        tests = "Each chi-squared test" if system.design.model.homoskedastic else "Each Wald test"
        of_tests, of_set = (
            unreliable_instrument_test(system, subject, diagnostics.effective_clusters)
            for subject in (f"{tests} of the instruments", "The Anderson-Rubin set")
        )
        frame.attrs["notes"] += [str(of_tests)] if of_tests else []
        return Details(
            diagnostics=frame,
            first_stages={
                name: self._on_instruments(
                    column, diagnostics.first_stage_covariance(k), diagnostics.leverage
                )
                for k, (name, column) in enumerate(columns)
            },
            reduced_form=self._on_instruments(
                system.outcomes[0], diagnostics.reduced_form_covariance(), diagnostics.leverage
            ),
            anderson_rubin=diagnostics.anderson_rubin(),
            crowding=str(of_set) if of_set else None,
        )

    def outcome_and_residuals(self) -> tuple[pd.Series, pd.Series]:
        """Return both, unweighted, on the index of the rows that were used."""
        system, design = self.system, self.system.design
        frame = self._frame("Residuals and fitted values are")
        e = system.qr.q @ system.residual(self.beta)
        y = design.layout.basis_coefs[:, system.outcomes[0]]
        both = np.column_stack([np.pad(y, (0, len(e) - len(y))), e])
        system.qr.check_unchanged()
        outcome, residuals = system.qr.collect(partial(_unweighted, both))
        index = design.partition.used(frame.index)
        return pd.Series(outcome, index), pd.Series(residuals, index)

    def used(self) -> np.ndarray:
        """Mark the rows of the user's frame that were used."""
        design, count = self.system.design, len(self._frame("fit.used is"))
        kept = (
            np.ones(count, bool) if design.model.kept_earlier is None else design.model.kept_earlier
        )
        marks = np.zeros_like(kept)
        marks[np.flatnonzero(kept)[design.partition.positions]] = True
        return marks

    def effective_clusters(self, restrictions: np.ndarray) -> float:
        """Return those of a typical combination of these restrictions on the coefficients."""
        self._frame("A joint test's effective clusters are")
        columns = leverage.influences(self.system) @ restrictions.T
        recipe = leverage.typical_recipe(linalg.orth(columns / np.linalg.norm(columns, axis=0)))
        return leverage.typical(*sum_moments(replace(self.system.qr, verify=True), [recipe]))

    def jackknife(self) -> Jackknife:
        """Delete each cluster or row in turn, if the fit is 2SLS."""
        return jackknife(self.system, self.beta)

    def _frame(self, subject: str) -> pd.DataFrame:
        """Return the data, or raise an error that starts with `subject` if they were streamed."""
        if (frame := self.system.design.frame) is None:
            raise InputError(
                f"{subject} only for data in memory. Load the data into pandas, and fit again."
            )
        return frame

    def _on_instruments(self, column: int, covariance: np.ndarray, measured: Leverage) -> Estimates:
        """Return OLS of a column on Z, given the covariance of Q's columns times its residual."""
        system, model, z = self.system, self.system.design.model, slice(self.system.n_moments)
        terms = [term_name(t) for t in model.covariates + model.instruments if t != INTERCEPT]
        right = " + ".join(terms if INTERCEPT in model.covariates else ["0", *terms])
        formula = f"{system.design.layout.names[column]} ~ {right}"
        design = replace(system.design, model=replace(model, formula=formula, small_sample=True))
        ols = replace(system, qr=replace(system.qr, design=design)).on_instruments(column)
        inverse = np.linalg.inv(ols.x[z])
        robust = inverse @ covariance[z, z] @ inverse.T
        fit = Fit(
            "OLS", inverse @ ols.y[z, 0], robust, robust, inverse @ inverse.T, Reliability(measured)
        )
        return self.to_estimates(ols, fit)


def _only_diagnostics(frame: pd.DataFrame, first_stages: dict | str, reason: str) -> Details:
    return Details(
        diagnostics=frame,
        first_stages=first_stages,
        reduced_form=None,
        anderson_rubin=reason,
        crowding=None,
    )


def _unweighted(basis_coefs: np.ndarray, block: Block) -> np.ndarray:
    return block.times(basis_coefs) / block.dense[0]


def _as_frame(statistics: list[Statistic]) -> pd.DataFrame:
    """Return the frame of `diagnostics()`, with the reasons for any NaN in its notes."""
    frame = pd.DataFrame(statistics).drop(columns="reason")
    frame.attrs["notes"] = [
        f"{s.statistic}{s.term and f' of {s.term}'} is unavailable: {s.reason}."
        for s in statistics
        if s.reason
    ]
    return frame
