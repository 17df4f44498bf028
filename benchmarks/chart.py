"""Draw docs/performance.png from the peers' table in that page: python -m benchmarks.chart"""

import re
from pathlib import Path

from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
PEERS = {"linearmodels": ("o", "0.55"), "pyfixest": ("s", "black")}


def ratios() -> dict[str, dict[str, float]]:
    """By work and then by peer, how many times as long the peer takes."""
    section = PAGE.read_text(encoding="utf-8").split("## Beside linearmodels")[1].split("\n## ")[0]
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
    found = ratios()
    figure = Figure(figsize=(7.2, 1.2 + 0.36 * len(found)), layout="constrained")
    ax = figure.subplots()
    for peer, (marker, color) in PEERS.items():
        points = [(own[peer], row) for row, own in enumerate(found.values()) if peer in own]
        ax.plot(*zip(*points, strict=True), marker, color=color, label=peer)
    ax.set_yticks(range(len(found)), list(found))
    ax.set(xscale="log", ylim=(len(found) - 0.5, -0.5), xlabel="Times as long as mr2sls")
    ax.set_xlim(left=1)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(color="0.9")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(PAGE.with_suffix(".png"), dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
