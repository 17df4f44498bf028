"""What differs between runs and machines, kept out of the stored output."""

import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

from mr2sls import __version__

_PACKAGES = "numpy scipy pandas formulaic linearmodels pyreadstat pyarrow matplotlib jinja2"


class RunLog:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0) + time.perf_counter() - start

    def text(self, settings: object, files: list[str]) -> str:
        stages = self.seconds | {"total": sum(self.seconds.values())}
        lines = [*environment(), str(settings), "", "Data files:", *files, ""]
        lines += [f"{seconds:8.2f} s  {stage}" for stage, seconds in stages.items()]
        if peak := peak_memory():
            lines.append(f"{peak / 1e6:8.0f} MB peak memory")
        return "\n".join([*lines, ""])


def environment() -> list[str]:
    from threadpoolctl import threadpool_info

    blas = {f"{pool['internal_api']} {pool['version']}" for pool in threadpool_info()}
    return [
        f"mr2sls {__version__}, Python {platform.python_version()}, {', '.join(sorted(blas))}",
        ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES.split()),
        f"{platform.system()} {platform.machine()}, {_processor()}, {os.cpu_count()} cores",
    ]


def peak_memory() -> int | None:
    """This process's greatest resident memory in bytes, where the system reports it."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
