"""Reference values and their data, which are read in place and never committed."""

from functools import cache

import pandas as pd
import pytest
from linearmodels.datasets import card

from replication.data import catalogue
from replication.files import read_table
from replication.studies import thornton
from tests.support import ROOT

FOLDER = ROOT.parent / "shared"


@cache
def read(name):
    return pd.read_csv(FOLDER / name)


def listed(folder, by, wanted=lambda rows: True):
    """A test case for each group of rows in a folder's values.csv, or one that skips."""
    path = FOLDER / folder / "values.csv"
    if not path.exists():
        reason = f"../shared/{folder}/values.csv is absent; it is not distributed with the package"
        return [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
    groups = pd.read_csv(path, dtype=str, keep_default_na=False).groupby(by, sort=False)
    return [pytest.param(rows, id=name) for name, rows in groups if wanted(rows)]


def method_cases(estimators):
    return listed("methods", "case", lambda rows: rows.estimator.iloc[0] in estimators)


@cache
def _census(path):
    names = {"education": "educ", "division": "region"}
    columns = ["lwage", "yob", "qob", "black", "married", "smsa", "sob", *names]
    men = read_table(path, columns).rename(columns=names)
    men["qob"], men["yob"] = men["qob"].astype(str).str[1].astype(int), men["yob"].astype(int)
    return men.assign(age=1980 - men.yob - (men.qob - 1) / 4)


def _data(name, request):
    if name in ("card", "patents"):
        return card.load() if name == "card" else read("methods/data/patents.csv.gz")
    store = request.getfixturevalue("real_store")
    if name == "villagers":
        people = thornton.load(store).samples["people"]
        return people.assign(age2=people.age**2)
    return _census(store.first(catalogue.AK80).path)


def run_method_case(estimator, rows, request, **options):
    """Fit one case of methods/values.csv, and hold each of its rows to its digits."""
    case = rows.iloc[0]
    options |= {"absorb": case.absorb.split(), "cluster": case.cluster.split()}
    options |= {name: case[name] or None for name in ("weights", "subset")}
    fit = estimator(case.formula, _data(case.data, request), **options)
    for row in rows.itertuples():
        found = _statistic(fit, row.statistic, row.term)
        tolerance = 10.0 ** -int(row.digits)
        assert found == pytest.approx(float(row.value), rel=tolerance, abs=0), row.statistic


def _statistic(fit, statistic, term):
    if statistic == "nobs":
        return fit.nobs
    if statistic.startswith("set_"):  # for two rays, the lower end is listed above the upper
        pieces = fit.weak_instrument_set()
        return pieces[-1][0] if statistic == "set_lower" else pieces[0][1]
    names = {"coef": "params", "se": "std_errors", "conventional_se": "conventional_std_errors"}
    return getattr(fit, names[statistic])[term]
