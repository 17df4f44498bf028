"""Table 1: the return to schooling, instrumented by quarter of birth (Angrist and Krueger 1991)."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.files import column_names
from replication.data import catalogue
from replication.data.store import DataStore
from replication.report import beyond
from replication.studies import group_means
from replication.studies.many_instruments import refit, weak_set
from replication.studies.study import Inputs, Results, Settings, quiet_tsls, read, statistics

EXHIBITS = {"table1": None, "text": ["1940-49"]}

AGE = "age + I(age**2)"
CONTROLS = "race + married + smsa + C(region)"
SPECIFICATIONS = {
    "col0": "lwage ~ C(yob) + [educ ~ C(qob)]",
    "col2": "lwage ~ C(yob) + [educ ~ C(qob):C(yob)]",
    "col4": f"lwage ~ C(yob) + {AGE} + [educ ~ C(qob):C(yob)]",
    "col6": f"lwage ~ C(yob) + {CONTROLS} + [educ ~ C(qob):C(yob)]",
    "col8": f"lwage ~ C(yob) + {AGE} + {CONTROLS} + [educ ~ C(qob):C(yob)]",
}
#: The text's estimates for 1940-49, each with one quarter as the only instrument.
ONE_QUARTER = {f"quarter{q}": f"lwage ~ C(yob) + [educ ~ I(qob == {q})]" for q in (1, 2, 3)}
#: The columns whose covariates and instruments are constant within a year and quarter of birth.
BY_GROUP = ("col0", "col2", "col4")

#: Each cohort's first year of birth, and the census that observed it.
COHORTS = {"1920-29": (1920, 1970), "1930-39": (1930, 1980), "1940-49": (1940, 1980)}

#: The one-cohort copies, and their names for the variables that they name otherwise.
VARIABLES = ["lwage", "educ", "yob", "qob", "race", "married", "smsa", "region"]
COPIES = {
    "1920-29": (catalogue.AK91, {"lwage": "lwklywge"}),
    "1930-39": (catalogue.AK80, {"educ": "education", "race": "black", "region": "division"}),
}

#: The columns of NEW7080.dta, as distributed and as the archive's script renames them.
ORIGINAL = {
    "lwage": ("v9", "LWKLYWGE"),
    "educ": ("v4", "EDUC"),
    "yob": ("v27", "YOB"),
    "qob": ("v18", "QOB"),
    "race": ("v19", "RACE"),
    "married": ("v10", "MARRIED"),
    "smsa": ("v20", "SMSA"),
}
#: Each census division, with its dummy in NEW7080.dta. AK91.rda uses the second name as a label.
REGIONS = {
    "E N Central": ("v5", "ENOCENT"),
    "E S Central": ("v6", "ESOCENT"),
    "Mid Atlantic": ("v11", "MIDATL"),
    "Mountain": ("v12", "MT"),
    "New England": ("v13", "NEWENG"),
    "S Atlantic": ("v21", "SOATL"),
    "W N Central": ("v24", "WNOCENT"),
    "W S Central": ("v25", "WSOCENT"),
}
_DIVISIONS = {label.lower(): name for name, (_, label) in REGIONS.items()} | {"other": "Pacific"}


def load(store: DataStore) -> Inputs:
    inputs = Inputs(has_group_means=True)
    original = inputs.read_first(store, _read_original, catalogue.NEW7080)
    for cohort, (first_year, census) in COHORTS.items():
        sample = _born_from(first_year, original)
        if original is not None:
            inputs.remarks += _against_group_means(cohort, sample)
        source, renamed = COPIES.get(cohort, (catalogue.NEW7080, None))
        if sample is None and renamed:
            copy = inputs.read_first(store, partial(_read_copy, renamed=renamed), source)
            sample = _born_from(first_year, copy)
        if sample is None:
            inputs.missing.append(source)
        else:
            inputs.samples[cohort] = _with_age(sample, census)
    return inputs


def estimate(samples: dict[str, pd.DataFrame], settings: Settings) -> Results:
    results, gaps, fits = Results(), [], {}
    for cohort, sample in samples.items():
        for column, formula in SPECIFICATIONS.items():
            fit = fits[cohort, column] = results.fit(("table1", cohort, column), formula, sample)
            results.record("table1", cohort, column, **statistics(fit, "educ"))
            gaps.append(abs(fit.hansen_j.pval - fit.one_step_j.pval))
        results.record("table1", cohort, "sample", n=fit.nobs)
    if "1940-49" in samples:
        for row, formula in ONE_QUARTER.items():
            fit = results.fit(("text", "1940-49", row), formula, samples["1940-49"])
            results.record("text", "1940-49", row, **statistics(fit, "educ"))
        results.findings["quarters"] = _by_quarter(samples["1940-49"])
    for cohort in COHORTS:
        if cohort not in samples:
            _from_group_means(cohort, results)
    if not samples:
        return results

    results.findings["table1_largest_j_gap"] = max(gaps)
    # Not in the paper: the same columns without 2SLS's bias, and with a set that allows for it.
    results.findings[beyond.UJIVE.finding] = {
        (cohort, column): refit(formula, samples[cohort], fits[cohort, column])
        if cohort in samples
        else None
        for cohort in COHORTS
        for column, formula in SPECIFICATIONS.items()
    }
    results.findings[beyond.WEAK_SETS.finding] = {
        key: weak_set(fits[key]) if key in fits else None
        for key in product(COHORTS, SPECIFICATIONS)
    }
    return results


def _from_group_means(cohort: str, results: Results) -> None:
    """Record the numbers that a cohort's group means determine, and no others."""
    first_year, census = COHORTS[cohort]
    groups = group_means.stored(first_year)
    rows = _with_age(group_means.equivalent_rows(groups), census)
    formulas = {("table1", column): SPECIFICATIONS[column] for column in BY_GROUP}
    if cohort == "1940-49":
        formulas |= {("text", row): formula for row, formula in ONE_QUARTER.items()}
        results.findings["quarters"] = _by_quarter(rows, frequency="men")
    for (exhibit, row), formula in formulas.items():
        fit = quiet_tsls(formula, rows, frequency="men")
        found = statistics(fit, "educ")
        if not group_means.has_covariances(groups):
            found = {name: found[name] for name in ("rho", "f", "j_df")}
        results.record(exhibit, cohort, row, **found)
    results.record("table1", cohort, "sample", n=fit.nobs)


