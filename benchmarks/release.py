"""Run one of today's benchmarks on the package of release 1.0.0.

The benchmark's own module is imported there too, so it may import only what 1.0.0 had.
"""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import replication
from benchmarks.default_run import export_release
from benchmarks.measure import isolated

T = TypeVar("T")


@contextmanager
def exported() -> Iterator[Path]:
    with TemporaryDirectory() as name:
        export_release(Path(name))
        shutil.rmtree(Path(name) / "benchmarks")
        yield Path(name)


def isolated_with(release: Path, function: Callable[..., T], *arguments: Any) -> T | None:
    """As `isolated`. The new process, and any that it starts, inherit this one's path."""
    sys.path.insert(0, str(release))
    try:
        return isolated(_checked, release, function, *arguments)
    finally:
        sys.path.remove(str(release))


def _checked(release: Path, function: Callable[..., T], *arguments: Any) -> T:
    assert Path(replication.__file__).is_relative_to(release), replication.__file__
    return function(*arguments)
