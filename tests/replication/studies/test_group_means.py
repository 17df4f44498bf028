"""The table of group means, and that it stands in exactly for the microdata."""

import numpy as np
import pandas as pd
import pytest

from mr2sls import tsls
from replication.studies import angrist_krueger, group_means
from tests.support import close, same_fit


@pytest.fixture
def men():
    """Skewed, heteroskedastic, and with a return to schooling that differs by quarter."""
    rng = np.random.default_rng(0)
    yob, qob = rng.integers(1930, 1940, 4000), rng.integers(1, 5, 4000)
    educ = 8 + qob + rng.poisson(3, 4000)
    lwage = 0.05 * qob * educ + rng.exponential(qob)
    return pd.DataFrame({"yob": yob, "qob": qob, "educ": educ, "lwage": lwage})


def fit(column, rows, **options):
    aged = rows.assign(age=1980 - rows.yob - (rows.qob - 1) / 4)
    return tsls(angrist_krueger.SPECIFICATIONS[column], aged, **options)


@pytest.mark.parametrize("column", angrist_krueger.BY_GROUP)
def test_five_rows_a_group_give_the_fit_of_the_microdata(men, column):
    rows = group_means.equivalent_rows(group_means.summarise(men))
    assert len(rows) == 200
    same_fit(fit(column, rows, frequency="men"), fit(column, men))


@pytest.mark.parametrize("column", angrist_krueger.BY_GROUP)
def test_the_estimate_and_f_need_no_covariance_of_the_wage(men, column):
    groups = group_means.summarise(men).assign(sd_lwage=np.nan, covariance=np.nan)
    ours, whole = (
        fit(column, group_means.equivalent_rows(groups), frequency="men"),
        fit(column, men),
    )
    close(ours.params, whole.params)
    close(ours.first_stage_f, whole.first_stage_f)
    assert ours.one_step_j.df == whole.one_step_j.df and not group_means.has_covariances(groups)


def test_the_table_holds_120_large_groups():
    table = pd.read_csv(group_means.FILE)
    assert len(table) == len(table.groupby(["yob", "qob"])) == 120 and table.n.min() > 5000
    assert (table.covariance.isna() == (table.yob >= 1940)).all()


def test_the_table_is_that_of_the_microdata(real_store):
    for cohort, sample in angrist_krueger.load(real_store).samples.items():
        groups = sample.groupby(["yob", "qob"])[["educ", "lwage"]]
        covariance = groups.cov()["lwage"].xs("educ", level=2)
        expected = pd.concat([groups.size(), groups.mean(), groups.std(), covariance], axis=1)
        for ours, theirs in zip(
            group_means.stored(int(cohort[:4])).T.values, expected.T.values, strict=True
        ):
            close(ours, theirs, 1e-12)


def test_the_numbers_from_group_means_are_those_from_the_microdata(real_store):
    whole = angrist_krueger.estimate(angrist_krueger.load(real_store).samples, None).values
    grouped = angrist_krueger.estimate({}, None).values
    assert len([key for key in grouped if key.panel != "1940-49"]) == 38
    assert grouped == pytest.approx({key: whole[key] for key in grouped}, rel=1e-9, abs=0)


def one_more(men, name):
    return men.assign(**{name: men[name] + (men.index == 7)})


@pytest.mark.parametrize(
    ("change", "variables"),
    [
        (lambda men: men.astype("float32"), []),
        (lambda men: one_more(men, "educ"), ["years of education"]),
        (lambda men: one_more(men, "lwage"), ["log weekly wage"]),
        (lambda men: men.assign(lwage=men.lwage.mask(men.index == 7)), ["log weekly wage"]),
        (lambda men: men.assign(educ=men.lwage, lwage=men.educ), ["education", "wage"]),
        (lambda men: men.assign(qob=men.qob - 1), ["quarter of birth"]),
        (lambda men: men[1:], ["quarter of birth"]),
        (
            lambda men: men.assign(educ=men.groupby(["yob", "qob"]).educ.transform(np.sort)),
            ["pair"],
        ),
    ],
)
def test_a_difference_is_traced_to_its_variable(men, change, variables, monkeypatch):
    monkeypatch.setattr(group_means, "stored", lambda _: group_means.summarise(men))
    said = group_means.disagreement(change(men), 1930) or ""
    assert said.count("is expected") == len(variables) and all(v in said for v in variables)
