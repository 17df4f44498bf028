"""MR beside C, for every specification in which the two can differ."""

from collections.abc import Collection
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from replication.report.cells import Cell
from replication.report.tables import LABELS

CRITICAL_T = NormalDist().inv_cdf(0.975)


def verdict_changes(rho: Any, conventional: Any, robust: Any) -> Any:
    """Whether the 5% t test of ρ = 0 ends differently with the two standard errors."""
    return (abs(rho) > CRITICAL_T * conventional) != (abs(rho) > CRITICAL_T * robust)


def percentage_gap(fits: Any) -> Any:
    """Return MR less C as a percentage of their mean, for a frame of simulated fits."""
    return 200 * (fits["se_mr"] - fits["se_c"]) / (fits["se_mr"] + fits["se_c"])


@dataclass(frozen=True)
class Contrast:
    table: str
    label: str
    rho: float
    conventional: float
    robust: float

    @property
    def ratio(self) -> float:
        return self.robust / self.conventional

    @property
    def changes(self) -> bool:
        return verdict_changes(self.rho, self.conventional, self.robust)


def contrasts(cells: Collection[Cell]) -> list[Contrast]:
    values = {cell.key: cell.computed for cell in cells if cell.computed is not None}
    from_group_means = {cell.key for cell in cells if cell.from_group_means}
    found = []
    for key, robust in values.items():
        if key.statistic in ("se_mr", "se_mr_cluster"):
            parts = [LABELS.get(key.panel, key.panel), LABELS[key.row]]
            parts += ["from group means"] * (key in from_group_means)
            found.append(
                Contrast(
                    f"Table {key.exhibit[-1]}",
                    ", ".join(parts + ["clustered"] * key.statistic.endswith("cluster")),
                    values[key._replace(statistic="rho")],
                    values[key._replace(statistic=key.statistic.replace("mr", "c"))],
                    robust,
                )
            )
    return found
