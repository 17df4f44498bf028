"""Work on other threads, with the results in their order and only a few held at a time."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial
from itertools import repeat
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


def map_in_threads(
    function: Callable[[S], T], items: Iterable[S], threads: int, ahead: int
) -> Generator[T, None, None]:
    """As `map`, with `ahead` further items started before each result is awaited.

    Python refuses work for a pool once the main thread has ended, though other threads may still
    be running. What is left is then done on the caller's own thread.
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


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items and errors in the same order, each made while the one before is in use."""
    for item in map_in_threads(lambda _: next(items, None), repeat(None), threads=1, ahead=1):
        if item is None:
            return
        yield item
