from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsmr

from mr2sls import InputError, tsls
from mr2sls.engine.effects.iteration import IterativeSolver
from tests.support import (
    DERIVATIVE,
    FORMULA,
    arrays,
    close,
    jackknife_errors,
    made_up,
    same_fit,
    weighted_gmm,
)


@pytest.fixture(params=["direct", "iterative", "banded"])
def solver(request, monkeypatch):
    if request.param != "direct":
        monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    if request.param == "iterative":
        monkeypatch.setattr("mr2sls.engine.effects.absorb._MANY_LINKS", 0)
        monkeypatch.setattr("mr2sls.engine.effects.schur._DEAR_PRODUCT", -1)
        monkeypatch.setattr("mr2sls.design.blocks.row_parts._ENTRIES_FOR_A_THREAD", 50)
    if request.param == "banded":
        monkeypatch.setattr("mr2sls.engine.effects.iteration._SLOW", 1e-9)
        monkeypatch.setattr("mr2sls.engine.effects.iteration.MOST_STEPS", 6)
    return request.param


@pytest.mark.parametrize("cluster", [None, "g", ["g", "h"]])
@pytest.mark.parametrize(
    "effects",
    [["g"], ["g", "h"], ["kind", "g", "year"], ["g", "coarse"], ["g", "island"], ["lone", "kind"]],
)
def test_absorbing_gives_what_dummies_give(data, solver, effects, cluster):
    data = data.assign(
        coarse=data.g // 4,  # nested in g
        island=data.g // 20 * 10 + data.year,  # two sets of levels that share no row
        lone=np.where(data.index > 5, data.g, data.index + 100),  # single rows
    )
    options = {"cluster": cluster, "weights": "w", "small_sample": not cluster}
    model = "x + [d ~ z1 + z2 + C(h % 3):z3]"
    fit = tsls(f"y ~ {model}", data, absorb=effects, keep_singletons=True, **options)
    dummies = tsls(f"y ~ {' + '.join(f'C({e})' for e in effects)} + {model}", data, **options)
    terms = ["x", "d"]
    assert list(fit.params.index) == terms
    close(fit.params, dummies.params[terms])
    close(fit.cov, dummies.cov.loc[terms, terms])
    close(fit.conventional_cov, dummies.conventional_cov.loc[terms, terms])
    left = 1 if cluster else 1 - (len(dummies.params) - 2) / len(data)
    np.testing.assert_allclose(fit.first_stage_f, left * dummies.first_stage_f, 1e-8)
    if not cluster:
        close(fit.cragg_donald, dummies.cragg_donald)


def test_mr_with_absorbed_effects_is_the_derivative(data):
    y, x, z = arrays(data)
    dummies = pd.get_dummies(data[["kind", "h"]].astype(str), drop_first=True).to_numpy(float)
    x, z = np.hstack([x, dummies]), np.hstack([z, dummies])
    expected = jackknife_errors(
        lambda w: weighted_gmm(y, x, z, w)[1:3], data.w.to_numpy(), [data.g]
    )
    fit = tsls(FORMULA, data, "g", weights="w", absorb=["kind", "h"], small_sample=False)
    close(fit.std_errors, expected, DERIVATIVE)


def test_hansens_j_is_that_of_the_dummies_less_their_share(data):
    dummies = tsls("y ~ x + C(year) + [d ~ z1 + z2 + z3]", data)
    close(tsls(FORMULA, data, absorb="year").hansen_j.stat, dummies.hansen_j.stat * 234 / 240)


def test_what_the_effects_explain_is_dropped(data, solver):
    data = data.assign(level=np.sqrt(data.g) + np.log(data.year), judge=data.g * 2 + data.index % 2)
    data["d"] += 5 * (data.judge % 2)
    fit = tsls("y ~ x + level + [d ~ C(judge)]", data, absorb=["g", "year"], small_sample=True)
    dummies = tsls("y ~ x + C(g) + C(year) + [d ~ C(judge)]", data, small_sample=True)
    assert fit.dropped_covariates == ("level",)
    assert fit.hansen_j.df == dummies.hansen_j.df
    close(fit.std_errors, dummies.std_errors[["x", "d"]])
    with pytest.raises(InputError, match=r"'level' is constant, or collinear"):
        tsls("y ~ [level ~ z1]", data, absorb=["g", "year"])


def test_three_effects_with_a_hidden_dependence(data, solver):
    data = data.assign(period=data.index % 5, cohort=data.year - data.index % 5)
    effects = ["year", "period", "cohort"]
    fit = tsls(FORMULA, data, absorb=effects, small_sample=True)
    formula = "y ~ x + C(year) + C(period) + C(cohort) + [d ~ z1 + z2 + z3]"
    dummies = tsls(formula, data, small_sample=True)
    left = len(data) - len(dummies.params)
    surplus = solver != "direct"  # it misses that cohort is year less period
    close(fit.std_errors, dummies.std_errors[["x", "d"]] * np.sqrt(left / (left - surplus)))
    assert ("upper bound" in " ".join(fit.notes)) == surplus


def test_a_solver_that_does_not_converge_is_an_error(data, monkeypatch):
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    monkeypatch.setattr("mr2sls.engine.effects.iteration.MOST_STEPS", 2)
    with pytest.raises(InputError, match="thinly connected"):
        tsls(FORMULA, data, absorb=["g", "h"])


