"""UJIVE and 2SLS with many instruments: python -m benchmarks.many_instruments

Each fit runs in a process of its own, and its time is shown as a ratio to a fit of `tsls` in the
same run. Memory is the process's peak, which includes Python and the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mr2sls
from benchmarks.cases import CASES
from benchmarks.measure import Measurement, environment, isolated, measure

PATENTS = Path(__file__).resolve().parents[2] / "shared" / "methods" / "data" / "patents.csv.gz"


@dataclass(frozen=True)
class Workload:
    data: Callable[[], pd.DataFrame | None]
    formula: str
    absorb: str | None = None
    cluster: str | None = None
    estimator: str = "ujive"
    against: str | None = None  #: the workload whose time is the unit
    most_ratio: float = np.inf
    most_bytes: float = np.inf


def patents() -> pd.DataFrame | None:
    """Farre-Mensa, Hegde and Ljungqvist's (2020) applications, which are not distributed here."""
    if not PATENTS.exists():
        return None
    return pd.read_csv(PATENTS).rename(columns={"log_applications": "y", "approved": "d"})


def courts(nested: bool, rows: int = 1_000_000) -> pd.DataFrame:
    """5,000 judges, and 200 courts in 10 years. A judge sits in one court, or anywhere."""
    rng = np.random.default_rng(3)
    judge, year = rng.integers(5000, size=rows), rng.integers(10, size=rows)
    docket = 10 * (judge // 25 if nested else rng.integers(200, size=rows)) + year
    x, resistance = rng.normal(size=rows), rng.random(rows)
    d = (resistance < rng.uniform(0.2, 0.8, 5000)[judge]).astype(float)
    y = d * 2 * resistance + 0.3 * x + rng.normal(size=2000)[docket] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "d": d, "x": x, "judge": judge, "docket": docket})


def _workloads() -> dict[str, Workload]:
    states = Workload(CASES["states"].data, CASES["states"].formula, estimator="tsls")
    judges = Workload(CASES["judges"].data, CASES["judges"].formula, "docket", "docket", "tsls")
    examiners = Workload(patents, "y ~ [d ~ C(examiner)]", "unit_year", most_bytes=1e9)
    census, base = "census, 180 instruments, tsls", "300 judges, tsls"
    loads = {
        "patents, ujive": examiners,
        "patents, ujive, clustered": replace(examiners, cluster="unit_year"),
        "patents, tsls": replace(examiners, estimator="tsls"),
        census: states,
        "census, 180 instruments, ujive": replace(
            states, estimator="ujive", against=census, most_ratio=5
        ),
        base: judges,
    }
    for kind in ("nested", "crossing"):
        data, name = partial(courts, kind == "nested"), f"5,000 judges {kind}"
        load = Workload(data, judges.formula, "docket", against=base, most_ratio=10, most_bytes=2e9)
        loads[f"{name}, ujive"] = load
        loads[f"{name}, ujive, clustered"] = replace(load, cluster="docket")
        loads[f"{name}, tsls"] = replace(load, estimator="tsls")
    return loads


WORKLOADS = _workloads()


def run(name: str) -> Measurement | str:
    load = WORKLOADS[name]
    if (data := load.data()) is None:
        return "its data are absent"
    estimator = getattr(mr2sls, load.estimator)

    def fit() -> tuple[float, float]:
        result = estimator(load.formula, data, absorb=load.absorb, cluster=load.cluster)
        return result.params["d"], result.std_errors["d"]

    return measure(fit)


def main() -> None:
    print(*environment(), sep="\n")
    seconds: dict[str | None, float] = {}
    for name, load in WORKLOADS.items():
        found = isolated(run, name) or "did not finish"
        if isinstance(found, str):
            print(f"{name:42} {found}", flush=True)
            continue
        seconds[name] = found.seconds
        ratio = found.seconds / seconds.get(load.against, np.nan)
        missed = [f"over {load.most_ratio:g} times"] * (ratio > load.most_ratio)
        missed += [f"over {load.most_bytes / 1e9:g} GB"] * (found.peak > load.most_bytes)
        relative = f"{ratio:5.1f} x {load.against}" if load.against else ""
        print(
            f"{name:42} {found.result[0]:.4f} ({found.result[1]:.4f}) {found.seconds:6.2f} s "
            f"{found.peak / 1e6:5.0f} MB {relative}  {', '.join(missed)}".rstrip(),
            flush=True,
        )


if __name__ == "__main__":
    main()
