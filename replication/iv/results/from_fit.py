"""What every estimator's result shares: labels, the small-sample factor, notes and warnings."""

import inspect
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replication.errors import EstimationWarning, InputError, listing
from replication.iv.engine.identification import System
from replication.iv.inference import diagnostics, variance
from replication.iv.results.estimates import Estimates

WEAK_BELOW = 10
FEW_CLUSTERS_BELOW = 30


def common_fields(
    method: str,
    system: System,
    beta: np.ndarray,
    covariances: tuple[np.ndarray, np.ndarray],
    small_sample: bool | None,
    notes: Sequence[str] = (),
    first_stage_f: pd.Series | None = None,
) -> dict[str, Any]:
    """The arguments of `Estimates`."""
    if small_sample not in (None, True, False):
        raise InputError(f"small_sample is {small_sample!r}. Pass True, False or None.")
    design, names = system.design, pd.Index(system.names(system.regressors), name="term")
    if not all(np.isfinite(matrix).all() for matrix in covariances):
        raise InputError("The variance overflows double precision. Change the variables' units.")
    factor = variance.small_sample_factor(
        small_sample, design.nobs, len(names) + system.absorbed, list(design.n_clusters.values())
    )
    robust, conventional = (
        pd.DataFrame(factor * (matrix + matrix.T) / 2, index=names, columns=names)
        for matrix in covariances
    )
    model = design.model
    return {
        "method": method,
        "formula": model.formula,
        "outcome": system.names(design.layout.positions["outcomes"])[0],
        "params": pd.Series(beta, index=names, name="estimate"),
        "cov": robust,
        "conventional_cov": conventional,
        "nobs": design.nobs,
        "n_clusters": design.n_clusters,
        "weights": model.weights.text if model.weights else None,
        "absorbed": dict(
            zip((f.text for f in model.absorbed), design.layout.absorbed, strict=True)
        ),
        "small_sample": factor != 1,
        "dropped_rows": design.survey.dropped.total(),
        "dropped_instruments": system.dropped("instruments"),
        "dropped_covariates": system.dropped("covariates"),
        "notes": (*_notes(system), *notes),
        "warnings": tuple(_cautions(system, first_stage_f, [robust, conventional])),
    }


def strength(system: System) -> float:
    """The Cragg-Donald statistic, or NaN for OLS."""
    if not len(system.endogenous):
        return np.nan
    columns = system.parts.r[:, system.endogenous]
    return diagnostics.cragg_donald(
        columns[system.excluded],
        columns[system.moments :],
        system.design.nobs - system.moments - system.absorbed,
    )


def warn(result: Estimates) -> None:
    """Issue the result's warnings, as from the user's own line."""
    package = str(Path(__file__).parent.parent)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in result.warnings:
        warnings.warn(message, EstimationWarning, stacklevel=level)


def _notes(system: System) -> list[str]:
    notes = []
    if dropped := system.design.survey.dropped:
        causes = ", ".join(f"{count:,} for {reason}" for reason, count in dropped.most_common())
        notes.append(f"Rows dropped: {dropped.total():,} ({causes}).")
    for role in ("covariates", "instruments"):
        if names := system.dropped(role):
            notes.append(f"Collinear {role} dropped: {listing(names, 12)}.")
    if system.parts.effects and not system.parts.effects.rank_is_exact:
        notes.append(
            f"The absorbed effects are counted as {system.absorbed:,} coefficients, which with "
            "three or more large effects is an upper bound."
        )
    return notes


def _cautions(
    system: System, first_stage_f: pd.Series | None, covariances: list[pd.DataFrame]
) -> list[str]:
    cautions = [
        f"{text!r} is undefined in {count:,} otherwise complete rows, which were dropped."
        for text, count in system.design.survey.undefined.items()
    ]
    measures = {}
    if first_stage_f is not None:
        measures = {f"the first-stage F of {n!r}": f for n, f in first_stage_f.dropna().items()}
    # Each of several regressors can have a large F while together they are weakly identified.
    if len(system.endogenous) > 1 or not measures:
        measures["the Cragg-Donald statistic"] = strength(system)
    if weak := [f"{name} is {value:.2f}" for name, value in measures.items() if value < WEAK_BELOW]:
        cautions.append(
            f"The instruments are weak: {' and '.join(weak)}, below {WEAK_BELOW}. Neither "
            "standard error is reliable then."
        )
    cautions += [
        f"There are few clusters: {name!r} has {count}, below {FEW_CLUSTERS_BELOW}. Both standard "
        "errors may be too small."
        for name, count in system.design.n_clusters.items()
        if count < FEW_CLUSTERS_BELOW
    ]
    negative = np.any([np.diag(matrix) < 0 for matrix in covariances], axis=0)
    if negative.any():
        cautions.append(
            f"The variance of {listing(covariances[0].index[negative])} is negative, as two-way "
            "clustering allows, so its standard error is NaN. Cluster one way instead."
        )
    return cautions
