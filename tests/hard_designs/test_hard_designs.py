"""Hard designs give a dense fit's answer with every solver, in a bounded number of steps.

HARD_DESIGNS=2000:3000 in the environment runs those seeds in place of the usual ones.
"""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from mr2sls import tsls
from tests.hard_designs.designs import COVARIATES, FORMULA, INSTRUMENTS, draw
from tests.hard_designs.exact import Exact
from tests.support import HARD, close

SEEDS = range(*map(int, os.environ.get("HARD_DESIGNS", "0:40").split(":")))

#: These settings make a small design take each of the ways that a large one can.
ITERATE = {"absorb._MOST_LEVELS_SOLVED_DIRECTLY": 0}
SOLVERS = {
    "direct": {},
    "conjugate gradients": ITERATE | {"schur._DEAR_PRODUCT": -1, "iteration.MOST_STEPS": 1500},
    "band": ITERATE | {"iteration._SLOW": 0, "iteration.MOST_STEPS": 60},
    "any factor": ITERATE | {"iteration._STEPS_BEFORE_ANY_FACTOR": 0, "iteration.MOST_STEPS": 60},
}


def with_each_solver(design, work):
    for name, settings in SOLVERS.items():
        with pytest.MonkeyPatch.context() as patch:
            for setting, value in settings.items():
                patch.setattr(f"mr2sls.engine.effects.{setting}", value)
            print(f"{design.recipe}; solver: {name}")
            yield work()


def same_rank(fit, plain, rank):
    """Stata's factor shows the rank. With three large effects, a note may call it a bound."""
    k, ratio = len(fit.params), fit.cov.iloc[-1, -1] / plain.cov.iloc[-1, -1]
    counted = fit.nobs - k - k / (ratio - 1)
    if "upper bound" in " ".join(fit.notes):
        assert len(fit.absorbed) > 2 and round(counted) >= rank
    else:
        assert counted == pytest.approx(rank, abs=1e-3)


def same_fit(design, params, residuals, rank):
    def both():
        options = design.options
        return [tsls(FORMULA, design.data, small_sample=flag, **options) for flag in (True, False)]

    terms = design.data[["y", *COVARIATES, "d"]].abs() * np.abs([1, *params])
    for fit, plain in with_each_solver(design, both):
        assert (np.abs(fit.params - params) <= HARD * (np.abs(params) + fit.std_errors)).all()
        assert np.abs(fit.residuals() - residuals).max() <= HARD * terms.to_numpy().max()
        same_rank(fit, plain, rank)


@pytest.mark.parametrize("seed", SEEDS)
def test_coefficients_rank_and_residuals(seed):
    exact = Exact(design := draw(seed, levels=18))
    same_fit(design, exact.params, exact.residuals, exact.rank)


@pytest.mark.parametrize("seed", SEEDS)
def test_longer_chains_and_trees(seed):
    design = draw(seed, levels=120, even=True, counts=[2, 3, 3, 4, 4])
    root = np.sqrt(design.data[["w"]].to_numpy())
    dummies = np.hstack([pd.get_dummies(design.data[name]) for name in design.effects])
    basis = linalg.orth(dummies * root, 1e-10)
    swept = design.data[["y", *COVARIATES, "d", *INSTRUMENTS]] * root
    swept -= basis @ (basis.T @ swept.to_numpy())
    z, x = linalg.orth(swept[COVARIATES + INSTRUMENTS]), swept[[*COVARIATES, "d"]].to_numpy()
    params = np.linalg.lstsq(z.T @ x, z.T @ swept["y"])[0]
    same_fit(design, params, (swept["y"] - x @ params) / root[:, 0], basis.shape[1])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_jackknife(seed):
    cluster = "g" if seed % 5 else None
    design = draw(seed, levels=12 if cluster else 7)
    parts = design.data["g"].to_numpy() if cluster else np.arange(len(design.data))
    estimates, errors, df = Exact(design).jackknife(parts)
    print(design.recipe)
    found = tsls(FORMULA, design.data, cluster, **design.options).jackknife()
    assert np.array_equal(found.leave_out.isna(), np.isnan(estimates))
    kept = ~np.isnan(errors)
    assert np.array_equal(found.std_errors.notna(), kept)
    scale = errors + np.abs(estimates - found.params.to_numpy())
    assert ((found.leave_out - estimates).abs() <= HARD * scale).loc[:, kept].all(axis=None)
    for ours, theirs in (found.std_errors, errors), (found.df, df):
        if kept.any():
            close(ours[kept] / theirs[kept], np.ones(kept.sum()), HARD)
