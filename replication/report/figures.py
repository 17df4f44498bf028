"""Figure 1, and the report's plots of MR against C. All are drawn to be read in grey."""

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from replication.report.beyond import Jackknifed, Refit
from replication.report.contrasts import CRITICAL_T, Contrast, percentage_gap, verdict_changes
from replication.report.tables import LABELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE1_FILES = ("figure1.pdf", "figure1.png")
FIGURE1_CAPTION = (
    "How far MR is from C, as a percentage of their mean, against the p-value of the J test "
    "(left) and the first-stage F (right). Each point is one subsample, with worked for pay as "
    "the outcome. A cross marks one where ρ̂ is significant at 5% with only one of the two errors."
)
_MARKERS = {"Table 1": "o", "Table 2": "s", "Table 3": "^"}
_DOTS_PER_INCH = 150
#: Without `y`, matplotlib measures every tick at every drawing, to keep the title clear of them.
_TITLE: dict[str, Any] = {"loc": "left", "y": 1}


def figure1(draws: Mapping[int, pd.DataFrame]) -> dict[str, bytes]:
    """The figure as PDF and as PNG, by file name."""
    figure = _figure(7.2, 8)
    axes = figure.subplots(len(draws), 2, sharex="col", sharey="row", squeeze=False)
    letters = iter("abcdef")
    for (left, right), (size, fits) in zip(axes, draws.items(), strict=True):
        # Rounding keeps the last bits, which differ between machines, out of the PDF's bytes.
        fits = fits.astype("float32").astype(float)
        gap = percentage_gap(fits)
        marked = verdict_changes(fits["rho"], fits["se_c"], fits["se_mr"])
        for ax, x, name in ((left, fits["j_p"], "J test"), (right, fits["f"], "F statistic")):
            # Dots as vector graphics would take the PDF past a megabyte.
            dots = {"color": "0.62", "markersize": 2.4, "markeredgewidth": 0, "rasterized": True}
            ax.plot(x[~marked], gap[~marked], "o", label="same verdict", **dots)
            crosses = {"color": "black", "markersize": 5, "markeredgewidth": 0.8}
            ax.plot(x[marked], gap[marked], "+", label="the t test changes its verdict", **crosses)
            ax.set_title(f"({next(letters)}) {name}, n = {size:,}", fontsize=10, **_TITLE)
        left.set_ylabel("MR − C, % of their mean")
    left.set_xlabel("p-value of the J test")
    right.set(xscale="log", xlabel="First-stage F (log scale)")
    right.xaxis.set_major_formatter("{x:,.0f}")
    figure.legend(
        *left.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
        markerscale=1.8,
    )
    return {name: _saved(figure, kind=name[-3:]) for name in FIGURE1_FILES}


def standard_errors_plot(contrasts: Sequence[Contrast]) -> bytes:
    from matplotlib.ticker import LogLocator

    points = [(c.conventional, c.robust) for c in contrasts]
    low, high = min(map(min, points)) / 1.6, max(map(max, points)) * 1.6
    figure, ax = _scatter(contrasts, points, (low, high))
    ax.set(xscale="log", yscale="log", xlabel="C (log scale)", ylabel="MR (log scale)")
    for axis in (ax.xaxis, ax.yaxis):
        # Over a short range, matplotlib would label every minor tick, and the labels would overlap.
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    ax.set_title("Standard errors", **_TITLE)
    return _saved(figure, "png")


def t_statistics_plot(contrasts: Sequence[Contrast]) -> bytes:
    points = [(abs(c.rho) / c.conventional, abs(c.rho) / c.robust) for c in contrasts]
    high = max(CRITICAL_T, *map(max, points)) * 1.08
    figure, ax = _scatter(contrasts, points, (0, high))
    ax.fill_between([CRITICAL_T, high], 0, CRITICAL_T, color="0.92", zorder=0)
    ax.text(high * 0.98, high * 0.02, "significant at 5%\nwith C only", ha="right", fontsize=9)
    ax.set(xlabel="|t| with C", ylabel="|t| with MR")
    ax.set_title("t statistics", **_TITLE)
    return _saved(figure, "png")


