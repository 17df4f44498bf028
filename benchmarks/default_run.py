"""The default run beside that of release 1.0.0: python -m benchmarks.default_run

It needs the data, and a clone with its history. The two take turns, each in a fresh process and
with a temporary output folder. The best time of each counts.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import environment, isolated
from replication.data.store import DataStore
from replication.studies import NAMES

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "4ae27c7"


def export_release(folder: Path) -> None:
    """Release 1.0.0, with links to the data files that this checkout would read."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"Not run: commit {RELEASE} is not here. Use a clone with its whole history.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for data in DataStore.configured(ROOT, None, True, print).folders:
        for file in data.glob("*"):
            if not (link := folder / "data_raw" / file.name).exists():
                link.symlink_to(file.resolve())


def run(checkout: Path) -> tuple[float, list[str]]:
    """The seconds that the command takes, and the stages in its log."""
    with TemporaryDirectory() as name:
        output = Path(name)
        command = [sys.executable, str(checkout / "run_all.py"), "--offline", "--output", name]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode or not all((output / f"cells/{n}.csv").exists() for n in NAMES):
            sys.exit(f"Not timed: the run in {checkout} failed or lacked data.\n{done.stderr}")
        log = (output / "run.log").read_text(encoding="utf-8")
    return seconds, log.rstrip().rpartition("\n\n")[2].splitlines()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="how many times each is run")
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    print(*environment(), sep="\n")
    theirs, ours = [], []
    with TemporaryDirectory() as name:
        export_release(Path(name))
        for _ in range(rounds):
            old, new = isolated(run, Path(name)), isolated(run, ROOT)
            assert old and new
            print(f"1.0.0: {old[0]:.1f} s; this checkout: {new[0]:.1f} s", flush=True)
            theirs.append(old)
            ours.append(new)
    (before, _), (after, stages) = min(theirs), min(ours)
    print(f"At best {after:.1f} s against {before:.1f} s: {after / before:.2f} of 1.0.0's time")
    print(*stages, sep="\n")


if __name__ == "__main__":
    main()
