"""`mr2sls fit` beside pandas reading the same columns: python -m benchmarks.reading [CASE ...]

Each is a whole process, imports included. One made-up file at a time, of up to 400 MB, is written
to a temporary folder. Linux only.
"""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mr2sls
from benchmarks.measure import TIME_CAP, environment, isolated

SIZES = (300_000, 1_000_000, 3_000_000)
NUMBERS = ["y", "x", "d", "z1", "z2"]
REPEATS = 3
MEMORY_CAP = 4 * 2**30
#: A process inherits its parent's peak memory, so each is started by one that holds nothing.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Case:
    file: str
    write: Callable[[pd.DataFrame, Path], Any]
    labels: bool = False  #: whether the model also has a text category and clusters by a text id
    pandas_options: dict[str, Any] = field(default_factory=dict)
    sizes: tuple[int, ...] = SIZES[-1:]


def survey(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    names = ["x", "z1", "z2", "shock", "unused1", "unused2"]
    data = pd.DataFrame(rng.normal(size=(rows, len(names))), columns=names)
    data["d"] = data.z1 + data.z2 / 2 + data.shock
    data["y"] = data.d + data.x + data.shock + rng.normal(size=rows)
    data["firm"] = "F" + pd.Series(rng.integers(20_000, size=rows)).astype(str)
    data["region"] = rng.choice(["North", "South, coast", "East", "West"], rows)
    return data.round(6)


def untidy(data: pd.DataFrame, path: Path) -> None:
    """With a title, a footer, Windows line ends, quoted text and missing values."""
    data = data.assign(x=data.x.mask(data.unused1 > 1.6), y=data.y.mask(data.unused2 > 2))
    with path.open("w", newline="") as file:
        file.write("Survey of firms\r\n\r\n")
        data.to_csv(file, index=False, lineterminator="\r\n")
        file.write("\r\nSource: simulated\r\n")


CASES = {
    "csv": Case("a.csv", lambda data, path: data.to_csv(path, index=False), sizes=SIZES),
    "csv-untidy": Case(
        "a.csv", untidy, labels=True, pandas_options={"skiprows": 2, "nrows": SIZES[-1]}
    ),
    "csv-decimal-commas": Case(
        "a.csv",
        lambda data, path: data.to_csv(path, index=False, sep=";", decimal=","),
        pandas_options={"sep": ";", "decimal": ","},
    ),
    "csv-gzip": Case(
        "a.csv.gz",
        lambda data, path: data.to_csv(
            path, index=False, compression={"method": "gzip", "compresslevel": 1}
        ),
    ),
    "stata": Case("a.dta", lambda data, path: data.to_stata(path, write_index=False)),
    "stata-labels": Case(
        "a.dta", lambda data, path: data.to_stata(path, write_index=False), labels=True
    ),
}


def write(name: str, rows: int, path: Path) -> None:
    CASES[name].write(survey(rows), path)


def commands(case: Case, path: Path) -> tuple[list[str], list[str]]:
    model = ["y ~ x + [d ~ z1 + z2]"]
    if case.labels:
        model = ["y ~ x + region + [d ~ z1 + z2]", "--cluster", "firm"]
    columns = NUMBERS + ["region", "firm"] * case.labels
    function, keyword = ("stata", "columns") if path.suffix == ".dta" else ("csv", "usecols")
    options = case.pandas_options | {keyword: columns}
    return (
        ["-m", "mr2sls", "fit", str(path), *model],
        ["-c", f"import pandas; pandas.read_{function}({str(path)!r}, **{options!r})"],
    )


def run(arguments: list[str]) -> tuple[float, float, float]:
    """A Python process's seconds, its seconds of processor time, and its peak memory in MB."""
    before, start = os.times(), time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *arguments],
        timeout=TIME_CAP,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP)),
    )
    seconds, after = time.perf_counter() - start, os.times()
    return seconds, sum(after[2:4]) - sum(before[2:4]), int(peak) * 1024 / 1e6


def main() -> None:
    # An installed package is compiled once, so a checkout must not be compiled in every run.
    compileall.compile_dir(Path(mr2sls.__file__).parent, quiet=1)
    print(*environment(), f"The best of {REPEATS} runs: mr2sls / pandas = ratio", sep="\n")
    for name in sys.argv[1:] or CASES:
        for rows in CASES[name].sizes:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / CASES[name].file
                isolated(write, name, rows, path)
                runs = [list(map(run, commands(CASES[name], path))) for _ in range(REPEATS)]
            ours, theirs = np.min(runs, axis=0)
            figures = (
                f"{title} {a:.{digits}f} / {b:.{digits}f} {unit} = {a / b:.2f}"
                for (title, unit, digits), a, b in zip(
                    [("time", "s", 1), ("processor", "s", 1), ("peak", "MB", 0)],
                    ours,
                    theirs,
                    strict=True,
                )
            )
            print(f"{name:18} {rows:9,} rows:", ", ".join(figures), flush=True)


if __name__ == "__main__":
    main()
