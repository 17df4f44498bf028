"""IV with a logit propensity score as the instrument, and the appendix's stacked variance.

The stacked moments are z(d − p), w·e and p·e. Their Jacobian is block triangular, so the
second stage's rows of Γ⁻¹hᵢ are those of an IV fit whose last moment gains the term

    a′ I⁻¹ zᵢ (dᵢ − pᵢ),        a = Σ zᵢ pᵢ (1 − pᵢ) eᵢ,        I = Σ zᵢ zᵢ′ pᵢ (1 − pᵢ).

Leaving that term out treats the score as known, and gives the conventional variance.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy import linalg, special

from replication.errors import InputError
from replication.iv.design.blocks import Block
from replication.iv.design.build import build_design
from replication.iv.engine import score_sums
from replication.iv.engine.identification import System, identify
from replication.iv.formula.options import Options, estimator, parse_model
from replication.iv.inference import variance
from replication.iv.inference.fit import Fit
from replication.iv.results.estimates import Estimates
from replication.iv.results.from_fit import issue_warnings, to_estimates

_CONVERGED = 1e-11  # root mean square change in the logit's index
#: Along a separating direction p(1 − p) falls to zero, and with it an eigenvalue of I.
_SEPARATED = 1e-10
_NOT_BINARY = 1e-9


@estimator(absorb="a logit cannot sweep effects out. Write them as C() terms")
def propensity_iv(
    formula: str, data: Any, *, max_iterations: int = 100, **options: Unpack[Options]
) -> Estimates:
    """Instrument one binary treatment with its logit propensity score.

    The logit is of the treatment on the covariates and the instruments, and takes at most
    `max_iterations` Newton steps. The other arguments are those of `tsls`.
    """
    system = identify(build_design(parse_model(formula, **options), data))
    if len(system.endogenous) != 1:
        raise InputError(
            f"propensity_iv needs one binary treatment in the bracket, and the formula gives "
            f"{len(system.endogenous)} columns. Use tsls for other models."
        )
    q, covariates = system.qr.q, len(system.covariates)
    z = q[:, : system.n_moments]
    logit, information = _fit_logit(system, max_iterations)

    # The instruments are the covariates' columns of Q, and the score net of those.
    products, square = system.qr.total(logit.score_products, "instrument")
    score = products @ q
    instruments = linalg.block_diag(np.eye(covariates), score[covariates:, None])
    inverse = np.linalg.inv(instruments.T @ system.x)
    beta = inverse @ instruments.T @ system.y
    e = system.y - system.x @ beta

    a = system.qr.total(partial(logit.slope_products, q @ e), "variances") @ z
    unit = np.eye(len(e))
    projected = unit[:, :covariates] @ score[:covariates]
    correction = unit[:, : system.n_moments] @ np.linalg.solve(information, a)
    basis_coefs = linalg.block_diag(q[:, :covariates], np.eye(2))
    moments = score_sums.Score(
        np.column_stack([e, projected, correction]), logit.moments, basis_coefs
    )
    (omega,) = score_sums.covariances(system.qr, [moments])
    covariances = variance.covariances(np.hstack([inverse, inverse[:, -1:]]), omega, len(beta))
    gram = np.append(np.ones(covariates), square - score[:covariates] @ score[:covariates])
    note = "Here MR allows for the estimated logit, and C takes the propensity score as known."
    fit = Fit("Propensity-score IV", beta[:, 0], *covariances, inverse * gram @ inverse.T, (note,))
    return issue_warnings(to_estimates(system, fit))


@dataclass(frozen=True)
class _Logit:
    """Sums over a block at one value of the logit. Rows carry the root of their weight."""

    name: str
    basis_coefs: np.ndarray  #: of the index and of the treatment

    def _values(self, block: Block) -> tuple[np.ndarray, ...]:
        root = block.dense[0]
        index, d = block.times(self.basis_coefs) / root
        if (off := np.minimum(np.abs(d), np.abs(d - 1)) > _NOT_BINARY).any():
            raise InputError(
                f"The treatment {self.name!r} is not binary: it takes the value "
                f"{d[off.argmax()]:.6g}. Recode it as 0 and 1, or use tsls."
            )
        return root, index, special.expit(index), d.round()

    def newton_sums(self, block: Block) -> tuple[Any, ...]:
        root, index, p, d = self._values(block)
        likelihood = root**2 @ special.log_expit((2 * d - 1) * index)
        information = block.scaled(np.sqrt(p * (1 - p))).cross_products()
        return likelihood, root @ root, block.dot(root * (d - p)), information

    def score_products(self, block: Block) -> tuple[np.ndarray, float]:
        root, _, p, _ = self._values(block)
        return block.dot(root * p), float(np.sum((root * p) ** 2))

    def slope_products(self, e: np.ndarray, block: Block) -> np.ndarray:
        _, _, p, _ = self._values(block)
        return block.dot(p * (1 - p) * block.times(e)[0])

    def moments(self, block: Block, values: np.ndarray) -> Block:
        root, _, p, d = self._values(block)
        e, projected, correction = values
        last = np.array([(root * p - projected) * e, correction * root * (d - p)])
        return block.scaled(e, append=last)


def _fit_logit(system: System, max_iterations: int) -> tuple[_Logit, np.ndarray]:
    """Newton's method in the orthonormal basis, halving any step that lowers the likelihood."""
    z, name = system.qr.q[:, : system.n_moments], system.names(system.endogenous)[0]
    treatment = np.zeros(len(z))
    treatment[: len(system.design.layout.basis_coefs)] = system.design.layout.basis_coefs[
        :, system.endogenous[0]
    ]
    theta, step, best = np.zeros(system.n_moments), np.zeros(system.n_moments), -np.inf
    for _ in range(max_iterations):
        logit = _Logit(name, np.column_stack([z @ (theta + step), treatment]))
        likelihood, weight, gradient, products = system.qr.total(logit.newton_sums, "logit")
        if likelihood < best - 1e-10 * weight:
            step /= 2
            continue
        information = products.of(z)
        if np.linalg.eigvalsh(information)[0] < _SEPARATED:
            raise InputError(
                f"The logit has no maximum, because of separation: the covariates and instruments "
                f"predict {name!r} perfectly in some rows. Merge or drop such groups, or use tsls."
            )
        theta, step, best = theta + step, np.linalg.solve(information, gradient @ z), likelihood
        if np.linalg.norm(step) < _CONVERGED * np.sqrt(weight):
            return logit, information
    raise InputError(
        f"The logit for {name!r} did not converge in {max_iterations} iterations. Raise "
        "max_iterations, or use fewer covariates and instruments."
    )
