"""Draw the plots that results offer. This is imported late, as matplotlib is slow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

_MOST_LABELS = 8
#: The jackknife's plot names this many deletions, and draws at most so many of the others.
_MOST_NAMED, _MOST_DRAWN = 3, 2000
_LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 3,
    "frameon": False,
    "fontsize": "small",
}


def plot_by_instrument(
    table: pd.DataFrame, regressor: str, estimate: float, interval: pd.Series, ax: Axes | None
) -> Axes:
    """Draw each instrument's estimate against its weight, over the band of the 2SLS interval."""
    ax = ax or _new_axes()
    ax.axhspan(interval["lower"], interval["upper"], color="0.9", label="95% MR interval")
    ax.axhline(estimate, color="0.2", linewidth=1, label="2SLS estimate")
    ax.axvline(0, color="0.6", linewidth=0.6)
    ax.scatter(table["weight"], table["estimate"], zorder=3, label="one instrument alone")
    if len(table) <= _MOST_LABELS:
        for name, row in table.iterrows():
            ax.annotate(
                str(name),
                (row["weight"], row["estimate"]),
                xytext=(0, 12 if row["estimate"] >= estimate else -12),  # away from the line
                verticalalignment="center",
                textcoords="offset points",
                horizontalalignment="center",
                parse_math=False,
            )
    ax.margins(0.15)
    ax.set_xlabel("Weight in 2SLS")
    ax.set_ylabel(f"Estimated coefficient of {regressor}", parse_math=False)
    ax.legend(**_LEGEND_ABOVE)
    return ax


def plot_leave_out(
    estimates: pd.Series, estimate: float, part: str, name: Callable[[int], str], ax: Axes | None
) -> Axes:
    """Draw the estimates without each `part` in rising order, and `name` the most influential."""
    ax, values = ax or _new_axes(), estimates.to_numpy()
    order = np.argsort(values)[: estimates.count()]  # NaN is sorted last
    ranks = np.arange(len(order))
    distances = np.abs(values[order] - estimate)
    named = np.argsort(-distances)[:_MOST_NAMED]
    # Of very many points, those in the middle lie on top of each other.
    in_tails = np.minimum(ranks, ranks[::-1]) < _MOST_DRAWN // 4
    drawn = ranks[in_tails | (ranks % (2 * len(ranks) // _MOST_DRAWN + 1) == 0)]
    ax.axhline(estimate, color="0.2", linewidth=1, label="whole sample")
    ax.scatter(drawn + 1, values[order[drawn]], s=14, color="0.55", label=f"without one {part}")
    ax.scatter(named + 1, values[order[named]], s=28, color="C3", zorder=3)
    for rank in named:
        _name_point(ax, name(order[rank]), rank, len(ranks), values[order[rank]])
    if (lost := np.flatnonzero(np.isnan(values))).size:
        more = f" and {len(lost) - 1:,} more" * (len(lost) > 1)
        text = f"No estimate without {name(lost[0])}{more}"
        ax.text(0.5, 0.03, text, ha="center", color="C3", parse_math=False, transform=ax.transAxes)
    ax.margins(0.04, 0.1)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlabel(f"Rank of the {part} that is deleted")
    ax.set_ylabel(f"Estimated coefficient of {estimates.name}", parse_math=False)
    ax.legend(**_LEGEND_ABOVE)
    return ax


def _name_point(ax: Axes, text: str, rank: int, count: int, value: float) -> None:
    """Write a name in the empty corner on its point's side, in a row of its own, with a line."""
    is_low, row = 2 * rank < count, min(rank, count - 1 - rank)
    ax.annotate(
        text,
        (rank + 1, value),
        xytext=(0.3, 0.12 + 0.07 * row) if is_low else (0.7, 0.88 - 0.07 * row),
        textcoords="axes fraction",
        horizontalalignment="left" if is_low else "right",
        verticalalignment="center",
        arrowprops={"arrowstyle": "-", "color": "0.6", "relpos": (not is_low, 0.5), "shrinkB": 4},
        parse_math=False,
    )


def _new_axes() -> Axes:
    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
