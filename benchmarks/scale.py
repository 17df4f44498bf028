"""Stream 5 to 50 million rows of a made-up census, beside 1.0.0: python -m benchmarks.scale

It writes about 1.5 GB of Parquet to a temporary folder, and removes it.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Measurement, environment, isolated, measure
from benchmarks.release import exported, isolated_with
from replication import tsls  # release 1.0.0 has it under this name only

FORMULA = "y ~ center(x) + married + C(yob) + [d ~ C(qob):C(yob)]"
FILE_ROWS = 5_000_000
FILE_COUNTS = (1, 2, 5, 10)
AGREEMENT = 1e-9


def write(path: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    yob, qob = rng.integers(30, 40, FILE_ROWS), rng.integers(1, 5, FILE_ROWS)
    county, married = rng.integers(3000, size=FILE_ROWS), rng.random(FILE_ROWS) < 0.8
    x, shock, unused = rng.normal(size=(3, FILE_ROWS))
    d = 12 + 0.1 * qob + 0.2 * x + 3 * shock
    y = 0.08 * d + 0.1 * x + 0.2 * married + 0.1 * shock + rng.normal(size=FILE_ROWS)
    columns = {"y": y, "d": d, "x": x, "married": married, "yob": yob, "qob": qob}
    pd.DataFrame(columns | {"county": county, "unused": unused}).to_parquet(path)


def fit(folder: Path) -> Measurement:
    def work() -> tuple[float, float]:
        # Without the factor, in which 1.0.0 counted the absorbed effects differently.
        result = tsls(FORMULA, folder, cluster="county", absorb="county", small_sample=False)
        return result.params["d"], result.std_errors["d"]

    return measure(work)


def report(folder: Path, rows: int, release: Path) -> None:
    ours, theirs = isolated(fit, folder), isolated_with(release, fit, folder)
    if ours is None or theirs is None:
        sys.exit(f"A fit of {rows:,} rows did not finish.")
    if not np.allclose(ours.result, theirs.result, rtol=AGREEMENT, atol=0):
        sys.exit(f"1.0.0 gives {theirs.result}, and this checkout {ours.result}")
    print(f"{rows / 1e6:.0f} million rows: estimate {ours.result[0]:.4f} of 0.08")
    for name, run in (("1.0.0", theirs), ("this checkout", ours)):
        print(
            f"  {name:14}{run.seconds:6.1f} s, {rows / run.seconds / 1e6:.2f} million a second "
            f"(× {theirs.seconds / run.seconds:.2f}), peak {run.peak / 1e6:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--files", type=int, choices=FILE_COUNTS, default=max(FILE_COUNTS), help="of 5 million rows"
    )
    files = parser.parse_args().files
    print(*environment(), f"{FORMULA}, absorbing and clustered by 3,000 counties", sep="\n")
    with tempfile.TemporaryDirectory() as name, exported() as release:
        for count in range(1, files + 1):
            write(Path(name) / f"part{count:02}.parquet", seed=count)
            if count in FILE_COUNTS:
                report(Path(name), count * FILE_ROWS, release)


if __name__ == "__main__":
    main()
