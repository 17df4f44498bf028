"""Add up the results from the parts of the data, in an order that no thread can change."""

from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


def add_up(parts: Iterable[T]) -> T:
    """Return the sum of one or more parts. Tuples are added entry by entry, and None is skipped.

    Parts are added in pairs, like the carries of a binary counter. That keeps few of them in
    memory, keeps rounding small, and merges growing parts, such as cluster sums, in n log n time.
    The order of the additions depends on the data alone, and not on any threads.
    """
    stack: list[Any] = []
    for count, part in enumerate(parts, start=1):
        stack.append(part)
        for _ in range((count & -count).bit_length() - 1):
            stack[-2:] = [_add(*stack[-2:])]
    while len(stack) > 1:
        stack[-2:] = [_add(*stack[-2:])]
    return stack[0]


def _add(left: Any, right: Any) -> Any:
    if left is None or right is None:  # a partition without rows
        return right if left is None else left
    if isinstance(left, tuple):
        return tuple(_add(a, b) for a, b in zip(left, right, strict=True))
    return left + right
