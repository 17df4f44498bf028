"""The misspecification-robust percentile-t bootstrap of the paper's third remark.

Each draw refits the model and forms T* = (β̂* − β̂) / MR s.e.*. The moments are not recentred,
since that would impose the equal LATEs that MR does without.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from tqdm import tqdm

from replication.errors import InputError
from replication.iv.design.build import Design, build_design
from replication.iv.design.partition import Partition
from replication.iv.engine.identification import System, identify
from replication.iv.estimators.tsls import two_stage
from replication.iv.formula.options import Options, estimator, parse_model
from replication.iv.inference.dof_corrections import variance_factor
from replication.iv.results.estimates import Estimates, checked_level
from replication.iv.results.from_fit import issue_warnings, to_estimates

#: A draw's standard error below this share of the sample's is zero but for rounding.
_NO_VARIANCE = 1e-7
#: If absorbed effects take a larger share of the rows, drawing rows would break up their levels.
_SHORT_PANEL = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapResult:
    fit: Estimates  #: on the whole sample
    draws: pd.DataFrame  #: T* for each term, in the draws that succeeded
    failed: int  #: draws in which a coefficient or its variance was undefined

    @property
    def pvalues(self) -> pd.Series:
        """Symmetric p-values for a coefficient of zero."""
        return self._share(self.draws.abs() >= self.fit.tstats.abs())

    @property
    def equal_tailed_pvalues(self) -> pd.Series:
        t = self.fit.tstats
        smaller = np.minimum(self._share(self.draws >= t), self._share(self.draws <= t))
        return np.minimum(2 * smaller, 1.0)

    def conf_int(
        self, level: float = 0.95, kind: Literal["symmetric", "equal-tailed"] = "symmetric"
    ) -> pd.DataFrame:
        """Percentile-t intervals, in the columns `lower` and `upper`."""
        alpha = 1 - checked_level(level)
        if kind == "symmetric":
            above = below = self._critical(self.draws.abs(), alpha)
        elif kind == "equal-tailed":
            above, below = (self._critical(t, alpha / 2) for t in (self.draws, -self.draws))
        else:
            raise InputError(f"kind is {kind!r}. Pass 'symmetric' or 'equal-tailed'.")
        params, errors = self.fit.params, self.fit.std_errors
        return pd.DataFrame({"lower": params - above * errors, "upper": params + below * errors})

    def _share(self, extreme: pd.DataFrame) -> pd.Series:
        return ((1 + extreme.sum()) / (1 + len(extreme))).rename("p_value")

    @staticmethod
    def _critical(draws: pd.DataFrame, tail: float) -> np.ndarray:
        """The order statistic at which the interval and the p-value agree."""
        beyond = math.floor((len(draws) + 1) * tail + 1e-9)
        if not beyond:
            raise InputError(
                f"{len(draws)} draws are too few for a tail of {tail:.3g}. Raise replications."
            )
        return np.sort(draws.to_numpy(), axis=0)[-beyond]

    def __repr__(self) -> str:
        table = pd.concat([self.fit.params, self.fit.std_errors, self.pvalues], axis=1)
        title = (
            f"Percentile-t bootstrap: {len(self.draws):,} draws, and {self.failed:,} that failed"
        )
        return f"{title}\n{table.rename_axis(None).to_string()}"


@estimator(
    **dict.fromkeys(["time", "bandwidth"], "its draws break up serial correlation. Use tsls")
)
def bootstrap(
    formula: str, data: Any, *, replications: int = 999, seed: int = 0, **options: Unpack[Options]
) -> BootstrapResult:
    """Bootstrap the MR t statistics of `tsls`, resampling rows, or clusters whole.

    It loads a Parquet table into memory, and refuses Dask. There may be one cluster variable. The
    same `seed` gives the same draws. The other arguments are those of `tsls`.
    """
    for name, value, least in (("replications", replications, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number, at least {least}.")
    model = parse_model(formula, **options)
    if len(model.clusters) > 1:
        raise InputError("bootstrap cannot resample two-way clusters. Give one cluster variable.")
    design = build_design(
        model, data, dask_refusal="bootstrap cannot resample Dask data. Call .compute() on them."
    )
    system = identify(design)
    fit = to_estimates(system, two_stage(system)[0])

    sample = design.partition.repeated()
    units = sample.clusters
    if units is None and system.absorbed_rank > _SHORT_PANEL * design.nobs:
        effect = model.absorbed[int(np.argmax(design.layout.effect_sizes))]
        units = sample.codes[effect][sample.positions]
        fit = replace(fit, notes=(*fit.notes, f"Levels of {effect.text} were resampled whole."))
    resamples = _resamples(design, sample, units, replications, np.random.default_rng(seed))
    hidden = None if model.progress is None else not model.progress
    outcomes = [
        _t_statistics(draw, system, fit)
        for draw in tqdm(resamples, "bootstrap", replications, leave=False, disable=hidden)
    ]
    draws = [t for t in outcomes if t is not None]
    if failed := replications - len(draws):
        message = (
            f"{failed:,} of {replications:,} bootstrap draws failed, because a coefficient or its "
            "variance was undefined in them. Absorb dummies that mark few rows or clusters."
        )
        if not draws:
            raise InputError(message)
        fit = replace(fit, warnings=(*fit.warnings, message))
    return BootstrapResult(
        fit=issue_warnings(fit), draws=pd.DataFrame(draws, columns=fit.params.index), failed=failed
    )


def _resamples(
    design: Design,
    sample: Partition,
    units: np.ndarray | None,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Design]:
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
    try:
        system = identify(draw)
    except InputError:
        return None
    if not np.array_equal(system.covariates, original.covariates):
        return None
    refit, _ = two_stage(system)
    # The sample's own factor, so that it cancels from tests and intervals.
    variances = variance_factor(original) * refit.robust.diagonal()
    if not np.all(variances > (_NO_VARIANCE * fit.std_errors.to_numpy()) ** 2):
        return None
    return (refit.beta - fit.params.to_numpy()) / np.sqrt(variances)
