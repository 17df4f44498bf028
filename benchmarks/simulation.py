"""Table 4's 120,000 fits beside a loop over linearmodels: python -m benchmarks.simulation

The loop is timed on a share of the draws and scaled up. It gets ready-made arrays, and gives
only the estimate and C.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Measurement, environment, isolated, measure
from replication.data.store import DataStore
from replication.studies import DEFAULT_REPLICATIONS, DEFAULT_SEED, angrist_evans, simulation
from replication.studies.study import Settings

LOOP_DRAWS = 100


def mothers() -> dict[str, pd.DataFrame]:
    return simulation.load(DataStore.configured(Path.cwd(), None, True, print)).samples


def ours(workers: int) -> Measurement:
    samples, settings = mothers(), Settings(DEFAULT_SEED, DEFAULT_REPLICATIONS, workers)
    return measure(lambda: len(simulation.estimate(samples, settings).values))


def loop(threads: int) -> float:
    from linearmodels.iv import IV2SLS
    from threadpoolctl import threadpool_limits

    data, rng = mothers()["mothers"].assign(constant=1).astype(float), np.random.default_rng(0)
    w, d, z, outcomes = (
        data[names].to_numpy()
        for names in (
            ["constant", *angrist_evans.COVARIATES],
            ["morekids"],
            ["two_boys", "two_girls", "multi2nd"],
            list(simulation.OUTCOMES.values()),
        )
    )
    with threadpool_limits(threads):
        start = time.perf_counter()
        for size in simulation.SIZES * LOOP_DRAWS:
            rows = rng.choice(len(data), size, replace=False)
            for y in outcomes[rows].T:
                IV2SLS(y, w[rows], d[rows], z[rows]).fit(cov_type="robust")
        return (time.perf_counter() - start) * DEFAULT_REPLICATIONS / LOOP_DRAWS


def main() -> None:
    if not mothers():
        sys.exit("Not run: the Angrist and Evans data are missing.")
    print(*environment(), sep="\n")
    counts = sorted({1, os.cpu_count() or 1})
    theirs = min(isolated(loop, threads) or np.inf for threads in counts)
    print(f"linearmodels, at its best number of BLAS threads: {theirs:.0f} s")
    for workers in counts:
        run = isolated(ours, workers)
        assert run is not None
        print(
            f"mr2sls, {workers} worker(s): {run.seconds:.1f} s, × {theirs / run.seconds:.0f}; "
            f"peak {run.peak / 1e6:.0f} MB"
        )


if __name__ == "__main__":
    main()
