"""Two-stage least squares. Its estimate and score are Proposition 2, in `inference.variance`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from replication.iv.design import widths
from replication.iv.design.blocks import Block
from replication.iv.design.build import Design, build_design
from replication.iv.engine import moment_sums
from replication.iv.engine.identification import System, identify
from replication.iv.formula.model import Model
from replication.iv.formula.options import Names, parse_model
from replication.iv.inference import instrument_tests, variance
from replication.iv.inference.fit import Fit
from replication.iv.inference.reliability import meat_and_reliability
from replication.iv.results.from_fit import to_iv_result
from replication.iv.results.issuing import issue_warnings
from replication.iv.results.iv_result import TSLSResult

_COLUMNS = pd.Index(["estimate", "weight"])


def tsls(
    formula: str,
    data: Any,
    cluster: Names = None,
    *,
    weights: str | None = None,
    absorb: Names = None,
    subset: str | None = None,
    frequency: str | None = None,
    time: str | None = None,
    bandwidth: int | None = None,
    homoskedastic: bool = False,
    keep_singletons: bool = False,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> TSLSResult:
    """Fit 2SLS with multiple-LATEs-robust (MR) and conventional standard errors.

    Args:
        formula: ``"y ~ covariates + [endogenous ~ instruments]"``; without the bracket, OLS.
            The intercept is implicit and ``0 +`` removes it. A formula is run as Python code.
        data: A pandas, polars or Dask data frame, or the path of a file (Stata, delimited text,
            Excel, SPSS, SAS, R, MATLAB or Parquet) or of a folder of Parquet files.
        cluster: The name of one cluster variable, or a list of two. ``"state^year"`` is the
            combination of two columns, here and in `absorb`.
        weights: The name of a column of sampling weights, as Stata's pweight.
        absorb: The name of a fixed effect to absorb, or a list of them.
        subset: A condition that the rows must meet, such as ``"age > 25"``.
        frequency: The name of a column that says how many observations each row stands for.
        time: The name of a column of periods, for Newey-West or Driscoll-Kraay errors.
        bandwidth: With `time`, the Bartlett kernel's number of lags plus one, as in ivreg2.
        homoskedastic: Whether C and the tests assume homoskedastic errors. MR never does.
        keep_singletons: Whether to keep rows that are alone in a level of an absorbed effect.
        small_sample: Whether to apply Stata's factor to the variances. The default, as in the
            paper, applies it only with clusters.
        progress: Whether to show a progress bar for Parquet. The default shows one in a terminal.

    Returns:
        The estimates, with the J tests and the first-stage F.

    Raises:
        InputError: If the formula, the data or an option cannot be used.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import tsls
        >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.278 (0.038)
    """
    model = parse_model(
        formula,
        cluster=cluster,
        weights=weights,
        absorb=absorb,
        subset=subset,
        frequency=frequency,
        time=time,
        bandwidth=bandwidth,
        homoskedastic=homoskedastic,
        keep_singletons=keep_singletons,
        small_sample=small_sample,
        progress=progress,
    )
    return fit_tsls(model, data)


def fit_tsls(model: Model, data: Any) -> TSLSResult:
    """Fit 2SLS to a model that has been parsed already."""
    design = build_design(model, data, wide_above=widths.WIDE_ABOVE)
    return issue_warnings(design.run_passes(partial(_fit, design)))


def _fit(design: Design) -> TSLSResult:
    system = identify(design)
    fit, of_moments = two_stage(system, measured=system)
    j = instrument_tests.j_tests(system, system.residual(fit.beta), of_moments)
    return TSLSResult(**vars(to_iv_result(system, fit, j)), _by_instrument=_by_instrument(system))


def two_stage(system: System, measured: System | None) -> tuple[Fit, np.ndarray]:
    """Return the fit and the covariance of z·e. The pass also gives the reliability of `measured`.

    That is the same system, or the same with its effects swept out, or None to skip the measures.
    """
    count, endogenous = system.n_moments, len(system.endogenous)
    solution = variance.solve(system.x, system.y, count, endogenous)
    columns = np.hstack([solution.e, solution.e_hat, solution.u])
    score = moment_sums.of_z(system.qr, slice(count), columns, _moments, endogenous)
    if measured:
        omega, reliability = meat_and_reliability(measured, score, system.qr)
    else:
        (omega,), reliability = moment_sums.meats(system.qr, [score]), None
    robust, conventional = variance.covariances(solution.influence, omega, count)
    method, on_z = "2SLS" if endogenous else "OLS", solution.influence[:, :count]
    fit = Fit(method, solution.beta[:, 0], robust, conventional, on_z @ on_z.T, reliability)
    return fit, omega[:count, :count]


def _moments(block: Block, values: np.ndarray) -> Block:
    return variance.moments(block, e=values[0], e_hat=values[1], u=values[2:])


def _by_instrument(system: System) -> pd.DataFrame | None:
    """Return each instrument's estimate and weight, or None if the model has no such table.

    2SLS is Σ πⱼ z̃ⱼ′y / Σ πⱼ z̃ⱼ′d, where π is the first stage and z̃ is net of the covariates.
    """
    if len(system.endogenous) != 1 or system.why_no_instrument_columns:
        return None
    z = system.qr.r[system.excluded, system.instruments]
    d, y = system.x[system.excluded, -1], system.y[system.excluded, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = (y @ z) / (d @ z)
    table = np.column_stack([estimates, np.linalg.solve(z, d) * (d @ z) / (d @ d)])
    return pd.DataFrame(table, system.index(system.instruments, "instrument"), _COLUMNS.copy())
