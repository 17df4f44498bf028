"""Run work on several threads, and return the results in the order of the work.

The package uses as many threads as BLAS may use, so OMP_NUM_THREADS and threadpoolctl limit both.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import ExitStack, closing
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import repeat
from threading import get_ident
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")
U = TypeVar("U")

#: Each thread holds some rows in memory, and beyond this many they mostly wait for the interpreter.
_MOST_THREADS = 8


@dataclass
class _BlasLimit:
    """A record of which thread limited BLAS to one thread, and of the setting to restore."""

    owner: int = field(default_factory=get_ident)
    threads_before: list[int] = field(default_factory=list)  #: for each BLAS library


#: The limit in force, if any. `setdefault` claims it in one step, which Ctrl-C cannot split.
_active: dict[str, _BlasLimit] = {}


def available_threads() -> int:
    """Return how many threads the caller may use. A thread that is a worker itself gets one."""
    limit = _active.get("blas")
    if limit and limit.owner != get_ident():
        return 1
    counts = limit.threads_before if limit else _blas_threads()
    return min(min(counts or [_threads_without_blas()]), _MOST_THREADS) or 1


def with_one_blas_thread(work: Callable[[], T]) -> T:
    """Call `work` while BLAS has one thread, so that threads of our own can have the cores.

    This is not a context manager, because Ctrl-C can strike just before `__exit__` runs.
    """
    limit = _BlasLimit()
    try:
        try:
            if _active.setdefault("blas", limit) is limit:
                limit.threads_before = _blas_threads()
                _set_blas_threads(repeat(1))
            return work()
        finally:
            _lift(limit)
    finally:
        _lift(limit)  # in case Ctrl-C cut the first attempt short


def map_and_combine(
    function: Callable[[S], T], items: Iterable[S], combine: Callable[[Iterator[T]], U]
) -> U:
    """Return `combine(map(function, items))`, with the calls spread over the available threads.

    The matrices of one call are too thin for BLAS to share out, so each call gets one thread.
    """

    def work() -> U:
        threads = 1 if isinstance(items, Sized) and len(items) == 1 else available_threads()
        with closing(map_in_threads(function, items, threads, ahead=threads)) as results:
            return combine(results)

    return with_one_blas_thread(work)


def map_in_threads(
    function: Callable[[S], T], items: Iterable[S], threads: int, ahead: int
) -> Generator[T, None, None]:
    """Yield what `map` would, and start `ahead` further items before waiting for each result."""
    if threads == 1:
        yield from map(function, items)
    else:
        yield from _map_in_pool(function, items, threads, ahead)


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yield the items, and read the next one on another thread while the caller uses this one."""
    if available_threads() == 1:
        yield from items
        return
    for item in _map_in_pool(lambda _: next(items, None), repeat(None), threads=1, ahead=1):
        if item is None:
            return
        yield item


def _map_in_pool(
    function: Callable[[S], T], items: Iterable[S], threads: int, ahead: int
) -> Generator[T, None, None]:
    """Yield the results from a new pool of threads.

    Python refuses work for a pool once the main thread has ended, though other threads may still
    be running. What is left is then done on the caller's thread.
    """
    results: deque[Callable[[], T]] = deque()
    pool, refused = None, False
    with ExitStack() as stack:
        for item in items:
            result: Callable[[], T] = partial(copy_context().run, function, item)  # for np.errstate
            if not refused:
                try:
                    from concurrent.futures import ThreadPoolExecutor  # which may refuse too

                    pool = pool or stack.enter_context(ThreadPoolExecutor(threads))
                    result = pool.submit(result).result
                except RuntimeError:
                    refused = True
            results.append(result)
            if len(results) > ahead:
                yield results.popleft()()
        while results:
            yield results.popleft()()


def _lift(limit: _BlasLimit) -> None:
    """Give BLAS its threads back, if this limit is the one in force."""
    if _active.get("blas") is limit:
        _set_blas_threads(limit.threads_before)
        # threadpoolctl gives OpenBLAS to the first thread that sets it, and ignores other threads
        # until that one's outermost `with` block ends. So one that limits nothing ends here.
        with _blas_controller().select(user_api=[]).limit():
            del _active["blas"]


def _threads_without_blas() -> int:
    """Return the limit where threadpoolctl sees no BLAS, as with Apple's Accelerate."""
    for variable in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        if (count := os.environ.get(variable, "").partition(",")[0].strip()).isdecimal():
            return int(count)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _blas_threads() -> list[int]:
    return [library.num_threads or 1 for library in _blas_controller().lib_controllers]


def _set_blas_threads(counts: Iterable[int]) -> None:
    for library, count in zip(_blas_controller().lib_controllers, counts, strict=False):
        library.set_num_threads(count)


@cache
def _blas_controller() -> Any:
    """Find the BLAS libraries. NumPy and SciPy may each bring one, so both are loaded first."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
