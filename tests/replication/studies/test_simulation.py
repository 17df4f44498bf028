import numpy as np
import pytest

from mr2sls import InputError, tsls
from replication.studies import angrist_evans
from replication.studies.simulation import OUTCOMES, simulate
from replication.studies.study import Settings
from replication.studies.subsamples import Population
from tests.support import close, made_up


@pytest.fixture(scope="module")
def population():
    """One draw of 500 rows in twelve has no rare row."""
    data = made_up(4000).assign(rare=lambda f: f.index < 19)
    return Population.of("x + [d ~ z1 + rare]", ["y"], data)


def test_the_seed_decides_the_draws_and_the_workers_do_not(population):
    one, three, other = (
        simulate(population, 500, Settings(seed, 130, workers))
        for seed, workers in [(1, 1), (1, 3), (2, 1)]
    )
    assert np.array_equal(one[0], three[0]) and one[1] == three[1]
    assert len(np.unique([one[0][:, 0, 0], other[0][:, 0, 0]])) == 260


def test_degenerate_draws_are_drawn_again_and_counted(population):
    fits, redrawn = simulate(population, 500, Settings(1, 600, 1))
    assert fits.shape == (600, 1, 5) and np.isfinite(fits).all()
    assert 25 < redrawn < 80  # 52 are expected


def test_draws_are_without_replacement(population):
    fits, _ = simulate(population, 4000, Settings(1, 2, 1))
    close(fits[0], fits[1])
    with pytest.raises(InputError, match="fewer than 4,001 rows"):
        simulate(population, 4001, Settings(1, 2, 1))


def test_a_real_draw_gives_what_tsls_gives(real_store):
    mothers, model = (
        angrist_evans.load(real_store).samples["mothers"],
        angrist_evans.THREE_INSTRUMENTS,
    )
    rows = np.random.default_rng(0).choice(len(mothers), 1000, replace=False)
    fits = Population.of(model, list(OUTCOMES.values()), mothers).fit(rows[None])[0]
    for ours, outcome in zip(fits, OUTCOMES.values(), strict=True):
        fit = tsls(f"{outcome} ~ {model}", mothers.iloc[rows])
        errors = [fit.conventional_std_errors.iloc[-1], fit.std_errors.iloc[-1]]
        expected = [fit.params.iloc[-1], *errors, fit.one_step_j.pval, fit.first_stage_f.iloc[0]]
        np.testing.assert_allclose(ours, expected, 1e-9)
