"""How time grows with the rows of a panel: python -m benchmarks.growth [CASE ...]

Each case runs at a tenth of its size, at its size and at ten times it, with its rows in order and
shuffled. The last part does the same for the jackknife, as a multiple of the fit's time.
"""

import sys
from functools import partial

from benchmarks.cases import CASES, PANELS, continuous, panel, workers
from benchmarks.measure import isolated, measure
from mr2sls import tsls

SIZES = (0.1, 1, 10)
DATA = {name: (panel, 50_000 if name == "chain" else 1_000_000) for name in PANELS}
DATA |= {"diagnostics": DATA["two_way"]}
DATA |= {
    "workers": (partial(workers, 1), 2_000_000),
    "stayers": (partial(workers, 0.05), 2_000_000),
}


def seconds(name: str, size: float, shuffled: bool) -> float:
    """The time of the fit, or for "diagnostics" that of the two-way fit with its diagnostics."""
    make, rows = DATA[name]
    case, data = CASES["two_way" if name == "diagnostics" else name], make(int(size * rows))
    data = data.sample(frac=1, random_state=0, ignore_index=True) if shuffled else data
    fit = partial(tsls, case.formula, data, case.clusters, absorb=case.effects)
    return measure(lambda: fit().diagnostics() if name == "diagnostics" else fit()).seconds


def jackknife_seconds(name: str, cluster: str | None) -> tuple[float, float]:
    """The times of a fit on a million rows, and of its jackknife."""
    case = CASES["continuous" if name == "continuous" else "years"]
    data = continuous() if name == "continuous" else panel()
    data["cluster"] = data.index.to_series().sample(frac=1, random_state=0).to_numpy() % 1000
    absorb = case.effects if name == "absorbed" else None
    fit = measure(partial(tsls, case.formula, data, cluster, absorb=absorb))
    return fit.seconds, measure(lambda: fit.result.jackknife().df).seconds


def print_growth(name: str, shuffled: bool) -> None:
    small, usual, large = (
        isolated(seconds, name, size, shuffled) or float("nan") for size in SIZES
    )
    print(
        f"{name:12}{'shuffled' if shuffled else 'in order':9}{small:8.3f}{usual:8.3f}{large:8.3f} s"
        f"   grows {usual / small:.1f} × and then {large / usual:.1f} ×",
        flush=True,
    )


def print_jackknife(name: str, cluster: str | None) -> None:
    if times := isolated(jackknife_seconds, name, cluster):
        deleted, (fit, jackknife) = "1,000 clusters" if cluster else "rows", times
        print(f"jackknife, {name}, {deleted}: {jackknife:.2f} s, {jackknife / fit:.1f} × the fit")


def main() -> None:
    for name in sys.argv[1:] or [*DATA, "jackknife"]:
        if name == "jackknife":
            for model in ("plain", "absorbed", "continuous"):
                print_jackknife(model, None)
                print_jackknife(model, "cluster")
        else:
            print_growth(name, shuffled=False)
            print_growth(name, shuffled=True)


if __name__ == "__main__":
    main()
