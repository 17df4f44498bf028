"""The Angrist and Krueger cohorts by year and quarter of birth, in place of their microdata.

`group_means.csv` has 40 groups for each cohort: the number of men, the means and standard
deviations of schooling and log wage, and their covariance (all with the divisor n − 1).

- The rows for 1920-39 are computed from the microdata by `python -m tests.write_group_means`.
- The rows for 1940-49 lack the wage's standard deviation and the covariance. Their counts and means
  are from the GitHub repository SAI-living/living-compulsory-schooling, and the standard deviations
  of schooling are from a Stata log in winsup/angrist_krueger_1991.

If every covariate and instrument is constant within a group, then 2SLS, its variances, J and F
depend on schooling and wage only through these figures.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path(__file__).with_name("group_means.csv")
GROUP = ["yob", "qob"]

#: A file agrees with the table to within this. Single precision moves a mean by less than 1e-6,
#: and a year of schooling more for one man moves it by over 5e-5.
_AGREEMENT = 1e-5
#: The variable that each figure describes.
_DESCRIBES = {
    "mean_educ": "years of education",
    "sd_educ": "years of education",
    "mean_lwage": "log weekly wage",
    "sd_lwage": "log weekly wage",
}


def stored(first_year: int) -> pd.DataFrame:
    """The 40 groups of the cohort that was born in the ten years from `first_year`."""
    table = pd.read_csv(FILE, index_col=GROUP)
    return table.loc[first_year : first_year + 9]


def summarise(men: pd.DataFrame) -> pd.DataFrame:
    """The table's figures, from microdata. A missing value makes its group's figures missing."""
    figures = {}
    for (year, quarter), group in men.groupby(GROUP, dropna=False):
        values = group[["educ", "lwage"]].to_numpy(float)
        deviations = values - values.mean(axis=0)
        covariance = deviations.T @ deviations / max(len(group) - 1, 1)
        spreads = np.sqrt(covariance.diagonal())
        figures[year, quarter] = [len(group), *values.mean(axis=0), *spreads, covariance[0, 1]]
    columns = ["n", "mean_educ", "mean_lwage", "sd_educ", "sd_lwage", "covariance"]
    return pd.DataFrame(figures.values(), pd.MultiIndex.from_tuples(figures, names=GROUP), columns)


def has_covariances(groups: pd.DataFrame) -> bool:
    """Whether the groups determine C, MR and J, and not just the estimate and F."""
    return bool(groups.notna().all(axis=None))


def equivalent_rows(groups: pd.DataFrame) -> pd.DataFrame:
    """Five rows a group, which have the group's figures when each counts `men` times.

    Four men stand at the mean plus or minus each column of a square root of the covariance matrix,
    and all the others stand at the mean. Without `has_covariances`, wages stay at their means, and
    only statistics that do not depend on the spread of wages may be taken from these rows.
    """
    slope = (groups["covariance"] / groups["sd_educ"]).fillna(0)
    rest = ((groups["sd_lwage"] ** 2 - slope**2) ** 0.5).fillna(0)
    reach = ((groups["n"] - 1) / 2) ** 0.5
    rows = [
        pd.DataFrame(
            {
                "educ": groups["mean_educ"] + reach * first * groups["sd_educ"],
                "lwage": groups["mean_lwage"] + reach * (first * slope + second * rest),
                "men": 1 if first or second else groups["n"] - 4,
            }
        )
        for first, second in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    ]
    return pd.concat(rows).reset_index()


def disagreement(men: pd.DataFrame, first_year: int) -> str | None:
    """Which variables of a cohort's microdata differ from the table, each with one example."""
    expected = stored(first_year)
    found = summarise(men).reindex(expected.index).fillna({"n": 0})
    differs = ~((found - expected).abs() <= _AGREEMENT) & expected.notna()

    def example(variable: str, figure: str) -> str:
        year, quarter = group = differs[figure].idxmax()
        return (
            f"{variable} ({figure} is {found.at[group, figure]:.7g} for men born in quarter "
            f"{quarter} of {year}, where {expected.at[group, figure]:.7g} is expected)"
        )

    if differs["n"].any():  # then every other figure differs too
        return example("year or quarter of birth", "n")
    variables: dict[str, str] = {}
    for figure, variable in _DESCRIBES.items():
        if differs[figure].any():
            variables.setdefault(variable, example(variable, figure))
    if not variables and differs["covariance"].any():
        return example("the pairing of education with wage", "covariance")
    return " and ".join(variables.values()) or None


def rewrite(cohorts: list[pd.DataFrame]) -> None:
    """Compute the table's rows for these cohorts' microdata, and keep its other rows."""
    table = pd.read_csv(FILE, index_col=GROUP, dtype=str).rename(index=int)
    computed = pd.concat(map(summarise, cohorts)).rename(index=int).map("{:.15g}".format)
    table = pd.concat([computed, table.drop(computed.index, errors="ignore")])
    table.sort_index().to_csv(FILE, lineterminator="\n")
