"""Table 4 and Figure 1: 2SLS on random subsamples of the Angrist and Evans data."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.progress import progress_bar
from mr2sls.thread_pool import with_one_blas_thread
from replication.report.monte_carlo import PAPER_DRAWS, Average, RareShare, Share, Spread
from replication.studies import angrist_evans
from replication.studies.study import Results, Settings
from replication.studies.subsamples import STATISTICS, Population

EXHIBITS = {"table4": None, "text": ["simulation"]}

OUTCOMES = angrist_evans.OUTCOMES
SIZES = (1000, 2000, 5000)
#: Rows fitted at once. A batch has its own random stream, so changing this changes the draws.
BATCH_ROWS = 50_000
MOST_REDRAWS = 100

load = angrist_evans.load


def estimate(samples: dict[str, pd.DataFrame], settings: Settings) -> Results:
    results, figure, every_draw, redrawn = Results(), {}, {}, 0
    population = Population.of(
        angrist_evans.THREE_INSTRUMENTS, list(OUTCOMES.values()), samples["mothers"]
    )
    for size in SIZES:
        # The matrices are small, so threads of our own gain more than threads within BLAS.
        fits, degenerate = with_one_blas_thread(partial(simulate, population, size, settings))
        redrawn += degenerate
        for position, panel in enumerate(OUTCOMES):
            draws = every_draw[panel, size] = pd.DataFrame(fits[:, position], columns=STATISTICS)
            results.record(
                "table4",
                panel,
                f"n{size}",
                rho_mean=Average(draws["rho"]),
                rho_sd=Spread(draws["rho"]),
                se_c_mean=Average(draws["se_c"]),
                se_mr_mean=Average(draws["se_mr"]),
                j_reject=Share(draws["j_p"] < 0.05),
            )
            if panel == "worked":
                figure[size] = draws
                results.record(
                    "text", "simulation", f"n{size}", f_below_10=RareShare(draws["f"] < 10)
                )
    results.findings = {
        "figure1": figure,
        "table4_draws": every_draw,
        "table4_population": len(population.q),
    }
    unlike = "" if settings.replications == PAPER_DRAWS else f" (the paper has {PAPER_DRAWS:,})"
    results.notes.append(
        f"{settings.replications:,} replications{unlike} of each size, from seed {settings.seed}. "
        f"Degenerate draws that were drawn again: {redrawn}."
    )
    return results


def simulate(population: Population, size: int, settings: Settings) -> tuple[np.ndarray, int]:
    """The fits (replications × outcomes × statistics), and how many draws were degenerate."""
    if size > len(population.q):
        raise InputError(f"The data have fewer than {size:,} rows. Use the whole pums80 extract.")
    step, total = max(BATCH_ROWS // size, 1), settings.replications
    batches = [range(start, min(start + step, total)) for start in range(0, total, step)]
    fits, degenerate = [], 0
    with (
        ThreadPoolExecutor(settings.workers) as pool,
        progress_bar(f"n = {size:,}", "draws", total, None, at_once=True) as bar,
    ):
        for batch, redrawn in pool.map(partial(_batch, population, size, settings.seed), batches):
            fits.append(batch)
            degenerate += redrawn
            bar.update(len(batch))
    return np.concatenate(fits), degenerate


def _batch(population: Population, size: int, seed: int, draws: range) -> tuple[np.ndarray, int]:
    rng = np.random.default_rng([seed, size, draws.start])

    def fit(count: int) -> np.ndarray:
        rows = [
            rng.choice(len(population.q), size, replace=False, shuffle=False) for _ in range(count)
        ]
        return population.fit(np.array(rows))

    fits, redrawn = fit(len(draws)), 0
    for _ in range(MOST_REDRAWS):
        degenerate = ~np.isfinite(fits).all(axis=(1, 2))  # such as a draw without twins
        if not degenerate.any():
            return fits, redrawn
        fits[degenerate] = fit(int(degenerate.sum()))
        redrawn += int(degenerate.sum())
    raise InputError(f"Almost every draw of {size:,} rows is degenerate. Check the data file.")


if __name__ == "__main__":
    from replication.cli import run_study

    run_study("simulation")
