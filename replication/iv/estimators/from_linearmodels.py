"""Refit a model that linearmodels has already built."""

from typing import Any

import numpy as np
import pandas as pd

from replication.errors import InputError
from replication.iv.estimators.two_stage import fit_model
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model, Term, term_name
from replication.iv.results.estimates import TSLSResult


def from_linearmodels(result: Any) -> TSLSResult:
    """Add MR standard errors to a fitted `linearmodels.IV2SLS`.

    Its weights and clusters carry over, and its `debiased` becomes `small_sample`. LIML, GMM and
    kernel covariances are refused, as the paper's formula does not cover them.
    """
    from linearmodels.iv import IV2SLS

    fitted: Any = getattr(result, "model", None)
    if not isinstance(fitted, IV2SLS):
        found = type(result if fitted is None else fitted).__name__
        raise InputError(
            f"from_linearmodels takes the result of IV2SLS(...).fit(), and was given {found}. "
            "The MR variance is for 2SLS, not for LIML or efficient GMM."
        )
    if "kernel" in result.cov_type.lower():
        raise InputError("There is no kernel (HAC) version of MR. Refit as robust or clustered.")

    # Columns are stored by number, so that their names are only ever labels.
    columns: dict[str, np.ndarray] = {}

    def add(name: object, values: Any, categorical: bool = False) -> Expression:
        key = name if categorical or name == "weights" else len(columns)
        while str(key) in columns:
            key = f"{key}_"
        columns[str(key)] = np.asarray(values)
        labels = frozenset([str(key)] if categorical else [])
        return Expression(str(name), (str(key),), categorical=categorical, labels=labels)

    def terms(data: Any) -> tuple[Term, ...]:
        return tuple((add(name, data.ndarray[:, j]),) for j, name in enumerate(data.cols))

    weights = fitted.weights.ndarray[:, 0]
    weight = add("weights", weights) if np.ptp(weights) else None
    clusters = []
    if (given := result.cov_config.get("clusters")) is not None:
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
        small_sample=bool(result.debiased),
    )
    return fit_model(model, pd.DataFrame(columns, copy=False))


def _formula(*parts: tuple[Term, ...]) -> str:
    outcome, covariates, endogenous, instruments = (" + ".join(map(term_name, p)) for p in parts)
    bracket = f"[{endogenous} ~ {instruments}]" if endogenous else ""
    return f"{outcome} ~ {' + '.join(filter(None, [covariates, bracket]))}"