def ujive_plot(refits: Mapping[tuple[str, str], Refit]) -> bytes:
    """2SLS with its MR interval, and UJIVE with its weak-instrument set, a row for each column."""
    ends = [r.tsls + side * CRITICAL_T * r.tsls_se_mr for r in refits.values() for side in (-1, 1)]
    ends += [0, *(end for r in refits.values() if r.is_bounded for end in r.pieces[0])]
    margin = 0.2 * (max(ends) - min(ends))
    low, high = min(ends) - margin, max(ends) + margin
    figure = _figure(6.4, 1.3 + 0.42 * len(refits))
    ax: Any = figure.subplots()
    ax.axvline(0, color="0.6", linewidth=0.8)
    for row, r in enumerate(refits.values()):
        half = CRITICAL_T * r.tsls_se_mr
        for estimate, pieces, y, color, marker, label in (
            (
                r.tsls,
                [(r.tsls - half, r.tsls + half)],
                row - 0.15,
                "0.55",
                "o",
                "2SLS, MR interval",
            ),
            (r.ujive, r.pieces, row + 0.15, "black", "s", "UJIVE, weak-instrument set"),
        ):
            ax.plot(estimate, y, marker, color=color, markersize=4.5, label=None if row else label)
            if not low < estimate < high:
                edge, side = (low, "left") if estimate < low else (high, "right")
                ax.text(edge, y - 0.08, f"  at {estimate:.2f}  ", ha=side, fontsize=8.5)
            for lower, upper in pieces:
                ax.plot([max(lower, low), min(upper, high)], [y, y], color=color, linewidth=1.2)
                for cut, edge, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
                    if cut:
                        ax.plot(edge, y, arrow, color=color, markersize=5, clip_on=False)
    labels = [f"{cohort.replace('-', '–')} ({column[3:]})" for cohort, column in refits]
    ax.set_yticks(range(len(refits)), labels)
    ax.set(xlim=(low, high), ylim=(len(refits) - 0.4, -0.6), xlabel="Return to a year of schooling")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return _saved(figure, "png")


def jackknife_plot(records: Mapping[tuple[str, str], Jackknifed]) -> bytes:
    """MR and the plain jackknife's standard error as multiples of C, a row for each coefficient."""
    figure, rows = _figure(6.4, 1.3 + 0.34 * len(records)), range(len(records))
    ax: Any = figure.subplots()
    ax.axvline(1, color="0.4", linewidth=1, label="C")
    mr, jackknife = zip(
        *((r.se_mr / r.se_c, r.se_jackknife / r.se_c) for r in records.values()), strict=True
    )
    ax.plot(mr, rows, "o", color="0.55", markersize=6, label="MR")
    ax.plot(jackknife, rows, "D", color="black", markerfacecolor="none", label="plain jackknife")
    ax.set_yticks(rows, [f"{LABELS[outcome]}, ρ{'₁₂'[row == 'rho2']}" for outcome, row in records])
    ax.set(ylim=(len(records) - 0.5, -0.5), xlabel="Standard error, as a multiple of C")
    ax.grid(axis="y", color="0.9")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return _saved(figure, "png")


def _scatter(
    contrasts: Sequence[Contrast],
    points: Sequence[tuple[float, float]],
    limits: tuple[float, float],
) -> tuple["Figure", Any]:
    figure = _figure(4.2, 4.2)
    ax: Any = figure.subplots()
    ax.plot(limits, limits, color="0.6", linewidth=0.8)
    for table, marker in _MARKERS.items():
        for changes, fill in ((False, "none"), (True, "#b3261e")):
            pairs = zip(contrasts, points, strict=True)
            if chosen := [p for c, p in pairs if (c.table, c.changes) == (table, changes)]:
                label = f"{table}, conclusion changes" if changes else table
                style = {"color": "0.15", "markerfacecolor": fill, "markeredgewidth": 0.8}
                ax.plot(
                    *zip(*chosen, strict=True), marker, label=label, zorder=2 + changes, **style
                )
    ax.set(xlim=limits, ylim=limits)
    ax.legend(loc="upper left", frameon=False, fontsize=8.5)
    return figure, ax


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _saved(figure: "Figure", kind: str) -> bytes:
    """Without the date and versions that matplotlib would record, so that reruns are identical."""
    blank = {"pdf": ("CreationDate", "Creator", "Producer"), "png": ("Software",)}[kind]
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, metadata=dict.fromkeys(blank))
    return buffer.getvalue()
