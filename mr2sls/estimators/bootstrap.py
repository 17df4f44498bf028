"""The misspecification-robust percentile-t bootstrap of the paper's third remark.

Each draw refits the model and forms T* = (β̂* − β̂) / MR s.e.*. The moments are not recentred,
since that would impose the equal LATEs that MR does without.
"""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mr2sls.design.blocks.partition import PartitionBlocks
from mr2sls.design.build import Design, build_design
from mr2sls.engine.identification import System, identify
from mr2sls.errors import EstimationWarning, InputError
from mr2sls.estimators.shared_arguments import like_tsls
from mr2sls.estimators.tsls import two_stage
from mr2sls.formula.options import Names, options_among, parse_model
from mr2sls.inference.dof_corrections import variance_factor
from mr2sls.progress import progress_bar, tracked
from mr2sls.results.bootstrap_result import BootstrapResult
from mr2sls.results.estimates import Estimates
from mr2sls.results.from_fit import to_estimates
from mr2sls.results.remarks.issuing import issue_warnings

#: A draw's standard error below this share of the sample's is zero but for rounding.
_NO_VARIANCE = 1e-7
#: If absorbed effects take a larger share of the rows, drawing rows would break up their levels.
_SHORT_PANEL = 0.05


_NO_DASK = "bootstrap cannot resample Dask data. Call .compute() on them."
_NO_SERIAL_CORRELATION = "resampling destroys the serial correlation. Use tsls"


@like_tsls(time=_NO_SERIAL_CORRELATION, bandwidth=_NO_SERIAL_CORRELATION)
def bootstrap(
    formula: str,
    data: Any,
    *,
    replications: int = 999,
    seed: int = 0,
    cluster: Names = None,
    weights: str | None = None,
    absorb: Names = None,
    subset: str | None = None,
    frequency: str | None = None,
    homoskedastic: bool = False,
    keep_singletons: bool = False,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> BootstrapResult:
    """Run the percentile-t bootstrap of 2SLS, for tests and confidence intervals.

    Each draw resamples rows, or whole clusters, and fits the model again. It then computes t
    statistics with the multiple-LATEs-robust (MR) standard error, which stays valid when the
    instruments identify different local average treatment effects (LATEs).

    Give at most one of ``cluster`` and ``homoskedastic``. Options are as in ``tsls``.

    Args:
        formula: The model, written as ``"y ~ covariates + [endogenous ~ instruments]"``.
        data: A pandas or polars data frame, or the path of a data file or a Parquet folder. Parquet
            data are loaded into memory.
        replications: The number of bootstrap draws.
        seed: The seed of the random numbers. The same seed gives the same draws.
        cluster: The name of one cluster variable.
        progress: Whether to show a progress bar. The default, ``None``, shows one only in a
            terminal.

    Returns:
        A ``BootstrapResult`` with the fit on the whole sample and the t statistics of the draws.

    Raises:
        InputError: If the formula, the data or an option cannot be used. The bootstrap does not
            support ``time``, ``bandwidth``, two-way clusters or Dask data.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import bootstrap
        >>> formula = "lwage ~ exper + black + [educ ~ nearc2 + nearc4]"
        >>> result = bootstrap(formula, card.load(), replications=99)
        >>> print(result.pvalues["educ"])
        0.01
    """
    for name, value, least in (("replications", replications, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number, at least {least}.")
    model = parse_model(formula, **options_among(locals()))
    if len(model.clusters) > 1:
        raise InputError("bootstrap cannot resample two-way clusters. Give one cluster variable.")
    system = identify(build_design(model, data, dask_refusal=_NO_DASK))
    fit = to_estimates(system, two_stage(system, measured=system)[0])

    sample = system.design.partition.repeated()
    units, notes = _resampling_units(system, sample)
    resamples = _resamples(system.design, sample, units, replications, np.random.default_rng(seed))
    bar = progress_bar("bootstrap", "draws", replications, progress, at_once=True)
    outcomes = (_t_statistics(draw, system, fit) for draw in tracked(resamples, bar))
    draws = pd.DataFrame([t for t in outcomes if t is not None], columns=fit.params.index)
    failed = replications - len(draws)
    fit = _with_failures(replace(fit, notes=fit.notes + notes), failed, replications)
    return BootstrapResult(fit=issue_warnings(fit), draws=draws, failed=failed)


def _resampling_units(
    system: System, sample: PartitionBlocks
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Return the code of the unit that each row is drawn with, if any, and a note if it needs one.

    The units are the clusters, or in a short panel the levels of the largest absorbed effect.
    """
    design = system.design
    if sample.clusters is not None or system.absorbed_rank <= _SHORT_PANEL * design.nobs:
        return sample.clusters, ()
    effect = design.model.absorbed[int(np.argmax(design.layout.effect_sizes))]
    note = f"Levels of {effect.text} were resampled whole."
    return sample.codes[effect][sample.positions], (note,)


def _with_failures(fit: Estimates, failed: int, replications: int) -> Estimates:
    """Add a warning if some draws failed, or raise an error if all did."""
    if not failed:
        return fit
    warning = EstimationWarning(
        f"{failed:,} of {replications:,} bootstrap draws failed, because a coefficient or its "
        "variance was undefined in them. If some dummies mark only a few rows or clusters, pass "
        "them as absorb.",
        code="failed_draws",
    )
    if failed == replications:
        raise InputError(str(warning))
    codes = (*fit.warning_codes, warning.code)
    return replace(fit, warnings=(*fit.warnings, str(warning)), warning_codes=codes)


def _resamples(
    design: Design,
    sample: PartitionBlocks,
    units: np.ndarray | None,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Design]:
    """Yield `count` designs whose rows are drawn with replacement, singly or in whole units."""
    rows = sample.positions
    if units is None:
        for _ in range(count):
            drawn = np.sort(rows[rng.integers(len(rows), size=len(rows))])
            yield replace(design, blocks=replace(sample, rows=drawn))
        return
    codes = pd.factorize(units)[0]  # in order of appearance, whatever the ids' type
    rows, sizes = rows[np.argsort(codes, kind="stable")], np.bincount(codes)
    ends = np.cumsum(sizes)
    for _ in range(count):
        chosen = rng.integers(len(sizes), size=len(sizes))
        keys = np.repeat(np.arange(len(sizes)), sizes[chosen])  # a cluster drawn twice is two
        drawn = rows[np.arange(len(keys)) + (ends[chosen] - np.cumsum(sizes[chosen]))[keys]]
        clusters = None if sample.clusters is None else keys
        yield replace(design, blocks=replace(sample, rows=drawn, clusters=clusters, size=len(keys)))


def _t_statistics(draw: Design, original: System, fit: Estimates) -> np.ndarray | None:
    """Return one draw's t statistics, or None if a coefficient or its variance is undefined."""
    try:
        system = identify(draw)
    except InputError:
        return None
    if not np.array_equal(system.covariates, original.covariates):
        return None
    refit, _ = two_stage(system, measured=None)
    # The sample's own factor, so that it cancels from tests and intervals.
    variances = variance_factor(original) * refit.robust.diagonal()
    if not np.all(variances > (_NO_VARIANCE * fit.std_errors.to_numpy()) ** 2):
        return None
    return (refit.beta - fit.params.to_numpy()) / np.sqrt(variances)
