"""Table 2: a third child and mothers' work, instrumented by sex mix (Angrist and Evans 1998)."""

import warnings

import pandas as pd

from mr2sls import EstimationWarning, TSLSResult
from replication.data import catalogue
from replication.data.store import DataStore
from replication.report import beyond
from replication.studies.study import Inputs, Results, Settings, read, statistics

OUTCOMES = {"worked": "workedm", "weeks": "weeksm1", "hours": "hourswm", "income": "incomem"}
EXHIBITS = {"table2": None, "text": list(OUTCOMES)}

COVARIATES = ["agem1", "agefstm", "boy1st", "black", "hispan", "othrace"]
CONTROLS = " + ".join(COVARIATES)
SPECIFICATIONS = {
    "both": f"{CONTROLS} + [morekids ~ two_boys + two_girls]",
    "two_boys": f"{CONTROLS} + [morekids ~ two_boys]",
    "two_girls": f"{CONTROLS} + [morekids ~ two_girls]",
    "ols": f"{CONTROLS} + morekids",
}
#: The simulation's model, whose J test on the whole sample the text reports.
THREE_INSTRUMENTS = f"{CONTROLS} + [morekids ~ two_boys + two_girls + multi2nd]"


def load(store: DataStore) -> Inputs:
    inputs, sources = Inputs(), (catalogue.PUMS80, catalogue.PUMS80_WORKSPACE)
    columns = [*OUTCOMES.values(), *COVARIATES, "morekids", "boy2nd", "multi2nd"]
    mothers = inputs.read_first(store, lambda path: read(path, columns), *sources)
    if mothers is None:
        inputs.missing.append(catalogue.PUMS80_WORKSPACE)
        return inputs
    mothers["two_boys"] = mothers["boy1st"] * mothers["boy2nd"]
    mothers["two_girls"] = (1 - mothers["boy1st"]) * (1 - mothers["boy2nd"])
    inputs.samples["mothers"] = mothers
    return inputs


def estimate(samples: dict[str, pd.DataFrame], settings: Settings) -> Results:
    results, mothers = Results(), samples["mothers"]
    lates = results.findings[beyond.LATES.finding] = {}
    for panel, outcome in OUTCOMES.items():
        for row, right_side in SPECIFICATIONS.items():
            fit = results.fit(("table2", panel, row), f"{outcome} ~ {right_side}", mothers)
            results.record("table2", panel, row, **statistics(fit, "morekids"))
            if row == "both":
                lates[panel, row] = _two_lates(fit)
            if (panel, row) == ("worked", "both"):
                results.record("table2", "all", "sample", n=fit.nobs)
                for instrument, weight in fit.by_instrument()["weight"].items():
                    results.record("text", panel, instrument, weight=weight)

        place = "text", panel, "three_instruments"
        fit = results.fit(place, f"{outcome} ~ {THREE_INSTRUMENTS}", mothers)
        results.record(*place, j_p=fit.one_step_j.pval)
    return results


def _two_lates(fit: TSLSResult) -> beyond.TwoLATEs:
    """Not in the paper: whether the two LATEs differ, and how sure their weights are."""
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        lates = fit.lates()
    difference = lates.linear_combination("two_girls - two_boys")
    return beyond.TwoLATEs(
        two_boys=lates.params["two_boys"],
        two_boys_se=lates.std_errors["two_boys"],
        two_girls=lates.params["two_girls"],
        two_girls_se=lates.std_errors["two_girls"],
        two_boys_weight=lates.tsls_weights["two_boys"],
        weight_se=lates.tsls_weight_std_errors["two_boys"],
        difference=difference["estimate"],
        difference_se=difference["std_error"],
        p_value=difference["p_value"],
    )


if __name__ == "__main__":
    from replication.cli import run_study

    run_study("angrist_evans")
