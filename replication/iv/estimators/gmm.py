"""Linear GMM with the weight matrix (L′L)⁻¹: the paper's alternative average of LATEs.

With W = (L′L)⁻¹, A = X′ZW and b = WZ′e, Proposition 2's score with L in place of Z in the
weight matrix is

    ψᵢ = A zᵢ eᵢ + xᵢ (zᵢ′b) − A lᵢ (lᵢ′b).

The constants that centre its three terms cancel, as X′ZWZ′e = 0.
"""

from typing import Any, Unpack

import numpy as np
from scipy import linalg

from replication.errors import InputError, listing
from replication.iv.design.blocks import Block
from replication.iv.design.build import build_design
from replication.iv.engine import score_sums
from replication.iv.engine.identification import System, first_dependent, identify
from replication.iv.formula.options import Options, estimator, parse_model
from replication.iv.formula.parse import with_auxiliary
from replication.iv.inference import variance
from replication.iv.inference.fit import Fit
from replication.iv.results.estimates import Estimates
from replication.iv.results.from_fit import issue_warnings, to_estimates


@estimator(absorb="each dummy needs its own column of L. Write the effects as C() terms")
def gmm(formula: str, data: Any, weight_columns: str, **options: Unpack[Options]) -> Estimates:
    """Fit linear GMM with the weight matrix (L′L)⁻¹, and its MR variance.

    Args:
        weight_columns: L, as the right side of a formula, with an implicit intercept. Its
            columns pair off with those of Z: the intercept, the covariates and then the
            instruments, each in the order written. Listing those same terms gives 2SLS.

    The other arguments are those of `tsls`.
    """
    if not isinstance(weight_columns, str):
        raise InputError("weight_columns takes terms as text, such as 'x + z1 + I(2 * z2)'.")
    model = parse_model(formula, **options)
    system = identify(build_design(with_auxiliary(model, weight_columns), data))

    # Coordinates of Z and L, both times the inverse root of L′L, which makes W the identity.
    z, l_columns = _paired_columns(system)
    l_white, l_root = np.linalg.qr(l_columns)
    z_white = linalg.solve_triangular(l_root, z.T, trans="T").T
    span, root = np.linalg.qr(z_white.T @ system.x)
    inverse = np.linalg.inv(root)
    beta = inverse @ span.T @ (z_white.T @ system.y)
    e = system.y - system.x @ beta
    b = z_white.T @ e

    columns = [e, z_white @ b, l_white @ b, z_white @ span, system.x @ inverse, l_white @ span]
    score = score_sums.Score(np.hstack(columns), _scores, np.eye(2 * len(beta)))
    (omega,) = score_sums.covariances(system.qr, [score])
    covariances = variance.covariances(np.hstack([inverse, inverse]), omega, len(beta))
    on_z = inverse @ (z_white @ span).T
    note = f"The weight matrix is built from: {weight_columns}."
    return issue_warnings(
        to_estimates(system, Fit("GMM", beta[:, 0], *covariances, on_z @ on_z.T, (note,)))
    )


def _scores(block: Block, values: np.ndarray) -> Block:
    """The score's conventional term, and beneath it the other two."""
    e, z_b, l_b = values[:3]
    a_z, x, a_l = np.split(values[3:], 3)
    return Block(np.vstack([a_z * e, x * z_b - a_l * l_b]))


def _paired_columns(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Z and L. Where a column of Z is collinear, its partner in L goes with it."""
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