def test_interactions_are_coded_as_they_are_after_dummies(data):
    model = "kind:C(x > 0) + [kind:C(t) ~ kind:z1]"
    fit, dummies = tsls(f"y ~ {model}", data, absorb="kind"), tsls(f"y ~ kind + {model}", data)
    assert list(fit.params.index) == list(dummies.params.index[3:])
    close(fit.params, dummies.params.iloc[3:])


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("moves", [0.02, 0.3, 1])
def test_workers_and_firms_in_many_components(monkeypatch, moves, spread):
    """Moves are to a nearby firm, and weights span up to eight orders of magnitude."""
    rng, data = np.random.default_rng(0), made_up(3000)
    worker = np.arange(3000) // 6
    firm = worker // 4 + (rng.random(3000) < moves) * rng.integers(1, 3, 3000)
    data = data.assign(worker=worker, firm=firm, w=np.exp(spread * rng.normal(size=128))[firm])
    options = {"absorb": ["firm", "worker"], "weights": "w", "small_sample": True}
    direct = tsls(FORMULA, data, **options)
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    same_fit(tsls(FORMULA, data, **options), direct)


@pytest.mark.parametrize("with_years", [False, True])
def test_a_long_chain_of_effects_takes_few_steps(monkeypatch, with_years):
    """Within a chain, the effects leave just the differences between rows that share both."""
    monkeypatch.setattr("mr2sls.engine.effects.iteration.MOST_STEPS", 20)
    data = made_up(20_000).assign(
        a=lambda data: data.index // 5, b=lambda data: (data.index + 2) // 5
    )
    data = data.assign(b=np.random.default_rng(0).permutation(4001)[data.b]).sample(
        frac=1, random_state=0
    )
    years = ["year"] * with_years
    fit = tsls(FORMULA, data, absorb=["b", *years, "a"], weights="w")
    same_fit(fit, tsls(FORMULA, data, absorb=["a^b", *years], weights="w"))


def steps_at_most(monkeypatch, count):
    monkeypatch.setattr("mr2sls.engine.effects.iteration.MOST_STEPS", count)


def swept_by_lsmr(data, effects):
    rows = np.arange(len(data))
    dummies = sparse.hstack([sparse.csr_array((1.0 + 0 * rows, (rows, data[e]))) for e in effects])
    limits = {"atol": 1e-14, "btol": 1e-14, "conlim": 0, "maxiter": 50_000}
    return data[["y", "x", "d", "z1", "z2", "z3"]].apply(
        lambda v: v - dummies @ lsmr(dummies, v.to_numpy(), **limits)[0]
    )


def test_collinear_dummies_that_remain_do_not_stall_the_factor(monkeypatch):
    steps_at_most(monkeypatch, 20)
    row = np.arange(12_000)
    data = made_up(len(row)).assign(a=row // 6, b=(row + 2) // 6, c=(row + 4) // 7)
    expected = tsls("y ~ 0 + x + [d ~ z1 + z2 + z3]", swept_by_lsmr(data, "abc"))
    close(tsls(FORMULA, data, absorb=[*"abc"]).params, expected.params)


def test_a_large_tree_takes_few_steps(monkeypatch):
    """No order makes it a narrow band. Its effects span just the dummies of their cells."""
    steps_at_most(monkeypatch, 160)
    child = np.arange(1, 8000)
    parent = (child * np.random.default_rng(0).random(len(child)) ** 0.05).astype(int)
    data = made_up(4 * len(child)).assign(
        a=np.repeat(child, 4), b=np.column_stack([child, child, parent, parent]).ravel()
    )
    monkeypatch.setattr("mr2sls.engine.effects.sparse_factor._QUICK_LIMITS", (0, 0))
    same_fit(tsls(FORMULA, data, absorb=["a", "b"]), tsls(FORMULA, data, absorb="a^b"))


@pytest.mark.parametrize("fault", [np.nan, 0, -1e3])
def test_a_wrong_factor_is_noticed_and_dropped(data, monkeypatch, fault):
    expected, used = tsls(FORMULA, data, absorb=["g", "h"]), []
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    monkeypatch.setattr("mr2sls.engine.effects.iteration._SLOW", 1e-9)
    monkeypatch.setattr(
        "mr2sls.engine.effects.iteration.factorised",
        lambda *_: lambda columns: used.append(1) or fault * columns,
    )
    same_fit(tsls(FORMULA, data, absorb=["g", "h"]), expected)
    assert len(used) == 1


def test_a_system_without_a_solution_stops_at_once_and_blames_rounding():
    matrix = sparse.csr_array([[0.5, -0.5], [-0.5, 0.5]])
    system = SimpleNamespace(
        n_entries=4, times=matrix.dot, preconditioner=lambda: np.copy, formed=lambda: matrix
    )
    with pytest.raises(InputError, match=r"Rounding errors .* stays at 1e-06"):
        IterativeSolver(system, False).solve(np.array([[1], [1.5e-6 - 1]]), np.ones(1), 2000)


def test_a_hopelessly_slow_solve_stops_early():
    """Eigenvalues that are spread over 24 orders of magnitude, and no factor."""
    values, products = np.logspace(-24, 0, 3000)[:, None], []
    system = SimpleNamespace(
        times=lambda columns: products.append(1) or values * columns,
        preconditioner=lambda: np.copy,
        formed=lambda: None,
    )
    with pytest.raises(InputError, match="almost stopped falling"):
        IterativeSolver(system, False).solve(values**0.02 / 40, np.ones(1))
    assert len(products) < 10_000
