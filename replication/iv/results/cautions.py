"""When a fit calls for a warning, and its words."""

from collections.abc import Iterator

import numpy as np

from replication.errors import listing
from replication.iv.engine.identification import System
from replication.iv.inference.fit import Fit
from replication.iv.inference.instruments import InstrumentTests, cragg_donald

WEAK_BELOW = 10
FEW_CLUSTERS_BELOW = 30


def cautions(system: System, fit: Fit, tests: InstrumentTests | None) -> Iterator[str]:
    for text, count in system.design.inventory.undefined.items():
        yield f"{text!r} is undefined in {count:,} otherwise complete rows, which were dropped."
    yield from _weakness(system, tests)
    for name, count in system.design.n_clusters.items():
        if count < FEW_CLUSTERS_BELOW:
            yield (
                f"There are few clusters: {name!r} has {count}, below {FEW_CLUSTERS_BELOW}. Both "
                "standard errors may be too small."
            )
    if (negative := np.minimum(fit.robust.diagonal(), fit.conventional.diagonal()) < 0).any():
        yield (
            f"The variance of {listing(system.names(system.regressors[negative]))} is negative, as "
            "two-way clustering allows, so its standard error is NaN. Cluster one way instead."
        )


def _weakness(system: System, tests: InstrumentTests | None) -> Iterator[str]:
    known = tests.first_stage_f.dropna().items() if tests else ()
    measures = {f"the first-stage F of {name!r}": f for name, f in known}
    # Each of several regressors can have a large F while together they are weakly identified.
    if len(system.endogenous) > 1 or not measures:
        measures["the Cragg-Donald statistic"] = cragg_donald(system)
    if weak := [f"{name} is {value:.2f}" for name, value in measures.items() if value < WEAK_BELOW]:
        yield (
            f"The instruments are weak: {' and '.join(weak)}, below {WEAK_BELOW}. Neither "
            "standard error is reliable then."
        )
