"""In a chain, two effects span exactly the dummies of their cells, which need no solver."""

import dask.dataframe as dd
import numpy as np
import pytest

from mr2sls import InputError, bootstrap, efficient_gmm, liml, tsls
from mr2sls.engine.effects import graded_effects, uneven_weights
from tests.support import FORMULA, HARD, close, made_up

BOTH, CELLS = ({"absorb": absorb, "keep_singletons": True} for absorb in (["a", "b"], "cell"))


@pytest.fixture
def chain():
    row = np.arange(1000)
    data = made_up(1000).assign(a=row // 10, b=(row + 5) // 10, cell=row // 5)
    noise = np.random.default_rng(0).uniform(0.5, 2, 1000)
    data["w"] = noise * np.where(row // 5 % 3, 1e8, 1e-8)
    return data.assign(count=np.where(row // 5 % 3, 10**11, 1))


def same(found, expected):
    for name in ("params", "std_errors", "conventional_std_errors"):
        close(getattr(found, name), getattr(expected, name), HARD)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [(tsls, {"weights": "w"}), (liml, {"weights": "w"}), (efficient_gmm, {"frequency": "count"})],
)
def test_light_rows_keep_their_links_and_their_residuals(chain, estimator, options):
    both, cells = (estimator(FORMULA, chain, **options, **way) for way in (BOTH, CELLS))
    same(both, cells)
    close(both.residuals(), cells.residuals(), HARD)


def test_streamed_data_give_the_same_fit(chain, tmp_path):
    chain.to_parquet(path := tmp_path / "a.parquet", row_group_size=130)
    for data in (path, dd.from_pandas(chain, npartitions=7)):
        same(tsls(FORMULA, data, weights="w", **BOTH), tsls(FORMULA, chain, weights="w", **CELLS))


def test_the_bootstrap_makes_the_same_draws(chain):
    both, cells = (
        bootstrap(FORMULA, chain, cluster="g", weights="w", replications=20, seed=1, **way)
        for way in (BOTH, CELLS)
    )
    close(both.draws, cells.draws, HARD)


def test_the_rank_of_effects_that_are_not_nested_does_not_depend_on_the_weights(chain):
    def factor(weights):
        options = {"weights": weights, "absorb": ["a", "b", "g"], "keep_singletons": True}
        small, plain = (tsls(FORMULA, chain, "g", small_sample=s, **options) for s in (True, False))
        return small.cov / plain.cov

    close(factor("w"), factor(None))


def test_ordinary_survey_weights_keep_the_quick_solver(monkeypatch):
    monkeypatch.setattr(uneven_weights, "GradedEffects", None)
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    rng, data = np.random.default_rng(0), made_up(20_000)
    data = data.assign(a=data.index // 8, b=rng.integers(300, size=len(data)))
    data["w"] = rng.lognormal(0, 2, len(data))
    assert data.w.max() > 1e6 * data.w.min()
    assert tsls(FORMULA, data, weights="w", absorb=["a", "b"]).nobs == len(data)


def test_weights_that_no_solver_can_take_are_named(chain, monkeypatch):
    monkeypatch.setattr(graded_effects, "_MOST_WORK", 0)
    monkeypatch.setattr(graded_effects, "_MOST_WORK_PER_CELL", 0)
    with pytest.raises(InputError, match=r"weights range from 5.*e-09 to 2e\+08.* Trim"):
        tsls(FORMULA, chain, weights="w", **BOTH)
