"""Refit a model that linearmodels has already built."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.estimators.efficient_gmm import fit_gmm
from mr2sls.estimators.liml import fit_liml
from mr2sls.estimators.tsls import fit_tsls
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model, Term, term_name
from mr2sls.results.iv_result import IVResult

#: How far, in standard errors, the refit may be from linearmodels' estimate. Its iteration stops
#: at a step of 0.01.
_SAME, _SAME_IF_ITERATED = 1e-4, 0.05
_BARTLETT = ("bartlett", "newey-west")


def from_linearmodels(result: Any) -> IVResult:
    """Refit a model from linearmodels, to add multiple-LATEs-robust (MR) standard errors.

    The MR standard error stays valid when the instruments identify different local average
    treatment effects (LATEs).

    The new fit uses the same weights, clusters and Bartlett kernel. The ``debiased`` option of
    linearmodels becomes ``small_sample``.

    The conventional standard errors can differ from those of linearmodels in two ways. They never
    assume homoskedastic errors. With two-way clusters, the small-sample factor uses the smaller
    number of clusters, whereas linearmodels uses a separate one for each cluster variable.

    Args:
        result: The result of the ``fit`` method of ``IV2SLS``, ``IVLIML`` or ``IVGMM``.

    Returns:
        The result that ``tsls``, ``liml`` or ``efficient_gmm`` gives for the same model.

    Raises:
        InputError: If the fit has a kernel other than Bartlett's, a fixed ``kappa``, or a centred
            or continuously updated weight matrix. Also if the new fit does not reproduce the
            estimate of linearmodels.

    Example:
        >>> from linearmodels.datasets import card
        >>> from linearmodels.iv import IV2SLS
        >>> from mr2sls import from_linearmodels
        >>> formula = "lwage ~ 1 + exper + black + [educ ~ nearc2 + nearc4]"
        >>> fit = from_linearmodels(IV2SLS.from_formula(formula, card.load()).fit())
        >>> print(f"{fit.params['educ']:.3f} ({fit.std_errors['educ']:.3f})")
        0.278 (0.038)
    """
    from linearmodels import iv

    fitted: Any = getattr(result, "model", None)
    if not isinstance(fitted, iv.IV2SLS | iv.IVLIML | iv.IVGMM) or isinstance(fitted, iv.IVGMMCUE):
        found = type(result if fitted is None else fitted).__name__
        raise InputError(
            "from_linearmodels takes the result of fitting IV2SLS, IVLIML or IVGMM, and was given "
            f"{found}."
        )
    if isinstance(fitted, iv.IV2SLS):
        return fit_tsls(*_rebuild(result, result.cov_config))
    if isinstance(fitted, iv.IVLIML):
        refit = fit_liml(*_rebuild(result, result.cov_config), float(vars(fitted)["_fuller"]))
        return _check_same(refit, result, _SAME, "kappa")
    if result.iterations == 1 or result.weight_type in ("unadjusted", "homoskedastic"):
        return _check_same(
            fit_tsls(*_rebuild(result, result.cov_config)), result, _SAME, "initial_weight"
        )
    return _refit_gmm(result)


def _refit_gmm(result: Any) -> IVResult:
    """Refit two-step or iterated GMM, whose weight matrix must match its covariance."""
    if result.weight_config.get("center"):
        raise InputError(
            "Efficient GMM here does not centre the moments in its weight matrix. Refit with "
            "center=False."
        )
    weighting, errors = _dependence(result.weight_config), _dependence(result.cov_config)
    model, data = _rebuild(result, result.weight_config)
    if weighting and not errors:
        message = (
            "The MR and conventional (C) standard errors allow for the clusters or kernel in "
            "weight_type. Your cov_type did not, so they differ from those of linearmodels."
        )
        model = model.with_warnings(EstimationWarning(message, code="covariance_differs"))
    elif weighting != errors:
        raise InputError(
            "Efficient GMM here uses the same covariance for its weight matrix and its standard "
            "errors. Refit with the same clusters or kernel in weight_type as in cov_type."
        )
    iterated = result.iterations > 2
    tolerance = _SAME_IF_ITERATED if iterated else _SAME
    return _check_same(
        fit_gmm(model, data, iterated), result, tolerance, "initial_weight or iter_limit"
    )


def _check_same(refit: IVResult, result: Any, tolerance: float, options: str) -> IVResult:
    """Return the refit, unless it differs from linearmodels' estimate, as `options` can cause."""
    gaps = np.abs(refit.params - result.params) / refit.conventional_std_errors
    if (gaps > tolerance).any():
        raise InputError(
            f"That fit is not {refit.method}: the estimates differ by up to {gaps.max():.2g} "
            f"standard errors. Refit it without {options}."
        )
    return refit


