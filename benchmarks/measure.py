"""Time a fit and find the memory that it adds, in a process of its own. Linux only."""

import ctypes
import gc
import multiprocessing
import os
import re
import resource
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from traceback import print_exc
from typing import Any, TypeVar

T = TypeVar("T")

#: A fit is repeated until it has had both the runs and the seconds of either pair.
_QUICK, _SLOW = (5, 2), (1, 10)
#: A contender that needs more memory than this, half of the machine's, does not finish.
MEMORY_CAP = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
TIME_CAP = 900  # seconds
_ON_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG


@dataclass(frozen=True)
class Measurement:
    seconds: float  #: the best of the repeats
    added: int  #: bytes: the peak during the first run, less what was resident before it
    peak: int
    result: Any


def measure(work: Callable[[], Any]) -> Measurement:
    gc.collect()
    with suppress(AttributeError):  # so that freed memory cannot be reused unseen
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    result, seconds = _timed(work)
    peak, times = peak_memory(), [seconds]
    while not any(len(times) >= runs and sum(times) >= enough for runs, enough in (_QUICK, _SLOW)):
        times.append(_timed(work)[1])
    return Measurement(min(times), peak - before, peak, result)


def peak_memory() -> int:
    return _status("VmHWM")


def isolated(
    function: Callable[..., T], *arguments: Any, memory: int = MEMORY_CAP, seconds: float = TIME_CAP
) -> T | None:
    """The call's result in a fresh process, or None if that outgrows `memory` or `seconds`.

    Any processes that it starts have the same cap on memory each, and end with it.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_capped, args=(theirs, memory, function, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(seconds):
            print(f"  stopped after {seconds:g} s", flush=True)
            return None
        outcome = ours.recv()
        process.join(10)
    except EOFError:  # compiled code aborts when it is refused memory
        outcome = MemoryError()
    finally:
        assert process.pid
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()  # in case it has no group of its own yet
        process.join()
    if isinstance(outcome, MemoryError):
        print(f"  ended without a result, under a cap of {memory / 1e9:.1f} GB", flush=True)
        return None
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _capped(pipe: Connection, memory: int, function: Callable[..., Any], arguments: Any) -> None:
    os.setsid()
    ctypes.CDLL(None).prctl(_ON_PARENTS_DEATH, signal.SIGKILL)
    warnings.simplefilter("ignore")
    inherited, _ = resource.getrlimit(resource.RLIMIT_DATA)
    limit = memory if inherited == resource.RLIM_INFINITY else min(memory, inherited)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    with suppress(OSError):  # if the machine runs short all the same, this process goes first
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        outcome = function(*arguments)
    except MemoryError:
        outcome = MemoryError()
    except SystemExit as stop:
        outcome = stop
    except Exception as error:
        print_exc()
        outcome = RuntimeError(f"the benchmark failed: {error!r}")
    print(end="", flush=True)
    pipe.send(outcome)


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _status(field: str) -> int:
    match = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert match
    return 1024 * int(match[1])


def environment() -> list[str]:
    """Describe the software and the machine."""
    from replication import run_log  # here, so that it adds nothing to a measured process

    return run_log.environment()
