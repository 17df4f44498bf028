"""Coverage and the size of J in short panels, for `benchmarks.coverage`.

Each person has an effect, which is absorbed and which the instruments correlate with. The errors
are heteroskedastic, and independent over periods. The coefficient is 1 for everyone, so J should
reject 5% of the time.
"""

import numpy as np
import pandas as pd

from mr2sls import tsls

PERIODS = (2, 3, 10)
ROWS = 3000


def draw(periods: int, rng: np.random.Generator) -> pd.DataFrame:
    person = np.arange(ROWS) // periods
    effect = rng.normal(size=ROWS // periods)[person]
    z1, z2, z3, shock, noise = rng.normal(size=(5, ROWS))
    d = 0.5 * (z1 + z2 + z3) + effect + shock
    y = d + effect + (shock + noise) * np.sqrt(0.5 + 0.5 * z1**2)
    return pd.DataFrame({"y": y, "d": d, "z1": z1 + effect, "z2": z2, "z3": z3, "id": person})


def rates(periods: int, cluster: str | None, replications: int) -> pd.Series:
    rng, records = np.random.default_rng(periods), []
    for _ in range(replications):
        fit = tsls("y ~ [d ~ z1 + z2 + z3]", draw(periods, rng), cluster, absorb="id")
        covers = abs(fit.params["d"] - 1) <= 1.96 * fit.std_errors["d"]
        records.append({"MR covers": covers, "J rejects": fit.hansen_j.pval < 0.05})
    return pd.DataFrame(records).mean()


def table(replications: int = 4000) -> pd.DataFrame:
    return pd.DataFrame(
        {
            (f"{periods} periods", name): rates(periods, cluster, replications)
            for periods in PERIODS
            for name, cluster in (("robust", None), ("clustered", "id"))
        }
    ).T
