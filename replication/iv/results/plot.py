"""Plot what each instrument contributes to 2SLS. This is imported late, as matplotlib is slow."""

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

_MOST_LABELS = 8


def plot_by_instrument(
    table: pd.DataFrame, regressor: str, estimate: float, interval: pd.Series, ax: Axes | None
) -> Axes:
    """Draw each instrument's estimate against its weight, over the band of the 2SLS interval."""
    if ax is None:
        _, ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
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
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    return ax
