"""Stream 5 to 50 million rows of a made-up census: python -m benchmarks.scale

It writes about 1.5 GB of Parquet to a temporary folder, and removes it.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Measurement, environment, isolated, measure
from mr2sls import tsls

FORMULA = "y ~ center(x) + married + C(yob) + [d ~ C(qob):C(yob)]"
FILE_ROWS = 5_000_000
FILE_COUNTS = (1, 2, 5, 10)
EFFECT = 0.08


def write(path: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    yob, qob = rng.integers(30, 40, FILE_ROWS), rng.integers(1, 5, FILE_ROWS)
    county, married = rng.integers(3000, size=FILE_ROWS), rng.random(FILE_ROWS) < 0.8
    x, shock, unused = rng.normal(size=(3, FILE_ROWS))
    d = 12 + 0.1 * qob + 0.2 * x + 3 * shock
    y = EFFECT * d + 0.1 * x + 0.2 * married + 0.1 * shock + rng.normal(size=FILE_ROWS)
    columns = {"y": y, "d": d, "x": x, "married": married, "yob": yob, "qob": qob}
    pd.DataFrame(columns | {"county": county, "unused": unused}).to_parquet(path)


def fit(folder: Path) -> Measurement:
    def work() -> tuple[float, float]:
        result = tsls(FORMULA, folder, cluster="county", absorb="county")
        return result.params["d"], result.std_errors["d"]

    return measure(work)


def report(folder: Path, rows: int) -> None:
    if (run := isolated(fit, folder)) is None:
        sys.exit(f"A fit of {rows:,} rows did not finish.")
    estimate, error = run.result
    if not abs(estimate - EFFECT) < 4 * error:
        sys.exit(f"The estimate is {estimate} ({error}), and the effect is {EFFECT}.")
    print(
        f"{rows / 1e6:.0f} million rows: {run.seconds:.1f} s, "
        f"{rows / run.seconds / 1e6:.2f} million a second, peak {run.peak / 1e6:.0f} MB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--files", type=int, choices=FILE_COUNTS, default=max(FILE_COUNTS), help="of 5 million rows"
    )
    files = parser.parse_args().files
    print(*environment(), f"{FORMULA}, absorbing and clustered by 3,000 counties", sep="\n")
    with tempfile.TemporaryDirectory() as name:
        for count in range(1, files + 1):
            write(Path(name) / f"part{count:02}.parquet", seed=count)
            if count in FILE_COUNTS:
                report(Path(name), count * FILE_ROWS)


if __name__ == "__main__":
    main()