def _dependence(config: dict[str, Any]) -> list[Any]:
    """Return the clusters or the kernel of one of linearmodels' settings, in a comparable form."""
    if config.get("clusters") is not None:
        return pd.factorize(np.asarray(config["clusters"]).ravel())[0].tolist()
    return [_bandwidth(config)] if "kernel" in config else []


def _bandwidth(config: dict[str, Any]) -> int:
    """Return the kernel's bandwidth as ivreg2 counts it, which is one more than linearmodels'."""
    lags = config.get("bandwidth")
    if config["kernel"].lower() not in _BARTLETT or lags is None or lags % 1:
        raise InputError(
            "MR standard errors support only the Bartlett kernel. Refit with kernel='bartlett' and "
            "a whole number as the bandwidth."
        )
    return int(lags) + 1


def _rebuild(result: Any, config: dict[str, Any]) -> tuple[Model, pd.DataFrame]:
    """Return linearmodels' arrays as a model and a frame, with the dependence in `config`."""
    fitted = result.model
    # Columns are stored by number, so that their names are only ever labels.
    columns: dict[str, np.ndarray] = {}

    def add(name: object, values: Any, categorical: bool = False) -> Expression:
        key = name if categorical or name == "weights" else len(columns)
        while str(key) in columns:
            key = f"{key}_"
        columns[str(key)] = np.asarray(values)
        return replace(Expression.column(str(key), categorical=categorical), text=str(name))

    def terms(data: Any) -> tuple[Term, ...]:
        return tuple((add(name, data.ndarray[:, j]),) for j, name in enumerate(data.cols))

    weights = fitted.weights.ndarray[:, 0]
    weight = add("weights", weights) if np.ptp(weights) else None
    clusters = []
    if (given := config.get("clusters")) is not None:
        ids = np.asarray(given).reshape(len(weights), -1).T
        names = ["clusters"] if len(ids) == 1 else ["clusters 1", "clusters 2"]
        clusters = [add(name, values, True) for name, values in zip(names, ids, strict=True)]
    outcomes, covariates, endogenous, instruments = map(
        terms, (fitted.dependent, fitted.exog, fitted.endog, fitted.instruments)
    )
    model = Model(
        fitted.formula or _formula(outcomes, covariates, endogenous, instruments),
        covariates,
        instruments,
        endogenous,
        outcomes,
        weights=weight,
        clusters=tuple(clusters),
        time=add("row", np.arange(len(weights)), True) if "kernel" in config else None,
        bandwidth=_bandwidth(config) if "kernel" in config else None,
        small_sample=bool(result.debiased),
        kept_earlier=np.asarray(fitted.notnull),
    )
    return model, pd.DataFrame(columns, fitted.dependent.pandas.index, copy=False)


def _formula(*parts: tuple[Term, ...]) -> str:
    """Write a formula for the summary's title, for a model that was built from arrays."""
    outcome, covariates, endogenous, instruments = (" + ".join(map(term_name, p)) for p in parts)
    bracket = f"[{endogenous} ~ {instruments}]" if endogenous else ""
    return f"{outcome} ~ {' + '.join(filter(None, [covariates, bracket]))}"
