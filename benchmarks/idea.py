"""Simulate the example of docs/idea.md, and draw its picture: python -m benchmarks.idea

Of all people, 30% take the course only with the letter, and 30% only with the bus pass. Of
the others, half always take it, and their effect is the mean of those two groups' effects.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from mr2sls import tsls

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "idea.png"
SAMPLES, PEOPLE, ESTIMAND = 4000, 2000, 2.5
SHARES = {"always": 0.2, "letter": 0.3, "pass": 0.3, "never": 0.2}
BLUE, ORANGE, GREY = "#1f5fa8", "#c2571a", "0.6"


def simulate(effects: tuple[float, float]) -> pd.DataFrame:
    """Return each sample's estimate, both standard errors and the weight of the bus pass."""
    rng, records = np.random.default_rng(0), []
    for _ in range(SAMPLES):
        group = rng.choice(len(SHARES), PEOPLE, p=list(SHARES.values()))
        letter, bus = rng.random((2, PEOPLE)) < 0.5
        course = np.choose(group, [True, letter, bus, False])
        earnings = course * np.array([ESTIMAND, *effects, 0])[group] + rng.normal(size=PEOPLE)
        people = pd.DataFrame({"y": earnings, "d": course, "letter": letter, "bus": bus})
        fit = tsls("y ~ [d ~ letter + bus]", people.astype(float))
        errors = fit.std_errors["d"], fit.conventional_std_errors["d"]
        records.append((fit.params["d"], *errors, fit.by_instrument()["weight"]["bus"]))
    return pd.DataFrame(records, columns=["estimate", "MR", "Conventional", "weight"])


def draw_people(ax: Axes) -> None:
    edges = np.cumsum([0, *SHARES.values()])
    ax.barh(0, np.diff(edges), 1, edges[:-1], color=["0.88", "#9dc3ea", BLUE, "0.88"], ec="white")
    texts = ["Always take\nthe course", "LATE = 1", "LATE = 4", "Never take\nthe course"]
    for x, text in zip((edges[:-1] + edges[1:]) / 2, texts, strict=True):
        ax.text(x, 0, text, ha="center", va="center", color="white" if "4" in text else "black")
    for text, x in [("letter", 0.35), ("bus pass", 0.65)]:
        arrow = {"arrowstyle": "->"}
        ax.annotate(f"Moved by the {text}", (x, 0.5), (x, 1.05), ha="center", arrowprops=arrow)
    ax.set(xlim=(0, 1), ylim=(-0.8, 1.5))
    ax.set_title("Each instrument has its own compliers", loc="left", fontweight="bold")
    ax.axis("off")


def draw_weights(ax: Axes, different: pd.DataFrame, equal: pd.DataFrame) -> None:
    for samples, color, label in [(equal, GREY, "both 2.5"), (different, BLUE, "1 and 4")]:
        shown = samples.head(600)
        ax.plot(shown.weight, shown.estimate, ".", color=color, ms=2.5, label=f"LATEs are {label}")
        ends = np.array([shown.weight.min(), shown.weight.max()])
        ax.plot(
            ends, np.polyval(np.polyfit(samples.weight, samples.estimate, 1), ends), color=color
        )
    ax.set(xlabel="Weight w of the bus pass in a sample", ylabel="2SLS estimate")
    ax.set_title("The weight moves the estimate", loc="left", fontweight="bold")
    ax.legend(frameon=False, loc="upper left", markerscale=3, handletextpad=0.1)


def draw_spread(ax: Axes, samples: pd.DataFrame) -> None:
    ax.hist(samples.estimate, 40, density=True, color="#c9dcf0", label="Estimates")
    grid = np.linspace(1.9, 3.1, 300)
    for name, color, line in [("MR", BLUE, "-"), ("Conventional", ORANGE, "--")]:
        density = stats.norm.pdf(grid, ESTIMAND, samples[name].mean())
        ax.plot(grid, density, line, color=color, label=f"{name}\nstandard error")
    ax.set(xlabel="2SLS estimate, if the LATEs are 1 and 4", yticks=[], xlim=(1.9, 3.4))
    ax.set_title("Only MR matches the spread", loc="left", fontweight="bold")
    ax.spines["left"].set_visible(False)
    ax.legend(frameon=False, loc="upper right")


def main() -> None:
    different, equal = simulate((1, 4)), simulate((ESTIMAND, ESTIMAND))
    for name, samples in {"different LATEs": different, "equal LATEs": equal}.items():
        errors = samples[["MR", "Conventional"]]
        covers = (1.96 * errors).ge((samples.estimate - ESTIMAND).abs(), axis=0)
        print(f"{name}: s.d. {samples.estimate.std():.3f}")
        print(pd.DataFrame({"mean s.e.": errors.mean(), "coverage": covers.mean()}).round(3))
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplot_mosaic("AA;BC", height_ratios=[1, 2.3])
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    draw_people(axes["A"])
    draw_weights(axes["B"], different, equal)
    draw_spread(axes["C"], different)
    figure.savefig(PICTURE, dpi=140, metadata={"Software": None})


if __name__ == "__main__":
    main()
