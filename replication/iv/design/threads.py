"""Sums whose parts are computed side by side, and added in an order that the data alone fix.

A block's matrices are too thin for BLAS to share out, so its threads are lent to whole blocks.
Whatever limits those, such as OMP_NUM_THREADS or threadpoolctl, therefore limits these.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from threading import Lock, local
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from replication.iv.design.blocks import add_up
from replication.thread_pool import map_in_threads

S = TypeVar("S")
T = TypeVar("T")

#: Each holds a part in memory, and beyond this many they mostly wait for the interpreter.
_MOST_THREADS = 8
_LENT, _LOOKING_UP = Lock(), Lock()
_held = local()


def add_up_in_threads(function: Callable[[S], T], items: Iterable[S]) -> T:
    """`add_up(map(function, items))`, holding one item more than there are threads."""
    with borrowed_threads() as count:
        if count == 1:
            return add_up(map(function, items))
        with closing(map_in_threads(function, items, count, ahead=count)) as parts:
            return add_up(parts)


@contextmanager
def borrowed_threads() -> Iterator[int]:
    """How many threads may be used. Meanwhile BLAS has one, and so has any other borrower."""
    if (count := getattr(_held, "count", None)) or not _LENT.acquire(blocking=False):
        yield count or 1
        return
    try:
        count = min((library["num_threads"] for library in _blas().info()), default=1)
        _held.count = min(count or 1, _MOST_THREADS)
        with _blas().limit(limits=1):
            yield _held.count
    finally:
        _held.count = None
        _LENT.release()


def positions(index: pd.Index, values: Any) -> np.ndarray:
    """`index.get_indexer`, for an index that threads share: one might read its table half built."""
    with _LOOKING_UP:
        return index.get_indexer(values)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
