"""IV with a logit propensity score as the instrument, and the appendix's stacked variance.

The stacked moments are z(d − p), w·e and p·e. Their Jacobian is block triangular, so the
second stage's rows of Γ⁻¹hᵢ are those of an IV fit whose last moment gains the term

    a′ I⁻¹ zᵢ (dᵢ − pᵢ),        a = Σ zᵢ pᵢ (1 − pᵢ) eᵢ,        I = Σ zᵢ zᵢ′ pᵢ (1 − pᵢ).

Leaving that term out treats the score as known, and gives the conventional variance.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from mr2sls.design.blocks.block import Block
from mr2sls.design.build import build_design
from mr2sls.engine import moment_sums
from mr2sls.engine.identification import System, identify
from mr2sls.errors import InputError
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference import variance
from mr2sls.inference.fit import Fit
from mr2sls.inference.reliability import meat_and_reliability
from mr2sls.results.estimates import Estimates
from mr2sls.results.from_fit import to_estimates
from mr2sls.results.remarks.issuing import issue_warnings

#: Newton's method stops when the logit's index changes by less than this, in root mean square.
_CONVERGED = 1e-11
#: Along a separating direction p(1 − p) falls to zero, and with it an eigenvalue of I.
_SEPARATED = 1e-10
_NOT_BINARY = 1e-9


@like_tsls(absorb="a logit cannot absorb fixed effects. Write them as C() terms")
def propensity_iv(
    formula: str,
    data: Any,
    *,
    max_iterations: int = 100,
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
    """Fit IV for one 0/1 treatment, with its propensity score as the instrument.

    The propensity score is the fitted probability from a logit of the treatment on the covariates
    and the instruments. The multiple-LATEs-robust (MR) standard error stays valid when the
    instruments identify different local average treatment effects (LATEs). It also allows for the
    estimation of the logit. The conventional standard error treats the propensity score as known.

    This function does not take ``absorb``, so write fixed effects as ``C()`` terms. Give at most
    one of ``cluster``, ``time`` and ``homoskedastic``. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        max_iterations: The maximum number of Newton steps for the logit.
        keep_singletons: This must be ``False``, because this estimator does not absorb fixed
            effects.

    Returns:
        An ``Estimates`` object with the coefficients and both kinds of standard error.

    Raises:
        InputError: If you pass ``absorb``, or if the formula, the data or an option cannot be used.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import propensity_iv
        >>> data = card.load().eval("college = educ > 12").astype({"college": int})
        >>> fit = propensity_iv("lwage ~ exper + [college ~ nearc2 + nearc4]", data)
        >>> print(f"{fit.params['college']:.3f} ({fit.std_errors['college']:.3f})")
        0.261 (0.270)
    """
    model = parse_model(formula, **options_among(locals()))
    system = identify(build_design(model, data))
    if len(system.endogenous) != 1:
        raise InputError(
            f"propensity_iv needs one binary treatment in the bracket, and the formula gives "
            f"{len(system.endogenous)} columns. Use tsls for other models."
        )
    return issue_warnings(to_estimates(system, _fit(system, max_iterations)))


def _fit(system: System, max_iterations: int) -> Fit:
    """Fit the logit, then IV with its fitted probabilities, and then both variances."""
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

    # The moments are w·e, then p·e with p net of w, and then the term for the estimated logit.
    a = system.qr.total(partial(logit.slope_products, q @ e), "variances") @ z
    unit = np.eye(len(e))
    projected = unit[:, :covariates] @ score[:covariates]
    correction = unit[:, : system.n_moments] @ np.linalg.solve(information, a)
    basis_coefs = linalg.block_diag(q[:, :covariates], np.eye(2))
    moments = moment_sums.Moments(
        np.column_stack([e, projected, correction]), logit.moments, basis_coefs
    )
    omega, reliability = meat_and_reliability(system, moments)
    covariances = variance.covariances(np.hstack([inverse, inverse[:, -1:]]), omega, len(beta))
    gram = np.append(np.ones(covariates), square - score[:covariates] @ score[:covariates])
    note = (
        "The MR standard error allows for the estimated logit. The conventional one (C) treats the "
        "propensity score as known."
    )
    unscaled = inverse * gram @ inverse.T
    return Fit("Propensity-score IV", beta[:, 0], *covariances, unscaled, reliability, (note,))


@dataclass(frozen=True)
class _Logit:
    """The logit at one value of its coefficients, and the sums over a block that it needs."""

    name: str
    basis_coefs: np.ndarray  #: It has a column for the logit's index, and one for the treatment.

    def _values(self, block: Block) -> tuple[np.ndarray, ...]:
        """Return each row's root weight, index, probability p and treatment d."""
        root = block.dense[0]
        index, d = block.times(self.basis_coefs) / root
        if (off := np.minimum(np.abs(d), np.abs(d - 1)) > _NOT_BINARY).any():
            raise InputError(
                f"The treatment {self.name!r} is not binary: it takes the value "
                f"{d[off.argmax()]:.6g}. Recode it as 0 and 1, or use tsls."
            )
        return root, index, special.expit(index), d.round()

    def newton_sums(self, block: Block) -> tuple[Any, ...]:
        """Return the log-likelihood, the total weight, the gradient and the information."""
        root, index, p, d = self._values(block)
        likelihood = root**2 @ special.log_expit((2 * d - 1) * index)
        information = block.scaled(np.sqrt(p * (1 - p))).cross_products()
        return likelihood, root @ root, block.dot(root * (d - p)), information

    def score_products(self, block: Block) -> tuple[np.ndarray, float]:
        """Return the basis's products with p, and the sum of p²."""
        root, _, p, _ = self._values(block)
        return block.dot(root * p), float(np.sum((root * p) ** 2))

    def slope_products(self, e: np.ndarray, block: Block) -> np.ndarray:
        """Return the basis's products with p(1 − p)e, which give the vector a."""
        _, _, p, _ = self._values(block)
        return block.dot(p * (1 - p) * block.times(e)[0])

    def moments(self, block: Block, values: np.ndarray) -> Block:
        """Return the stacked moments for a block of rows."""
        root, _, p, d = self._values(block)
        e, projected, correction = values
        last = np.array([(root * p - projected) * e, correction * root * (d - p)])
        return block.scaled(e, append=last)


def _fit_logit(system: System, max_iterations: int) -> tuple[_Logit, np.ndarray]:
    """Return the fitted logit and its information matrix, by Newton's method in the basis Q.

    A step that lowers the likelihood is halved.
    """
    z, name = system.qr.q[:, : system.n_moments], system.names(system.endogenous)[0]
    treatment = system.design.layout.basis_coefs[:, system.endogenous[0]]
    treatment = np.pad(treatment, (0, len(z) - len(treatment)))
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
        f"The logit for {name!r} did not converge in {max_iterations} iterations. Increase "
        "max_iterations, or use fewer covariates and instruments."
    )
