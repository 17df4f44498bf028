"""Coverage and warnings in small or uneven samples, for `benchmarks.coverage`.

In each design d = π(z₁ + z₂) + w/2 + v and y = d + δπ(z₁ − z₂) + w/2 + v/2 + √0.75 η. The two
instruments identify 1 + δ and 1 − δ, and 2SLS estimates 1. All five variables have variance 1.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal, special

from mr2sls import EstimationWarning, TSLSResult, tsls

FORMULA = "y ~ w + [d ~ z1 + z2]"
#: The populations of the US states in 2020, in hundreds of thousands.
STATES = [395, 291, 215, 202, 130, 128, 118, 107, 104, 101, 93, 86, 77, 72, 70, 69, 68, 62, 62, 59]
STATES += [58, 57, 51, 50, 47, 45, 42, 40, 36, 33, 32, 31, 30, 30, 29, 21, 20, 18, 18, 15]
STATES += [14, 14, 11, 11, 10, 9, 8, 7, 6, 6]
VARIABLES = ["z1", "z2", "w", "v", "eta"]


class Design(NamedTuple):
    variables: Callable[[Generator], pd.DataFrame]
    pi: float
    options: dict[str, Any]
    delta: float = 1  #: when the LATEs differ


def clustered(sizes: list[int], rng: Generator, instruments_share: float = 0.5) -> pd.DataFrame:
    """Half the variance of z and w is the cluster's, and a fifth of that of v and η."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    shares = np.array([instruments_share, instruments_share, 0.5, 0.2, 0.2])
    of_cluster, of_row = rng.normal(size=(len(sizes), 5))[g], rng.normal(size=(len(g), 5))
    values = shares**0.5 * of_cluster + (1 - shares) ** 0.5 * of_row
    return pd.DataFrame(values, columns=VARIABLES).assign(g=g)


def four_treated(rng: Generator) -> pd.DataFrame:
    """A treated cluster gets one of the two instruments, by a fair coin."""
    data = clustered([30] * 50, rng)
    arm = np.append(rng.integers(1, 3, size=4), np.zeros(46))[data["g"]]
    return data.assign(z1=1.0 * (arm == 1), z2=1.0 * (arm == 2))


def rows(count: int, rng: Generator, skewed: bool = False) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(count, 5)), columns=VARIABLES)
    if skewed:
        mean, variance = np.exp(0.5), np.exp(2) - np.exp(1)
        data[["z1", "z2"]] = (np.exp(data[["z1", "z2"]]) - mean) / variance**0.5
    return data


def autoregressive(rng: Generator) -> pd.DataFrame:
    values = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(200, 5)), axis=0)[100:]
    return pd.DataFrame(values, columns=VARIABLES).assign(t=range(100))


def two_way(rng: Generator) -> pd.DataFrame:
    """A quarter of each variance belongs to each way."""
    g, h = np.divmod(np.arange(400), 20)
    of_g, of_h = rng.normal(size=(2, 20, 5))
    values = (of_g[g] + of_h[h]) / 2 + 0.5**0.5 * rng.normal(size=(400, 5))
    return pd.DataFrame(values, columns=VARIABLES).assign(g=g, h=h)


BY_G = {"cluster": "g"}
DESIGNS = {
    "10 clusters": Design(partial(clustered, [30] * 10), 0.8, BY_G),
    "50 clusters": Design(partial(clustered, [30] * 50), 0.35, BY_G),
    "the US states": Design(partial(clustered, STATES), 0.45, BY_G),
    "the states, z constant in each": Design(
        partial(clustered, STATES, instruments_share=1), 0.6, BY_G
    ),
    "4 of 50 clusters treated": Design(four_treated, 3, BY_G, delta=0.25),
    "100 rows, lognormal z": Design(partial(rows, 100, skewed=True), 0.8, {}),
    "100 periods, AR(1)": Design(autoregressive, 1.2, {"time": "t", "bandwidth": 5}),
    "two-way, 20 × 20": Design(two_way, 0.6, {"cluster": ["g", "h"]}),
    "30 clusters": Design(partial(clustered, [30] * 30), 0.45, BY_G),
    "200 rows, normal z": Design(partial(rows, 200), 0.8, {}),
}


def fitted(design: Design, delta: float, rng: Generator) -> TSLSResult:
    data = design.variables(rng)
    z1, z2, w, v, eta = data[VARIABLES].to_numpy().T
    d = design.pi * (z1 + z2) + w / 2 + v
    y = d + delta * design.pi * (z1 - z2) + w / 2 + v / 2 + 0.75**0.5 * eta
    return tsls(FORMULA, data.assign(y=y, d=d), **design.options)


def one_sample(design: Design, delta: float, rng: Generator) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        fit = fitted(design, delta, rng)
        result = fit.jackknife()
    assert fit.effective_clusters is not None
    error, (lower, upper) = abs(fit.params["d"] - 1), result.conf_int().loc["d"]
    return {
        "effective clusters": fit.effective_clusters["d"],
        "df": result.df["d"],
        "MR covers": error <= special.ndtri(0.975) * fit.std_errors["d"],
        "jackknife covers": lower <= 1 <= upper,
        "warned": "few_clusters" in fit.warning_codes,
    }


def rates(name: str, lates_differ: bool, replications: int) -> pd.Series:
    """The medians of the two measures, and the share of samples for the rest."""
    design, rng = DESIGNS[name], np.random.default_rng([list(DESIGNS).index(name), lates_differ])
    delta = design.delta * lates_differ
    samples = pd.DataFrame([one_sample(design, delta, rng) for _ in range(replications)])
    return pd.concat([samples.iloc[:, :2].median(), samples.iloc[:, 2:].mean()])


def table(replications: int = 2000) -> pd.DataFrame:
    kinds = {"equal": False, "different": True}
    return pd.DataFrame(
        {(name, kind): rates(name, kinds[kind], replications) for name in DESIGNS for kind in kinds}
    ).T
