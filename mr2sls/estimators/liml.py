"""LIML, and Fuller's modification of it.

With t = 1 − 1/κ, the estimate solves X′(P − tI)e = 0. LIML's own t is the least value of e′Pe/e′e,
reached at its residual r. With H = X′(P − tI)X, and x̂, u and ê as for 2SLS, the score is

    ψᵢ = (1 − t) x̂ᵢ eᵢ + uᵢ (êᵢ − t eᵢ) − δᵢ X′e
    δᵢ = (κ_LIML/κ)² (2 r̂ᵢ rᵢ − r̂ᵢ² − t_LIML rᵢ²) / r′r,

where δᵢ is row i's effect on t. The first term alone gives the conventional variance.
"""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import build_design
from mr2sls.design.layout import widths
from mr2sls.engine import moment_sums
from mr2sls.engine.identification import System, identify
from mr2sls.errors import InputError
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.formula.model import Model
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference import instrument_tests, variance
from mr2sls.inference.fit import Fit
from mr2sls.inference.reliability import meat_and_reliability
from mr2sls.results.from_fit import to_iv_result
from mr2sls.results.iv_result import IVResult
from mr2sls.results.remarks.issuing import issue_warnings

#: Below this, 1 − t or an eigenvalue of H relative to that of 2SLS is zero but for rounding.
_ZERO_RATIO = 1e-12


@like_tsls()
def liml(
    formula: str,
    data: Any,
    *,
    fuller: float = 0,
    cluster: Names = None,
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
) -> IVResult:
    """Fit limited-information maximum likelihood (LIML), or Fuller's modification of it.

    The result has multiple-LATEs-robust (MR) and conventional standard errors. If the instruments
    identify different local average treatment effects (LATEs), LIML may not estimate an average of
    them. The MR standard error then measures the sampling variation around the value that LIML does
    estimate.

    Give at most one of ``cluster``, ``time`` and ``homoskedastic``. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        fuller: Fuller's constant, which is usually 1 or 4. The default, 0, gives LIML.

    Returns:
        An ``IVResult`` with the estimates, both kinds of standard error, the J tests and the
        first-stage F.

    Raises:
        InputError: If the formula, the data or an option cannot be used.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import liml
        >>> fit = liml("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.284 (0.040)
    """
    if isinstance(fuller, bool) or not isinstance(fuller, Real) or not 0 <= float(fuller) < np.inf:
        raise InputError(f"fuller is {fuller!r}. Give Fuller's constant, such as 1, or 0 for LIML.")
    model = parse_model(formula, **options_among(locals()))
    return fit_liml(model, data, float(fuller))


def fit_liml(model: Model, data: Any, fuller: float) -> IVResult:
    """Fit LIML to a model that has been parsed already."""
    system = identify(build_design(model, data, wide_above=widths.WIDE_ABOVE))
    count, endogenous = system.n_moments, len(system.endogenous)
    in_z = np.arange(len(system.x)) < count
    least, r = _least_ratio(system)
    kappa = 1 / (1 - least) - fuller / (system.design.nobs - system.rank)
    if kappa <= _ZERO_RATIO:
        raise InputError(
            f"fuller is {fuller:g}, which makes the k-class constant κ negative. Give a smaller "
            "value."
        )
    t = 1 - 1 / kappa

    span, root = np.linalg.qr(system.x[:count])  # as in `variance.solve`, H = root′ middle root
    inverse = np.linalg.inv(root)
    # In the rows of Z, X times that inverse is `span`. Multiplying them out would lose digits.
    x = np.vstack([span, system.x[count:] @ inverse])
    middle = np.eye(len(root)) - t * x.T @ x
    if np.linalg.eigvalsh(middle)[0] < _ZERO_RATIO:
        raise InputError("LIML has no finite estimate on these data. Pass fuller=1, or use tsls.")
    bread = inverse @ np.linalg.inv(middle)
    beta = np.linalg.solve(root, np.linalg.solve(middle, x.T @ ((in_z - t) * system.y[:, 0])))
    e = system.residual(beta)

    # The moments are mᵢ = (zᵢ eᵢ, uᵢ (êᵢ − t eᵢ), δᵢ), and H⁻¹ψᵢ = influence · mᵢ.
    columns = np.column_stack([e, (in_z - t) * e, r, in_z * r, system.u])
    build = partial(_moments, least)
    score = moment_sums.of_z(system.qr, slice(count), columns, build, endogenous + 1)
    omega, reliability = meat_and_reliability(system, score)
    on_u = bread @ inverse[len(system.covariates) :].T
    on_delta = -bread @ x.T @ e / (kappa * (1 - least)) ** 2
    influence = np.column_stack([bread @ span.T / kappa, on_u, on_delta])
    fit = Fit(
        f"Fuller({fuller:g})" if fuller else "LIML",
        beta,
        *variance.covariances(influence, omega, count),
        bread @ inverse.T / kappa,
        reliability,
        (f"The k-class constant is {kappa:.7f}.",),
    )
    j = instrument_tests.j_tests(system, e, omega[:count, :count])
    return issue_warnings(to_iv_result(system, fit, j))


def _least_ratio(system: System) -> tuple[float, np.ndarray]:
    """Return the least value of e′Pe/e′e, and a residual of length one that reaches it."""
    start, residual = len(system.covariates), np.zeros(len(system.x))
    two_stage = variance.solve(system.x, system.y, system.n_moments, len(system.endogenous)).e[:, 0]
    exact = instrument_tests.fits_exactly(system, system.outcomes[0], two_stage)
    if exact or len(system.instruments) == len(system.endogenous):
        return 0.0, residual
    basis = np.linalg.qr(np.column_stack([system.x[:, start:], two_stage])[start:]).Q
    _, correlations, directions = np.linalg.svd(basis[: len(system.instruments)])
    if 1 - correlations[-1] < _ZERO_RATIO:
        raise InputError("The instruments fit the outcome exactly, so LIML is undefined. Use tsls.")
    residual[start:] = basis @ directions[-1]
    return float(correlations[-1] ** 2), residual


def _moments(least: float, block: Block, values: np.ndarray) -> Block:
    """Return the moments for a block of rows. δ still lacks its factor (κ_LIML/κ)²."""
    e, shrunk, r, r_hat = values[:4]
    delta = 2 * r_hat * r - r_hat**2 - least * r**2
    return block.scaled(e, append=np.vstack([values[4:] * shrunk, delta]))
