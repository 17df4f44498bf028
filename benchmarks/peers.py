"""Our fits beside linearmodels, pyfixest and fereg: python -m benchmarks.peers [CASE ...]"""

import sys
from contextlib import suppress
from importlib.util import find_spec
from statistics import median

import pandas as pd

from benchmarks.cases import CASES
from benchmarks.measure import Measurement, environment, isolated, measure

OURS = ("mr2sls", "formula")
#: pyfixest absorbs two effects by iterating to 1e-6.
AGREEMENT = 1e-6
WARM_UP_ROWS = 20_000
PEERS_SECONDS = 150
#: A peer that takes less than this many times our time is timed again, in so many turns with us.
CLOSE, TURNS = 3, 7


def fit(case: str, contender: tuple[str, str], rows: int) -> Measurement:
    data, function = CASES[case].data(), CASES[case].contenders()[contender]
    assert data is not None
    data = data.iloc[:rows]
    # Imports and compilation happen here, outside the measurement.
    few = (
        data.iloc[:WARM_UP_ROWS]
        if CASES[case].absorb
        else data.sample(min(WARM_UP_ROWS, rows), random_state=0)
    )
    with suppress(ValueError):  # so few rows may lack a cell, which linearmodels refuses
        function(few.reset_index(drop=True))
    return measure(lambda: function(data))


def floor(case: str, rows: int) -> float:
    """One BLAS cross-product of the ready-made dense design."""
    data = CASES[case].data()
    assert data is not None
    columns = CASES[case].columns(data.iloc[:rows])
    return measure(lambda: (columns.T @ columns)[0, 0]).seconds


def take_turns(case: str, peer: tuple[str, str], rows: int) -> str:
    """Time us and a close peer by turns, since a shared machine's speed drifts between runs."""
    ratios = []
    for _ in range(TURNS):
        ours, theirs = (isolated(fit, case, contender, rows) for contender in (OURS, peer))
        assert ours is not None and theirs is not None
        ratios.append(theirs.seconds / ours.seconds)
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return f"in {TURNS} turns, the median is time × {median(ratios):.2f} ({spread})"


def compare(case: str, data: pd.DataFrame) -> bool:
    """Print each contender's row, and say whether any peer finished."""
    rows = len(data)
    ours = isolated(fit, case, OURS, rows)
    assert ours is not None
    print(f"\n{CASES[case].title}: {rows:,} rows", flush=True)
    print(f"  {'mr2sls':24}{ours.seconds:8.4f} s {ours.added / 1e6:7.0f} MB")
    finished, agreed = False, False
    for contender in list(CASES[case].contenders())[1:]:
        name = ", ".join(contender)
        if not find_spec(contender[0]):
            print(f"  {name:24}is not installed")
            continue
        try:
            theirs = isolated(fit, case, contender, rows, seconds=PEERS_SECONDS)
        except RuntimeError:  # as when pyfixest does not converge
            theirs = None
        if theirs is None:
            print(f"  {name:24}did not finish", flush=True)
            continue
        gap = CASES[case].gap(data, ours.result, theirs.result)
        finished, agreed = True, agreed or gap < AGREEMENT
        if not gap < AGREEMENT:  # as when pyfixest stops iterating too soon
            print(f"  {name:24}gives another answer, which differs by {gap:.0e} s.e.", flush=True)
            continue
        print(
            f"  {name:24}{theirs.seconds:8.4f} s {theirs.added / 1e6:7.0f} MB   "
            f"time × {theirs.seconds / ours.seconds:.2f}, "
            f"memory × {theirs.added / max(ours.added, 1e5):.1f}, differs by {gap:.0e} s.e.",
            flush=True,
        )
        if theirs.seconds < CLOSE * ours.seconds:
            print(f"  {'':24}{take_turns(case, contender, rows)}", flush=True)
    if finished and not agreed:
        sys.exit(f"No peer agrees with {ours.result}")
    if not CASES[case].absorb and (least := isolated(floor, case, rows)):
        print(f"  {'floor':24}{least:8.3f} s{'':14}mr2sls takes {ours.seconds / least:.2f} × this")
    return finished


def main() -> None:
    print(*environment(), sep="\n")
    for case in sys.argv[1:] or CASES:
        data = CASES[case].data()
        if data is None:
            print(f"\n{CASES[case].title}: not run, as ak80.rda is missing")
            continue
        while not compare(case, data) and len(data) > 4 * WARM_UP_ROWS:
            data = data.iloc[: len(data) // 2]


if __name__ == "__main__":
    main()