def _by_quarter(men: pd.DataFrame, frequency: str | None = None) -> tuple[pd.DataFrame, float]:
    """Return column (0) by quarter, with each one's weight, and the estimate without quarter 2."""
    all_three, without_second = (
        quiet_tsls(f"lwage ~ C(yob) + [educ ~ {quarters}]", men, frequency=frequency)
        for quarters in ("I(qob == 1) + I(qob == 2) + I(qob == 3)", "I(qob == 1) + I(qob == 3)")
    )
    return all_three.by_instrument(), without_second.params["educ"]


def _against_group_means(cohort: str, sample: pd.DataFrame | None) -> list[str]:
    """A remark, if the cohort as read from the original differs from its group means."""
    if sample is None:
        difference: str | None = "year of birth (it has no such men)"
    else:
        difference = group_means.disagreement(sample, COHORTS[cohort][0])
    if difference is None:
        return []
    return [
        f"The {cohort} cohort in {catalogue.NEW7080.name} differs from the group means in "
        f"{difference}. Please report this sentence to the package's maintainers."
    ]


def _with_age(men: pd.DataFrame, census: int) -> pd.DataFrame:
    return men.assign(age=census - men["yob"] - (men["qob"] - 1) / 4)


def _born_from(first_year: int, people: pd.DataFrame | None) -> pd.DataFrame | None:
    if people is None:
        return None
    year = people["yob"].where(people["yob"] >= 1900, people["yob"] + 1900)  # 1980 has two digits
    cohort = people.assign(yob=year)[year.between(first_year, first_year + 9)]
    return cohort if len(cohort) else None


def _read_original(path: Path) -> pd.DataFrame:
    present = {name.lower(): name for name in column_names(path)}
    found = {}
    for variable, names in (ORIGINAL | REGIONS).items():
        found[variable] = next((present[n.lower()] for n in names if n.lower() in present), "")
        if not found[variable]:
            raise InputError(
                f"{path} has no column {names[0]!r} or {names[1]!r}. Replace it with the "
                "archive's file, or delete it so that it is downloaded."
            )
    people = _read_as(path, found).astype(float)
    codes = people[list(REGIONS)].to_numpy() @ 2.0 ** np.arange(len(REGIONS))
    divisions = {0.0: "Pacific"} | {2.0**place: name for place, name in enumerate(REGIONS)}
    return people.assign(region=pd.Categorical(codes).rename_categories(divisions))[VARIABLES]


def _read_copy(path: Path, renamed: dict[str, str]) -> pd.DataFrame:
    people = _read_as(path, {variable: renamed.get(variable, variable) for variable in VARIABLES})
    for name in ("yob", "qob"):  # R factors, with labels such as "1929" or "Q1"
        people[name] = people[name].astype("category").map(_number).astype(float)
    region = people.pop("region").astype("category").cat.rename_categories(_DIVISIONS)
    return people.astype(float).assign(region=region)


def _read_as(path: Path, names: dict[str, str]) -> pd.DataFrame:
    return read(path, list(names.values())).set_axis(list(names), axis="columns")


def _number(label: object) -> float:
    return float(str(label).removeprefix("Q"))


if __name__ == "__main__":
    from replication.cli import run_study

    run_study("angrist_krueger")
