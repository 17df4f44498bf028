"""Time the default run: python -m benchmarks.default_run

It needs the data. Each run has a fresh process and a temporary output folder, and the best counts.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import environment, isolated
from replication.studies import NAMES

ROOT = Path(__file__).resolve().parents[1]


def run() -> tuple[float, list[str]]:
    """The seconds that the command takes, and the stages in its log."""
    with TemporaryDirectory() as name:
        output = Path(name)
        command = [sys.executable, str(ROOT / "run_all.py"), "--offline", "--output", name]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode or not all((output / f"cells/{n}.csv").exists() for n in NAMES):
            sys.exit(f"Not timed: the run failed or lacked data.\n{done.stderr}")
        log = (output / "run.log").read_text(encoding="utf-8")
    return seconds, log.rstrip().rpartition("\n\n")[2].splitlines()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="how many times it is run")
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    print(*environment(), sep="\n")
    runs = [isolated(run) for _ in range(rounds)]
    seconds, stages = min(filter(None, runs))
    print(f"At best {seconds:.1f} s", *stages, sep="\n")


if __name__ == "__main__":
    main()
