"""Draw docs/performance.png from the peers' table in that page: python -m benchmarks.chart"""

import re
from pathlib import Path

from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
PEERS = ("fereg", "pyfixest", "linearmodels")


def ratios() -> dict[str, dict[str, float]]:
    """By work and then by peer, how many times as long the peer takes."""
    section = (
        PAGE.read_text(encoding="utf-8").split("## Beside other packages")[1].split("\n## ")[0]
    )
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in section.splitlines()
        if line.startswith("|")
    )
    cells = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    return {
        work: {p: float(m[1]) for p in PEERS if (m := re.match(r"([\d.]+) ×", row[p]))}
        for work, row in cells.items()
    }


def main() -> None:
    """Draw a bar for each row, from a tie to the ratio of the row's fastest peer."""
    fastest = {work: min(own.items(), key=lambda pair: pair[1]) for work, own in ratios().items()}
    figure = Figure(figsize=(7.6, 0.9 + 0.29 * len(fastest)), layout="constrained")
    ax = figure.subplots()
    for row, (peer, ratio) in enumerate(fastest.values()):
        ax.barh(row, ratio - 1, left=1, height=0.6, color="0.35" if ratio >= 1 else "#b3261e")
        ax.text(1.08 * max(ratio, 1), row, f"{ratio:g} × ({peer})", va="center", fontsize=8.5)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(fastest)), list(fastest), fontsize=9)
    ax.set(xscale="log", xlim=(0.15, 900), ylim=(len(fastest) - 0.5, -0.5))
    ax.set_xlabel(
        "Time of the fastest other package, as a multiple of ours\n(below 1, it is faster)"
    )
    ax.xaxis.set_major_formatter("{x:g}")
    figure.savefig(PAGE.with_suffix(".png"), dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
