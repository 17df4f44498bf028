"""How often a 5% Wald test rejects a true hypothesis, and is warned of, for `benchmarks.coverage`.

In a design for `wald_test`, the outcome is noise and every tested coefficient is zero. In one for
the Anderson-Rubin test, the same columns are strong instruments, and the effect is zero.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal

from mr2sls import tsls


class Sample(NamedTuple):
    tested: np.ndarray  #: rows × restrictions
    noise: np.ndarray  #: two independent errors for each row
    columns: dict[str, np.ndarray]
    options: dict[str, Any]


def rows(count: int, rng: Generator, kind: str, n: int) -> Sample:
    """With "few", the columns are zero in all but the first 100 rows."""
    x = rng.normal(size=(n, count))
    is_few = np.arange(n)[:, None] < 100
    dummies = np.arange(n)[:, None] % (count + 1) == np.arange(count)
    kinds = {"binary": x > 0, "skewed": np.exp(x), "dummies": dummies, "few": x * is_few}
    options = {"homoskedastic": kind == "homoskedastic"}
    return Sample(1.0 * kinds.get(kind, x), rng.normal(size=(2, n)), {}, options)


def clustered(count: int, rng: Generator, kind: str, n: int) -> Sample:
    """Each of n clusters has 30 rows. Half of the errors' variance is the cluster's."""
    g, t = np.divmod(np.arange(30 * n), 30)
    own, shared = rng.normal(size=(len(g), count)), rng.normal(size=(n, count))[g]
    events = t[:, None] == np.arange(count)
    kinds = {
        "by row": own,
        "by cluster": shared,
        "regions": g[:, None] % (count + 1) == np.arange(count),
        "event study": events * (g % 2)[:, None],
        "8 treated": events * (g < 8)[:, None],
        "two-way": own + shared,
    }
    noise = rng.normal(size=(2, len(g))) + rng.normal(size=(2, n))[:, g]
    options: dict[str, Any] = {"cluster": ["g", "t"] if kind == "two-way" else "g"}
    options |= {"absorb": ["g", "t"]} if kind in ("event study", "8 treated") else {}
    return Sample(1.0 * kinds[kind], noise, {"g": g, "t": t}, options)


def periods(count: int, rng: Generator, kind: str, n: int) -> Sample:
    values = signal.lfilter([1], [1, -0.3], rng.normal(size=(count + 2, n)))
    return Sample(values[2:].T, values[:2], {"t": np.arange(n)}, {"time": "t", "bandwidth": 5})


#: Each has its kind, its number of rows or clusters, and the numbers of restrictions to try.
DESIGNS: list[tuple[Callable[..., Sample], str, int, list[int]]] = [
    (rows, "normal", 124, [3, 6, 12, 38]),
    (rows, "normal", 500, [12, 24, 38]),
    (rows, "binary", 124, [6, 12, 24]),
    (rows, "skewed", 500, [2, 6, 12]),
    (rows, "dummies", 500, [12, 24, 48]),
    (rows, "few", 1000, [3, 6, 12]),
    (rows, "homoskedastic", 124, [6, 12, 24]),
    (clustered, "by row", 15, [1, 2, 3, 5]),
    (clustered, "by row", 40, [3, 6, 12]),
    (clustered, "by cluster", 40, [1, 2, 3, 6]),
    (clustered, "regions", 100, [3, 6, 12]),
    (clustered, "event study", 40, [3, 6, 12, 24]),
    (clustered, "8 treated", 100, [1, 2, 4]),
    (clustered, "two-way", 40, [1, 3, 6]),
    (periods, "AR(1)", 200, [1, 3, 6, 12]),
]


def one_sample(sample: Sample, test: str) -> tuple[float, bool]:
    """Return the p-value, and whether the test gave the warning."""
    tested = pd.DataFrame(sample.tested).add_prefix("x")
    y, v = sample.noise
    data = tested.assign(y=y, d=3 * sample.tested.sum(axis=1) + y + v, **sample.columns)
    right = " + ".join(tested)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = tsls(
            f"y ~ {right if test == 'wald_test' else f'[d ~ {right}]'}", data, **sample.options
        )
        caught.clear()
        if test == "wald_test":
            pvalue = fit.wald_test(", ".join(tested)).pval
            return pvalue, bool(caught)
        table = fit.diagnostics()
    pvalue = table.set_index("statistic")["p_value"]["anderson_rubin_chi2"]
    return pvalue, any("is unreliable" in note for note in table.attrs["notes"])


def rates(draw: Callable[[Generator], Sample], test: str, replications: int) -> pd.Series:
    rng = np.random.default_rng(0)
    pvalues, warned = np.transpose([one_sample(draw(rng), test) for _ in range(replications)])
    known = ~np.isnan(pvalues)
    return pd.Series({"rejects": np.mean(pvalues[known] < 0.05), "warned": warned[known].mean()})


def table(replications: int = 400) -> pd.DataFrame:
    found = {
        (f"{family.__name__}, {kind}", n, count): pd.concat(
            {
                test: rates(partial(family, count, kind=kind, n=n), test, replications)
                for test in ("wald_test", "Anderson-Rubin")
            }
        )
        for family, kind, n, counts in DESIGNS
        for count in counts
    }
    return pd.DataFrame(found).T.rename_axis(["design", "size", "restrictions"])
