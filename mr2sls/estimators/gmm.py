"""Linear GMM with the weight matrix (L′L)⁻¹: the paper's alternative average of LATEs.

With W = (L′L)⁻¹, A = X′ZW and b = WZ′e, Proposition 2's score with L in place of Z in the
weight matrix is

    ψᵢ = A zᵢ eᵢ + xᵢ (zᵢ′b) − A lᵢ (lᵢ′b).

The constants that centre its three terms cancel, as X′ZWZ′e = 0.
"""

from typing import Any

import numpy as np
from scipy import linalg

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import build_design
from mr2sls.engine import moment_sums
from mr2sls.engine.identification import System, first_dependent, identify
from mr2sls.errors import InputError, listing
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.formula.parse import with_auxiliary
from mr2sls.inference import variance
from mr2sls.inference.fit import Fit
from mr2sls.inference.reliability import meat_and_reliability
from mr2sls.results.estimates import Estimates
from mr2sls.results.from_fit import to_estimates
from mr2sls.results.remarks.issuing import issue_warnings


@like_tsls(absorb="each dummy needs its own column of L. Write the fixed effects as C() terms")
def gmm(
    formula: str,
    data: Any,
    weight_columns: str,
    *,
    cluster: Names = None,
    weights: str | None = None,
    subset: str | None = None,
    frequency: str | None = None,
    time: str | None = None,
    bandwidth: int | None = None,
    homoskedastic: bool = False,
    keep_singletons: bool = False,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> Estimates:
    """Fit linear GMM with the weight matrix (L′L)⁻¹, where you choose the columns of L.

    Lee (2018) uses this generalised method of moments (GMM) estimator for an alternative average of
    local average treatment effects (LATEs). The result has conventional standard errors, and
    multiple-LATEs-robust (MR) ones that stay valid when the LATEs differ. For the usual GMM, use
    ``efficient_gmm``.

    This function does not take ``absorb``, so write fixed effects as ``C()`` terms. Give at most
    one of ``cluster``, ``time`` and ``homoskedastic``. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        weight_columns: The columns of L, written like the right side of a formula. An intercept is
            included automatically. L needs one column for each exogenous column of the model, in
            the same order. That order is the intercept, the covariates and then the instruments,
            each as written in ``formula``. If you list those same terms, you get 2SLS.
        keep_singletons: This must be ``False``, because this estimator does not absorb fixed
            effects.

    Returns:
        An ``Estimates`` object with the coefficients and both kinds of standard error.

    Raises:
        InputError: If you pass ``absorb``, or if the formula, the data or an option cannot be used.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import gmm
        >>> formula = "lwage ~ exper + black + [educ ~ nearc2 + nearc4]"
        >>> weighting = "exper + black + I(2 * nearc2) + nearc4"
        >>> fit = gmm(formula, card.load(), weighting)
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.262 (0.038)
    """
    if not isinstance(weight_columns, str):
        raise InputError("weight_columns takes terms as text, such as 'x + z1 + I(2 * z2)'.")
    model = parse_model(formula, **options_among(locals()))
    system = identify(build_design(with_auxiliary(model, weight_columns), data))
    return issue_warnings(to_estimates(system, _fit(system)))


def _fit(system: System) -> Fit:
    """Return the estimate and its variances."""
    # Z and L are both multiplied by the inverse root of L′L, which makes W the identity.
    z, l_columns = _paired_columns(system)
    l_white, l_root = np.linalg.qr(l_columns)
    z_white = linalg.solve_triangular(l_root, z.T, trans="T").T
    span, root = np.linalg.qr(z_white.T @ system.x)
    inverse = np.linalg.inv(root)
    beta = inverse @ span.T @ (z_white.T @ system.y)
    e = system.y - system.x @ beta
    b = z_white.T @ e

    columns = [e, z_white @ b, l_white @ b, z_white @ span, system.x @ inverse, l_white @ span]
    score = moment_sums.Moments(np.hstack(columns), _scores)
    omega, reliability = meat_and_reliability(system, score)
    covariances = variance.covariances(np.hstack([inverse, inverse]), omega, len(beta))
    on_z = inverse @ (z_white @ span).T
    note = f"The weight matrix is built from: {system.design.model.auxiliary_text}."
    return Fit("GMM", beta[:, 0], *covariances, on_z @ on_z.T, reliability, (note,))


def _scores(block: Block, values: np.ndarray) -> Block:
    """Return the score's conventional term for a block of rows, and beneath it the other two."""
    e, z_b, l_b = values[:3]
    a_z, x, a_l = np.split(values[3:], 3)
    return Block(np.vstack([a_z * e, x * z_b - a_l * l_b]))


def _paired_columns(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return Z and L. If a column of Z is collinear, its partner in L is dropped with it."""
    positions = system.design.layout.positions
    z, paired = np.r_[positions["covariates"], positions["instruments"]], positions["auxiliary"]
    if len(paired) != len(z):
        raise InputError(
            f"weight_columns gives {len(paired)} columns ({listing(system.names(paired))}). It "
            f"needs {len(z)}, one for each of {listing(system.names(z))}."
        )
    kept = system.qr.independent[z]
    z, paired = z[kept], paired[kept]
    position = first_dependent(system.qr.r[:, paired], system.qr.norms[paired])
    if position is not None:
        raise InputError(
            f"L′L is singular: {system.names(paired)[position]!r} is collinear with the columns "
            "before it in weight_columns. Replace it."
        )
    return system.qr.r[:, z], system.qr.r[:, paired]
