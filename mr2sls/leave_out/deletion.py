"""Find how 2SLS changes when a cluster is deleted and both stages are refitted, in closed form.

Let V hold residuals on orthonormal columns Q. Deleting cluster g and refitting lowers V′V by
V_g′(I − Q_g Q_g′)⁺V_g, where a subscript g takes the cluster's rows. Write N for that inverse with
the covariates W as Q, and M for it with all of Z.

Net of W, let the endogenous regressors be D = D̂ + U, rescaled so that D̂ is orthonormal. Let e be
the residual of 2SLS, and r the residual of e on Z. Then the coefficients of D and of W change by

    Δ_D = (I − D_g′N D_g + U_g′M U_g)⁻¹ (U_g′M r_g − D_g′N e_g)
    Δ_W = −W_g′N (e_g − D_g Δ_D).

A direction in which N is singular is no longer identified. Where a matrix is nearly singular, or
the first bracket is singular, the formulas lose their digits, and the cluster is left to `refits`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mr2sls.engine.identification import System
from mr2sls.leave_out.stacked_matrices import (
    SAFE_EIGENVALUE,
    Inverses,
    inverses_of_identity_less,
    times,
)

#: A coefficient is lost if more than this share of its norm is in directions that are lost.
_LEAST_LOADING = 1e-5
#: The first bracket is inaccurate if its terms exceed its least eigenvalue by this factor.
_MOST_CANCELLATION = 1e6


@dataclass(frozen=True)
class DeletionColumns:
    """The columns W, D̂, the rest of Z, U, e and r. Those that span Z are orthonormal."""

    basis_coefs: np.ndarray
    n_covariates: int  #: It counts any absorbed levels that are refitted as covariates.
    n_endogenous: int
    #: It turns coefficients of W and D into those that the user sees. Call its columns c.
    to_beta: np.ndarray

    @classmethod
    def of(cls, system: System, beta: np.ndarray, effects: np.ndarray) -> "DeletionColumns":
        """Build them at the estimate `beta`. `effects` are further orthonormal covariates."""
        k, p = len(system.covariates), len(system.endogenous)
        rotation = np.eye(len(system.x), system.n_moments)
        rotation[system.excluded, k:] = np.linalg.qr(system.x[system.excluded, k:], "complete").Q
        inverse = np.linalg.inv(np.triu(rotation[:, : k + p].T @ system.x))
        e = system.residual(beta)
        r = system.net_of_z(e)
        coordinates = np.column_stack([rotation, system.u @ inverse[k:, k:], e, r])
        return cls(
            np.hstack([effects, system.qr.q @ coordinates]),
            effects.shape[1] + k,
            p,
            np.pad(inverse.T, [(effects.shape[1], 0), (0, 0)]),
        )


class Deletions(NamedTuple):
    """What deleting each cluster of a stack does."""

    shifts: np.ndarray  #: The changes in the estimates, with NaN for a coefficient that is lost.
    lost_covariates: np.ndarray  #: How many it loses, counting absorbed levels that are refitted.
    lost_instruments: np.ndarray
    loses_identification: np.ndarray


class WorkingModel(NamedTuple):
    """The same deletions for OLS on X̂ = [W D̂], which give the degrees of freedom.

    Coefficient j changes by minus the product of a cluster's errors with `error_weights[..., j]`.
    """

    regressors: np.ndarray  #: X̂, as clusters × rows × columns.
    error_weights: np.ndarray  #: (I − X̂_g X̂_g′)⁺ X̂_g c, as clusters × rows × coefficients.


def delete(
    values: np.ndarray, columns: DeletionColumns
) -> tuple[Deletions, WorkingModel, np.ndarray]:
    """Delete each cluster in turn, given the `values` of the columns as clusters × rows × those.

    The last array marks the clusters whose results are inaccurate.
    """
    k, p, c = columns.n_covariates, columns.n_endogenous, columns.to_beta
    w, d_hat, rest_of_z, u, e, r = np.split(values, [k, k + p, -p - 2, -2, -1], axis=2)
    d = d_hat + u
    on_w = times(w, w.mT)
    on_x_hat = on_w + times(d_hat, d_hat.mT)
    n = inverses_of_identity_less(on_w)
    m = inverses_of_identity_less(on_x_hat + times(rest_of_z, rest_of_z.mT))

    n_d, m_u = times(n.matrices, d), times(m.matrices, u)
    bracket = inverses_of_identity_less(times(d.mT, n_d) - times(u.mT, m_u))
    delta_d = times(bracket.matrices, times(m_u.mT, r) - times(n_d.mT, e))
    w_c = times(w, c[:k])
    shifts = times(delta_d.mT, c[k:]) - times(times(n.matrices, e - times(d, delta_d)).mT, w_c)

    shifts = shifts[:, 0]
    _mark_lost(shifts, n, w_c[n.singular], c)
    of_x_hat, lost = inverses_of_identity_less(on_x_hat), n.nullities
    weights = times(of_x_hat.matrices, w_c + times(d_hat, c[k:]))

    terms = 1 + np.einsum("gij,gij->g", n_d, n_d) + np.einsum("gij,gij->g", m_u, m_u)
    is_inaccurate = (terms > _MOST_CANCELLATION * bracket.least) | (of_x_hat.nullities != lost)
    is_inaccurate |= np.minimum(np.minimum(n.least, m.least), of_x_hat.least) < SAFE_EIGENVALUE
    is_inaccurate[bracket.singular] = True
    deletions = Deletions(shifts, lost, m.nullities - lost, np.zeros(len(lost), dtype=bool))
    return deletions, WorkingModel(values[..., : k + p].copy(order="K"), weights), is_inaccurate


def _mark_lost(shifts: np.ndarray, of: Inverses, loadings: np.ndarray, c: np.ndarray) -> None:
    """Set a shift to NaN where the coefficient loads on the null space of a singular matrix."""
    on_null_space = np.linalg.norm(of.null_spaces @ loadings, axis=1)
    is_lost = on_null_space > _LEAST_LOADING * np.linalg.norm(c, axis=0)
    shifts[of.singular] = np.where(is_lost, np.nan, shifts[of.singular])
