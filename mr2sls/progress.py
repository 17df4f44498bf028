"""Show how far a long piece of work has come."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

#: Work that is usually quick shows its bar only after so many seconds.
DELAY = 2.0


def progress_bar(
    label: str, unit: str, total: int | None, shown: bool | None, at_once: bool = False
) -> Any:
    """Return a tqdm bar that vanishes when it is closed. `shown=None` shows it in a terminal."""
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=(total or 0) >= 100_000,
        leave=False,
        disable=None if shown is None else not shown,
        delay=0 if at_once else DELAY,
    )


def tracked(items: Iterable[T], bar: Any, size: Callable[[T], int] = lambda _: 1) -> Iterator[T]:
    """Yield the items, advance the bar by the `size` of each, and close it at the end."""
    with bar:
        for item in items:
            yield item
            bar.update(size(item))
