"""Stata's own results, and reference values for GMM and LIML, on public data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from mr2sls import efficient_gmm, liml, tsls, ujive
from tests.references import listed, method_cases, read, run_method_case
from tests.support import STATA

ESTIMATORS = {
    "2sls": tsls,
    "liml": liml,
    "fuller1": partial(liml, fuller=1),
    "gmm2s": efficient_gmm,
    "igmm": partial(efficient_gmm, iterate=True),
}
CHI_SQUARED = {"sargan", "hansen_j", "anderson_rubin_chi2", "kleibergen_paap_lm", "endogeneity_c"}


def fitted(run, data):
    covariates, endogenous, instruments = (
        " + ".join(run[part].split()) for part in ("covariates", "endogenous", "instruments")
    )
    right = " + ".join(filter(None, [run.constant, covariates, f"[{endogenous} ~ {instruments}]"]))
    options = {
        "frequency" if run.weight_kind == "fweight" else "weights": run.weights,
        "cluster": run.cluster.split(),
        "absorb": run.absorb.split(),
        "subset": run.subset,
        "time": run.time,
        "bandwidth": run.bandwidth and int(run.bandwidth),
        "homoskedastic": run.errors == "homoskedastic",
    }
    given = {name: value for name, value in options.items() if value}
    small = run.small == "1"
    return ESTIMATORS[run.estimator](f"{run.outcome} ~ {right}", data, small_sample=small, **given)


def ours(fit, table, statistic, term):
    stage, _, what = statistic.rpartition("_")
    if what not in ("coef", "se"):
        return table[statistic, term]
    if stage == "first_stage":
        name, term = term.split(":")
        fit = fit.first_stage(name)
    elif stage == "reduced_form":
        fit = fit.reduced_form()
    column = fit.params if what == "coef" else fit.conventional_std_errors
    return column["Intercept" if term == "_cons" else term]


def share_left_by_effects(run, data, fit):
    """(n − a)/n, by which our χ² statistics depart from Stata's without clusters."""
    if not run.absorb or run.cluster:
        return 1
    dummies = pd.get_dummies(data.loc[fit.residuals().index, run.absorb.split()].astype(str))
    dummies = dummies.to_numpy(float)
    return 1 - np.linalg.matrix_rank(dummies.T @ dummies, hermitian=True) / fit.nobs


@pytest.mark.parametrize("rows", listed("stata", "run"))
def test_statas_results(rows):
    run = rows.iloc[0]
    data = read(f"stata/data/{run.data}")
    fit = fitted(run, data)
    table = fit.diagnostics().set_index(["statistic", "term"])["value"]
    share = share_left_by_effects(run, data, fit)
    for row in rows.itertuples():
        expected = float(row.value) * (share if row.statistic in CHI_SQUARED else 1)
        found = ours(fit, table, row.statistic, row.term)
        assert found == pytest.approx(expected, rel=STATA, abs=0), (row.statistic, row.term)


@pytest.mark.slow
@pytest.mark.parametrize("rows", method_cases(ESTIMATORS))
def test_gmm_and_liml_with_mr(rows, request):
    run_method_case(ESTIMATORS[rows.estimator.iloc[0]], rows, request, small_sample=False)


@pytest.mark.slow
@pytest.mark.parametrize("rows", method_cases(["ujive"]))
def test_ujive(rows, request):
    run_method_case(ujive, rows, request)
