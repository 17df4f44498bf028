"""Two-stage least squares. Its estimate and score are Proposition 2, in `inference.variance`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import Design, build_design
from mr2sls.design.layout import widths
from mr2sls.engine import moment_sums
from mr2sls.engine.identification import System, identify
from mr2sls.formula.model import Model
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference import instrument_tests, variance
from mr2sls.inference.fit import Fit
from mr2sls.inference.lates.components import Instruments
from mr2sls.inference.lates.steps import categorical_terms
from mr2sls.inference.reliability import meat_and_reliability
from mr2sls.results.from_fit import to_iv_result
from mr2sls.results.remarks.issuing import issue_warnings
from mr2sls.results.tsls_result import TSLSResult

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
    """Fit 2SLS, with multiple-LATEs-robust (MR) and conventional standard errors.

    The MR standard error stays valid when the instruments identify different local average
    treatment effects (LATEs). The conventional standard error assumes that they all identify the
    same one.

    Give at most one of ``cluster``, ``time`` and ``homoskedastic``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``. Without
            the part in brackets, the function fits OLS. The model has an intercept unless you write
            ``0 +``. The formula is run as Python code.
        data: A pandas, polars or Dask data frame, the path of a data file, or the path of a folder
            of Parquet files. The file may be Stata, delimited text, Excel, SPSS, SAS, R, MATLAB or
            Parquet.
        cluster: The name of one cluster variable, or a list of two names for two-way clustering.
            ``"state^year"`` means each combination of the two columns, unless a column has exactly
            that name.
        weights: The name of a column of sampling weights, like Stata's ``pweight``.
        absorb: The name of a fixed effect, or a list of names. The model controls for these fixed
            effects but does not report their coefficients. ``^`` combines columns, as in
            ``cluster``.
        subset: A condition that the rows must meet, such as ``"age > 25"``, written in the formula
            language. A row is dropped if the condition is missing for it.
        frequency: The name of a column of whole numbers that say how many observations each row
            represents. Every statistic is the same as if the rows were repeated. With this option,
            a term that depends on other rows raises ``InputError``, except for ``center``,
            ``scale`` and ``standardize``.
        time: The name of a column of whole numbers or pandas periods. The standard errors then
            allow for autocorrelation (Newey-West or Driscoll-Kraay).
        bandwidth: The number of lags in the Bartlett kernel, plus one, as in Stata's ``ivreg2``.
            Give it with ``time``.
        homoskedastic: Whether the conventional standard errors and the tests assume homoskedastic
            errors. MR standard errors never assume this.
        keep_singletons: Whether to keep singletons, which are rows that are alone in a level of a
            fixed effect in ``absorb``.
        small_sample: Whether to multiply the variances by Stata's small-sample factor. The default,
            ``None``, applies it only with clusters, as Lee (2018) does.
        progress: Whether to show a progress bar for Parquet data and for slow work. The default,
            ``None``, shows one only in a terminal.

    Returns:
        A ``TSLSResult`` with the estimates, both kinds of standard error, the J tests and the
        first-stage F.

    Raises:
        InputError: If the formula, the data or an option cannot be used.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import tsls
        >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.278 (0.038)
    """
    model = parse_model(formula, **options_among(locals()))
    return fit_tsls(model, data)


def fit_tsls(model: Model, data: Any) -> TSLSResult:
    """Fit 2SLS to a model that has been parsed already."""
    design = build_design(model, data, wide_above=widths.WIDE_ABOVE)
    return issue_warnings(design.run_passes(partial(_fit, design)))


def _fit(design: Design) -> TSLSResult:
    system = identify(design)
    fit, of_moments = two_stage(system, measured=system)
    j = instrument_tests.j_tests(system, system.residual(fit.beta), of_moments)
    return TSLSResult(
        **vars(to_iv_result(system, fit, j)),
        _by_instrument=_by_instrument(system),
        _categorical_instruments=tuple(categorical_terms(system)),
    )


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
    """Return each instrument's estimate and weight, or None if the model has no such table."""
    if len(system.endogenous) != 1 or system.why_no_instrument_columns:
        return None
    instruments = Instruments.of(system)
    table = np.column_stack([instruments.estimates(instruments.alone), instruments.weights])
    return pd.DataFrame(table, system.index(system.instruments, "instrument"), _COLUMNS.copy())
