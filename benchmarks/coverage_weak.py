"""Coverage with weak instruments whose LATEs differ, for `benchmarks.coverage`.

In a design with `Compliers`, each binary instrument moves a group of its own. In a `Linear` one,
the instruments are normal, and they identify 1 + gap and 1 − gap in turn.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks import coverage_jackknife
from benchmarks.coverage_jackknife import fitted
from mr2sls import EstimationWarning, InputError, TSLSResult, tsls, ujive
from mr2sls.inference.lates.estimand_set import pvalue

#: In one sample of so many, the whole set is found too, and must agree with the single test.
_SCANNED = 50


@dataclass(frozen=True)
class Compliers:
    """2,000 people. Those who are not compliers always or never take the treatment, half each."""

    share: float  #: Each instrument moves this share of the people.
    effects: tuple[float, ...]
    of_always_takers: float  #: Their outcomes are higher by this.

    def draw(self, rng: Generator) -> tuple[pd.DataFrame, float]:
        count, rows = len(self.effects), 2000
        z, (w, noise) = rng.random((count, rows)) < 0.5, rng.normal(size=(2, rows))
        group = (rng.random(rows) / self.share).astype(int)
        complies, own = group < count, group.clip(max=count - 1)
        d = np.where(complies, z[own, np.arange(rows)], rng.random(rows) < 0.5)
        effect = np.where(complies, np.array(self.effects)[own], self.of_always_takers)
        return _frame(z, y=effect * d + w + noise, d=d, w=w), float(np.mean(self.effects))


@dataclass(frozen=True)
class Linear:
    """With clusters, half the variance of each instrument and each error is the cluster's."""

    rows: int
    count: int
    strength: float  #: The mean first-stage F is one more than this.
    gap: float
    correlation: float  #: It is that of the first stage's error with the outcome's own error.
    spread: float = 0  #: The outcome's error is multiplied by exp(spread × the first instrument).
    clusters: int = 0

    def draw(self, rng: Generator) -> tuple[pd.DataFrame, float]:
        draws, groups, inflation = rng.normal(size=(self.count + 2, self.rows)), {}, 1.0
        if self.clusters:
            groups = {"g": np.arange(self.rows) % self.clusters}
            shared = rng.normal(size=(len(draws), self.clusters))[:, groups["g"]]
            draws, inflation = (draws + shared) / 2**0.5, (self.rows / self.clusters + 3) / 4
        z, v, own, w = draws[2:], draws[0], draws[1], rng.normal(size=self.rows)
        error = self.correlation * v + (1 - self.correlation**2) ** 0.5 * own
        moved = z * (self.strength * inflation / self.rows) ** 0.5
        effects = np.resize([1 + self.gap, 1 - self.gap], self.count)
        y = effects @ moved + v + w + error * np.exp(self.spread * z[0])
        return _frame(z, y=y, d=moved.sum(axis=0) + w + v, w=w, **groups), float(effects.mean())


DESIGNS: dict[str, Compliers | Linear] = {
    "two_strong": Compliers(0.3, (1, 4), 2),
    "two_weak": Compliers(0.06, (-2, 6), 2),
    "two_weak_selected": Compliers(0.04, (0, 3), 8),
    "five_weak": Compliers(0.04, (-4, -1, 1, 3, 6), 4),
    "one_weak": Linear(500, 1, 2, 0, 0.95),
    "equal_effects": Linear(500, 3, 2, 0, 0.5),
    "very_endogenous": Linear(500, 2, 2, 0.5, 0.99),
    "irrelevant": Linear(500, 3, 0, 0, 0.9),
    "heteroskedastic": Linear(500, 4, 4, 1, 0.8, spread=0.5),
    "thirty": Linear(2000, 30, 3, 1, 0.8),
    "crowded": Linear(124, 38, 10, 0, 0.5),
    "clustered": Linear(1000, 3, 4, 1, 0.8, clusters=50),
    "clustered_ten": Linear(1000, 10, 4, 1, 0.8, clusters=50),
    "clustered_twenty": Linear(900, 20, 4, 1, 0.8, clusters=30),
    "few_clusters": Linear(400, 2, 4, 1, 0.8, clusters=15),
}


def _frame(z: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({f"z{j}": own for j, own in enumerate(z, start=1)} | columns).astype(float)


def sample(design: Compliers | Linear, rng: Generator, estimator: Any = tsls) -> tuple[Any, float]:
    """Return the fit on one sample, and the 2SLS estimand."""
    data, estimand = design.draw(rng)
    formula = f"y ~ w + [d ~ {' + '.join(data.filter(like='z'))}]"
    return estimator(formula, data, cluster="g" if "g" in data else None), estimand


def _covers(method: Any, estimand: float) -> float:
    try:
        return any(lower <= estimand <= upper for lower, upper in method())
    except InputError:
        return np.nan


def accepts(fit: TSLSResult, estimand: float, level: float = 0.95) -> float:
    """Whether the weak-instrument set has the estimand. One test says so, without the scan."""
    if np.isnan(error := fit.std_errors["d"]) or len(fit.by_instrument()) == 1:
        return _covers(lambda: fit.weak_instrument_set(level), estimand)
    angle = np.arctan((estimand - fit.params["d"]) / error)
    return pvalue(fit._averaged["test"], angle) >= 1 - level


def _coverage(fit: TSLSResult, estimand: float) -> dict[str, float]:
    return {
        "MR": _covers(lambda: [fit.conf_int().loc["d"]], estimand),
        "Anderson-Rubin": _covers(fit.anderson_rubin_set, estimand),
        "weak-instrument set": accepts(fit, estimand),
        "at 90%": accepts(fit, estimand, 0.9),
        "at 99%": accepts(fit, estimand, 0.99),
    }


def rates(name: str, replications: int) -> pd.Series:
    """The median F, and the share of samples in which each 95% set has the estimand."""
    design, records = DESIGNS[name], []
    for seed in ([2018, list(DESIGNS).index(name), draw] for draw in range(replications)):
        fit, estimand = sample(design, np.random.default_rng(seed))
        records.append({"F": fit.first_stage_f["d"]} | _coverage(fit, estimand))
        if not seed[-1] % _SCANNED:
            assert accepts(fit, estimand) == _covers(fit.weak_instrument_set, estimand)
        if len(fit.by_instrument()) < 3:
            leave_out = sample(design, np.random.default_rng(seed), ujive)[0]
            records[-1]["UJIVE's set"] = _covers(leave_out.weak_instrument_set, estimand)
    table = pd.DataFrame(records)
    return pd.concat([table[["F"]].median(), table.drop(columns="F").mean()])


def table(replications: int = 2000) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return pd.DataFrame({name: rates(name, replications) for name in DESIGNS}).T


def uneven_table(replications: int = 1000) -> pd.DataFrame:
    """The same in the jackknife's small or uneven designs, with instruments a third as strong."""
    found = {}
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        for seed, (name, design) in enumerate(coverage_jackknife.DESIGNS.items()):
            rng, weaker = np.random.default_rng(seed), design._replace(pi=design.pi / 3)
            fits = (fitted(weaker, design.delta, rng) for _ in range(replications))
            found[name] = pd.DataFrame([_coverage(fit, 1) for fit in fits], dtype=float).mean()
    return pd.DataFrame(found).T
