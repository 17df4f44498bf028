"""Reading on other cores while one works on what was read."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_AHEAD = 6
_MOST_THREADS = 4


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items and errors in the same order, each made while the one before is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def map_ahead(function: Callable[[T], R], items: Iterator[T]) -> Iterator[R]:
    """As `map`, on threads. Unlike a pool's own `map`, it holds only a few items at a time."""
    coming: deque[Future[R]] = deque()
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        for item in items:
            coming.append(pool.submit(function, item))
            if len(coming) > _AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
