"""Fit on Dask, from partitions that are never stored: python -m benchmarks.billion [--rows N]

People fall at random into three arms, and take the treatment if their resistance v, uniform on
(0, 1), is below the arm's threshold. Its effect is 4v, so the two LATEs are 1.2 and 2.4. A
covariate and 3,000 counties, absorbed and clustered, are independent of the arms. Each of the
three passes draws the partitions again, which counts in the time.

At the default size it also runs one worker. It fails if the estimate is more than three
standard errors from the estimand, or a worker's memory reaches 2 GB.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import TIME_CAP, environment, isolated, peak_memory
from mr2sls import tsls

FORMULA = "y ~ x + [d ~ z1 + z2]"
THRESHOLDS = np.array([0.2, 0.4, 0.8])
#: 2SLS on the arms' dummies is the slope of their mean outcomes, ∫4v dv, on their treated shares.
ESTIMAND = float(np.polyfit(THRESHOLDS, 2 * THRESHOLDS**2, 1)[0])
DEFAULT_ROWS, PARTITION_ROWS, COUNTIES = 40_000_000, 1_000_000, 3000
MOST_MEMORY = 2e9


class Run(NamedTuple):
    rows: int
    seconds: float
    peaks: list[int]  #: bytes, of each worker
    estimate: float
    error: float  #: MR


def partition(number: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng([5, number])
    arm, county = rng.integers(3, size=rows), rng.integers(COUNTIES, size=rows)
    v, x, noise = rng.random((3, rows))
    d = v < THRESHOLDS[arm]
    y = 4 * v * d + v + 0.3 * x + np.cos(np.arange(COUNTIES))[county] + noise
    columns = {"y": y, "d": d, "x": x, "z1": arm == 1, "z2": arm == 2, "county": county}
    return pd.DataFrame(columns, copy=False)


def fit(rows: int, workers: int) -> Run:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    def estimate(rows: int) -> tuple[int, float, float]:
        sizes = [min(PARTITION_ROWS, rows - start) for start in range(0, rows, PARTITION_ROWS)]
        data = dd.from_map(partition, range(len(sizes)), sizes, meta=partition(0, 0))
        result = tsls(FORMULA, data, cluster="county", absorb="county")
        return result.nobs, result.params["d"], result.std_errors["d"]

    # Without a limit of Dask's own, no worker hides its peak by spilling to disk or restarting.
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        estimate(2 * workers * PARTITION_ROWS)  # the workers import the package here
        started = client.run(peak_memory)
        start = time.perf_counter()
        fitted, *found = estimate(rows)
        seconds, peaks = time.perf_counter() - start, client.run(peak_memory)
    if peaks.keys() != started.keys():
        sys.exit("A worker was replaced during the fit, so its peak memory is unknown.")
    return Run(fitted, seconds, list(peaks.values()), *found)


def checked(name: str, run: Run | None) -> Run:
    if run is None:
        sys.exit(f"{name}: did not finish")
    distance = (run.estimate - ESTIMAND) / run.error
    print(
        f"{name}: {run.rows:,} rows in {run.seconds:.1f} s, "
        f"{run.rows / run.seconds / 1e6:.2f} million a second\n"
        f"  peak memory of each worker: {', '.join(f'{p / 1e6:.0f} MB' for p in run.peaks)}\n"
        f"  estimate {run.estimate:.5f}, estimand {ESTIMAND:.5f}, MR error {run.error:.5f}: "
        f"{distance:+.2f} standard errors away",
        flush=True,
    )
    if not abs(distance) <= 3:
        sys.exit("Failed: the estimate is more than three standard errors from the estimand.")
    if max(run.peaks) >= MOST_MEMORY:
        sys.exit(f"Failed: a worker needed {MOST_MEMORY / 1e9:.0f} GB or more.")
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=DEFAULT_ROWS, help="such as 1_000_000_000")
    rows = parser.parse_args().rows
    if rows < PARTITION_ROWS:
        parser.error(f"--rows must be at least {PARTITION_ROWS:,}")
    print(*environment(), f"{FORMULA}, absorbing and clustered by {COUNTIES:,} counties", sep="\n")
    two = checked("two workers", isolated(fit, rows, 2, seconds=TIME_CAP * max(rows / 2e8, 1)))
    if rows > DEFAULT_ROWS:
        return
    one = checked("one worker", isolated(fit, rows, 1))
    if not np.isclose(one.estimate, two.estimate, rtol=1e-9, atol=0):
        sys.exit("Failed: the two estimates differ.")
    print(f"Two workers are {one.seconds / two.seconds:.2f} × as fast as one.")


if __name__ == "__main__":
    main()
