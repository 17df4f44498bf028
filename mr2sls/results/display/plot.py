"""Draw the plots that results offer. This is imported late, as matplotlib is slow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy import special

from mr2sls.results.remarks.fit_warnings import VERY_WEAK_BELOW, WEAK_BELOW

_MOST_LABELS = 8
#: A row of the plot of LATEs is so high, and its name has at most so many characters.
_ROW_INCHES, _LONGEST_NAME = 0.2, 36
_Z = float(special.ndtri(0.975))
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


def plot_lates(table: pd.DataFrame, tsls: pd.Series, has_band: bool, ax: Axes | None) -> Axes:
    """Draw a row for each LATE: its interval over the band of 2SLS, and to the right its weight."""
    ax, rows = ax or _new_axes(7.5, 1.5 + _ROW_INCHES * max(len(table), 4)), np.arange(len(table))
    estimate, margin = tsls["estimate"], _Z * tsls["std_error"]
    ax.axvline(estimate, color="0.2", linewidth=1, label="2SLS")
    if has_band:
        band = (estimate - margin, estimate + margin)
        ax.axvspan(*band, color="0.9", zorder=0, label="its MR interval")
    # A very weak row's interval can be a thousand times as long, so the other rows set the scale.
    is_weak = (table["first_stage_f"] < WEAK_BELOW).to_numpy()
    ends = table.loc[~(table["first_stage_f"] < VERY_WEAK_BELOW), ["conf_lower", "conf_upper"]]
    quartiles = table["estimate"].quantile([0.25, 0.75])
    scale = pd.Series([estimate - 2 * margin, estimate + 2 * margin, *np.ravel(ends), *quartiles])
    left, right = scale.min(), scale.max()
    room = 0.08 * (right - left) or 1
    ax.set_xlim(left - room, right + room)

    weights = _beside(ax)
    kinds = {"LATE": (~is_weak, "C0"), f"too weak (F < {WEAK_BELOW})": (is_weak, "0.55")}
    for label, (marked, color) in kinds.items():
        if not marked.any():
            continue
        part, at = table[marked], rows[marked]
        ax.hlines(at, part["conf_lower"], part["conf_upper"], color=color)
        ax.scatter(part["estimate"], at, s=22, color=color, zorder=3, label=label)
        cut = {
            "<": (left - room, part["conf_lower"].lt),
            ">": (right + room, part["conf_upper"].gt),
        }
        for marker, (edge, is_beyond) in cut.items():
            past = at[is_beyond(edge)]
            edges = np.full(len(past), edge)
            ax.plot(edges, past, marker, color=color, clip_on=False, in_layout=False, zorder=3)
        errors = _Z * part["tsls_weight_std_error"]
        style = {"ecolor": "0.2", "elinewidth": 0.8}
        weights.barh(at, part["tsls_weight"], 0.6, xerr=errors, color=color, error_kw=style)
    weights.set_title("Lines are 95% intervals.", fontsize="small", loc="right")
    weights.axvline(0, color="0.2", linewidth=0.6)
    weights.tick_params(left=False, labelleft=False)
    weights.set_xlabel("Weight in 2SLS")
    ax.set_yticks(rows, list(map(_short, table.index)), parse_math=False, fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(f"Estimated coefficient of {tsls.name}", parse_math=False)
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


def _beside(ax: Axes) -> Axes:
    """Return narrow axes with the same rows, in the right part of the room that `ax` had."""
    if (room := ax.get_subplotspec()) is None:
        return ax.inset_axes((1.04, 0, 0.36, 1), sharey=ax)
    grid = room.subgridspec(1, 2, width_ratios=[3, 1], wspace=0.05)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharey=ax)


def _short(name: str) -> str:
    """Cut the middle out of a long name, because the ends tell the dummies of a term apart."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _new_axes(width: float = 6.4, height: float = 4) -> Axes:
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
