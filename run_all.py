"""Reproduce the paper from the data. `python run_all.py --help` lists the options."""

import sys
from pathlib import Path

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036, as the package would fail to import
        print("error: Python 3.11 or later is needed, not", sys.version.split()[0], file=sys.stderr)
        sys.exit(2)
    from replication.cli import run_all

    sys.exit(run_all(root=Path(__file__).resolve().parent))
