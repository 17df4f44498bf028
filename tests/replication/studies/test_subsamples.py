import numpy as np

from mr2sls import tsls
from replication.studies.subsamples import Population
from tests.support import close, made_up

MODEL = "x + kind + [d ~ z1 + z2 + rare]"


def test_a_draw_gives_what_tsls_gives():
    data = made_up(2000).assign(rare=lambda f: f.index < 100)
    rows = np.array([np.arange(0, 1500, 5), np.arange(200, 500), np.arange(50, 1850, 6)])
    fits = Population.of(MODEL, ["y", "w"], data).fit(rows)
    assert np.isnan(fits[1]).all(), "the second draw has no rare row"
    for draw in (0, 2):
        for position, outcome in enumerate(["y", "w"]):
            fit = tsls(f"{outcome} ~ {MODEL}", data.iloc[rows[draw]])
            expected = [fit.params["d"], fit.conventional_std_errors["d"], fit.std_errors["d"]]
            expected += [fit.one_step_j.pval, fit.first_stage_f["d"]]
            for ours, theirs in zip(fits[draw, position], expected, strict=True):
                close(ours, theirs)


def test_draws_that_are_all_degenerate_give_nan():
    data = made_up(2000).assign(rare=lambda f: f.index < 100)
    fits = Population.of(MODEL, ["y"], data).fit(np.arange(200, 800).reshape(2, -1))
    assert fits.shape == (2, 1, 5) and np.isnan(fits).all()
