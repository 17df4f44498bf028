"""What a result computes from its data when asked, once it is sure that they have not changed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.design.blocks import Block
from replication.iv.engine.identification import System
from replication.iv.formula.model import INTERCEPT, term_name
from replication.iv.inference.fit import Fit
from replication.iv.inference.instrument_tests import too_costly
from replication.iv.inference.iv_diagnostics import (
    IVDiagnostics,
    Statistic,
    goodness_of_fit,
    of_wide_design,
)
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.results.estimates import Details, Estimates
from replication.iv.results.fit_warnings import too_many_moments

_NARROW = 500  # moments; the details hold several square matrices of that size


@dataclass(frozen=True)
class PostFit:
    system: System
    beta: np.ndarray
    j: ChiSquaredTest | None  #: the estimator's own test of over-identification, if it has one
    present: Callable[[System, Fit], Estimates]

    @property
    def is_narrow(self) -> bool:
        return self.system.n_moments <= _NARROW

    def details(self) -> Details:
        system = replace(self.system, qr=replace(self.system.qr, verify=True))
        statistics = goodness_of_fit(system, system.residual(self.beta))
        if not len(system.endogenous):
            return Details(
                diagnostics=_frame(system, statistics),
                first_stages={},
                reduced_form=None,
                anderson_rubin="this is OLS",
                crowding=None,
            )
        if system.wide:
            table = _frame(system, [*statistics, *of_wide_design(system, self.j)])
            table.attrs["notes"].append("The other tests are left out, for their cost.")
            reason = too_costly(system)
            return Details(
                diagnostics=table,
                first_stages=reason,
                reduced_form=None,
                anderson_rubin=reason,
                crowding=None,
            )
        battery = IVDiagnostics(system)
        columns = zip(battery.names, system.endogenous, strict=True)
        return Details(
            diagnostics=_frame(system, [*statistics, *battery.statistics(self.j)]),
            first_stages={
                name: self._on_instruments(column, battery.moments[f"d{k}"].robust)
                for k, (name, column) in enumerate(columns)
            },
            reduced_form=self._on_instruments(system.outcomes[0], battery.moments["y"].robust),
            anderson_rubin=battery.anderson_rubin(),
            crowding=too_many_moments(system, "The Anderson-Rubin set", len(system.instruments)),
        )

    def outcome_and_residuals(self) -> tuple[pd.Series, pd.Series]:
        system, design = self.system, self.system.design
        if design.frame is None:
            raise InputError(
                "Residuals and fitted values are only for data in memory. Load them into pandas."
            )
        e = system.qr.q @ system.residual(self.beta)
        y = design.layout.basis_coefs[:, system.outcomes[0]]
        both = np.column_stack([np.pad(y, (0, len(e) - len(y))), e])
        outcome, residuals = replace(system.qr, verify=True).collect(partial(_unweighted, both))
        index = design.frame.index[design.partition.positions]
        return pd.Series(outcome, index), pd.Series(residuals, index)

    def _on_instruments(self, column: int, covariance: np.ndarray) -> Estimates:
        """OLS of a column on Z, given the covariance of the columns of Q times its residual."""
        system, model, z = self.system, self.system.design.model, slice(self.system.n_moments)
        terms = [term_name(t) for t in model.covariates + model.instruments if t != INTERCEPT]
        right = " + ".join(["0"] * (INTERCEPT not in model.covariates) + terms)
        formula = f"{system.names(np.array([column]))[0]} ~ {right}"
        design = replace(system.design, model=replace(model, formula=formula, small_sample=True))
        none, regressors = system.endogenous[:0], np.r_[system.covariates, system.instruments]
        ols = System(replace(system.qr, design=design), regressors, none, none, np.array([column]))
        inverse = np.linalg.inv(ols.x[z])
        robust = inverse @ covariance[z, z] @ inverse.T
        return self.present(
            ols, Fit("OLS", inverse @ ols.y[z, 0], robust, robust, inverse @ inverse.T)
        )


def _unweighted(basis_coefs: np.ndarray, block: Block) -> np.ndarray:
    return block.times(basis_coefs) / block.dense[0]


def _frame(system: System, statistics: list[Statistic]) -> pd.DataFrame:
    frame = pd.DataFrame(statistics).drop(columns="reason")
    frame.attrs["notes"] = [
        f"{s.statistic}{s.term and f' of {s.term}'} is unavailable: {s.reason}."
        for s in statistics
        if s.reason
    ]
    moments = 0 if system.wide else len(system.instruments)
    if warning := too_many_moments(system, "Each test that inverts a covariance", moments):
        frame.attrs["notes"].append(warning)
    return frame
