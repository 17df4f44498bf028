"""How often the intervals cover a known estimand: python -m benchmarks.coverage [PART ...]

People fall at random into three arms: no instrument, instrument 1 or instrument 2. Each has a
resistance v, uniform on (0, 1), and takes the treatment if v is below the arm's threshold.
The designs of the other parts have files of their own.
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd

from benchmarks import (
    coverage_jackknife,
    coverage_judges,
    coverage_panels,
    coverage_weak,
    joint_tests,
)
from mr2sls import IVResult, efficient_gmm, liml, tsls

FORMULA = "y ~ [d ~ z1 + z2]"
NOISE = 0.5
ESTIMATORS: dict[str, Callable[..., IVResult]] = {
    "2SLS": tsls,
    "LIML": liml,
    "Fuller(1)": partial(liml, fuller=1),
    "two-step GMM": efficient_gmm,
    "iterated GMM": partial(efficient_gmm, iterate=True),
}
THRESHOLDS = np.array([0.45, 0.5, 0.55])
#: The treatment effect where v is in (0.45, 0.5) and in (0.5, 0.55); elsewhere it is zero.
DESIGNS = {"different LATEs": (6.0, -3.0), "equal LATEs": (1.0, 1.0)}
ARM_SHARES = np.array([0.3, 0.4, 0.3])


def estimand(effects: tuple[float, float]) -> float:
    """2SLS on arm dummies is the slope of the arms' mean outcomes on their treated shares."""
    means = np.concatenate([[0], np.cumsum(np.diff(THRESHOLDS) * effects)])
    centred = ARM_SHARES * (THRESHOLDS - ARM_SHARES @ THRESHOLDS)
    return float(centred @ means / (centred @ THRESHOLDS))


def people(
    effects: tuple[float, float], arm: np.ndarray, v: np.ndarray, noise: np.ndarray
) -> pd.DataFrame:
    treated = v < THRESHOLDS[arm]
    effect = np.array([0, *effects, 0])[np.searchsorted(THRESHOLDS, v)]
    y = treated * effect + v + noise  # v makes the treatment endogenous
    return pd.DataFrame({"y": y, "d": treated, "z1": arm == 1, "z2": arm == 2})


def draw(effects: tuple[float, float], rows: int, rng: np.random.Generator) -> pd.DataFrame:
    arm, v = rng.choice(3, rows, p=ARM_SHARES), rng.random(rows)
    return people(effects, arm, v, rng.normal(scale=NOISE, size=rows))


def limit(effects: tuple[float, float], name: str) -> float:
    """The estimate on a few kinds of people who have the population's first and second moments."""
    kinds = [
        (arm, (a + b) / 2 + side * (b - a) / 12**0.5, sign * NOISE, round(1e12 * share * (b - a)))
        for (arm, share), (a, b) in product(enumerate(ARM_SHARES), pairwise([0, *THRESHOLDS, 1]))
        for side, sign in product((-1, 1), repeat=2)
    ]
    arm, v, noise, count = map(np.array, zip(*kinds, strict=True))
    population = people(effects, arm, v, noise).assign(count=count)
    return float(ESTIMATORS[name](FORMULA, population, frequency="count").params["d"])


def coverage(
    effects: tuple[float, float], replications: int, name: str = "2SLS", rows: int = 40_000
) -> pd.Series:
    rng, records = np.random.default_rng(0), []
    target = estimand(effects) if name == "2SLS" else limit(effects, name)
    for _ in range(replications):
        fit = ESTIMATORS[name](FORMULA, draw(effects, rows, rng))
        errors = fit.std_errors["d"], fit.conventional_std_errors["d"]
        records.append((fit.params["d"] - target, *errors, fit.first_stage_f["d"]))
    error, robust, conventional, f = np.array(records).T
    return pd.Series(
        {
            "limit": target,
            "s.d.": error.std(ddof=1),
            "mean MR": robust.mean(),
            "mean C": conventional.mean(),
            "MR covers": np.mean(np.abs(error) <= 1.96 * robust),
            "C covers": np.mean(np.abs(error) <= 1.96 * conventional),
            "least F": f.min(),
        }
    )


def two_stage() -> pd.DataFrame:
    return pd.DataFrame({name: coverage(effects, 10_000) for name, effects in DESIGNS.items()}).T


def estimators() -> pd.DataFrame:
    effects = DESIGNS["different LATEs"]
    return pd.DataFrame({name: coverage(effects, 2000, name) for name in list(ESTIMATORS)[1:]}).T


PARTS = {
    "tsls": two_stage,
    "estimators": estimators,
    "panels": coverage_panels.table,
    "jackknife": coverage_jackknife.table,
    "judges": coverage_judges.table,
    "weak": coverage_weak.table,
    "weak_uneven": coverage_weak.uneven_table,
    "joint_tests": joint_tests.table,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"{part}\n{PARTS[part]().round(4).to_string()}\n", flush=True)
