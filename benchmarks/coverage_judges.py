"""How often intervals cover with many judges: python -m benchmarks.coverage_judges

A defendant has a resistance v, uniform on (0, 1), and is treated if v is below the judge's rate.
The effect is 4v, so LATEs differ, and v also raises the outcome, so the treatment is endogenous.
Cases go to judges at random: one by one, or in shifts whose cases share a part of v.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mr2sls import EstimationWarning, tsls, ujive

FORMULA = "y ~ [d ~ C(judge)]"


@dataclass(frozen=True)
class Court:
    judges: int
    cases: int  #: for each judge, on average
    spread: float  #: the judges' rates lie evenly within this distance of a half
    shift: int = 1  #: cases that are assigned together

    @property
    def rates(self) -> np.ndarray:
        return np.linspace(0.5 - self.spread, 0.5 + self.spread, self.judges)

    @property
    def estimand(self) -> float:
        """The slope of the judges' mean outcomes on their rates p. The effects add ∫₀ᵖ 4v dv."""
        return float(np.polyfit(self.rates, 2 * self.rates**2, 1)[0])

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        rows = self.judges * self.cases
        shift, shifts = np.arange(rows) // self.shift, rows // self.shift
        judge = rng.integers(self.judges, size=shifts)[shift]
        v = special.ndtr((rng.normal(size=shifts)[shift] + rng.normal(size=rows)) / np.sqrt(2))
        d = v < self.rates[judge]
        y = 4 * v * d + 4 * v + rng.normal(size=rows)
        return pd.DataFrame({"y": y, "d": d.astype(float), "judge": judge, "shift": shift})


DESIGNS = {
    "100 judges, 50 cases each": Court(100, 50, 0.25),
    "200 judges, 25 cases each": Court(200, 25, 0.25),
    "200 judges, nearly alike": Court(200, 25, 0.05),
    "100 judges, 10 shifts of 10": Court(100, 100, 0.25, shift=10),
}


def coverage(court: Court, replications: int) -> pd.DataFrame:
    rng, records, truth = np.random.default_rng(0), [], court.estimand
    cluster = "shift" if court.shift > 1 else None
    for _ in range(replications):
        data = court.draw(rng)
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            fits = {"2SLS": tsls(FORMULA, data, cluster), "UJIVE": ujive(FORMULA, data)}
            if cluster:
                fits["UJIVE, shifts left out"] = ujive(FORMULA, data, cluster=cluster)
        for name, fit in fits.items():
            error, in_set = fit.params["d"] - truth, np.nan
            if hasattr(fit, "weak_instrument_set"):
                in_set = any(lower <= truth <= upper for lower, upper in fit.weak_instrument_set())
            errors = fit.conventional_std_errors["d"], fit.std_errors["d"]
            records.append((name, error, *(abs(error) <= 1.96 * each for each in errors), in_set))
    columns = ["estimator", "median bias", "C covers", "MR covers", "set covers"]
    draws = pd.DataFrame(records, columns=columns).set_index("estimator").astype(float)
    summaries = dict.fromkeys(columns[1:], "mean") | {"median bias": "median"}
    return draws.groupby("estimator", sort=False).agg(summaries)


def table(replications: int = 1000) -> pd.DataFrame:
    """A row for each design and estimator."""
    tables = {name: coverage(court, replications) for name, court in DESIGNS.items()}
    return pd.concat(tables, names=["design"])


if __name__ == "__main__":
    print(table().round(3).to_string())
