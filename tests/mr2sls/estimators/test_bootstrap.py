import numpy as np
import pandas as pd
import pytest

from mr2sls import EstimationWarning, InputError, bootstrap, tsls
from tests.support import FORMULA, close


def t_statistics(draw, whole):
    return (draw.params - whole.params) / draw.std_errors


def test_a_draw_is_tsls_on_resampled_rows(data):
    data.loc[:4, "x"] = np.nan
    result = bootstrap(FORMULA, data, weights="w", replications=3, seed=5)
    whole, rng = tsls(FORMULA, data, weights="w"), np.random.default_rng(5)
    close(result.fit.cov, whole.cov)
    for number in range(3):
        draw = tsls(FORMULA, data.dropna().iloc[rng.integers(235, size=235)], weights="w")
        close(result.draws.iloc[number], t_statistics(draw, whole))


@pytest.mark.parametrize("absorb", [None, ["g", "year"]])
def test_clusters_are_resampled_whole(data, absorb):
    data, options = data.iloc[:200], {"absorb": absorb, "small_sample": False}
    result = bootstrap(FORMULA, data, cluster="g", replications=3, seed=5, **options)
    whole, rng, ids = tsls(FORMULA, data, "g", **options), np.random.default_rng(5), data.g.unique()
    for number in range(3):
        chosen = ids[rng.integers(len(ids), size=len(ids))]
        rows = pd.concat([data[data.g == g].assign(g=new) for new, g in enumerate(chosen)])
        close(result.draws.iloc[number], t_statistics(tsls(FORMULA, rows, "g", **options), whole))


def test_intervals_and_pvalues_follow_their_definitions(data):
    result = bootstrap("y ~ x + w + [d ~ z1 + z2 + z3]", data, replications=199)
    estimate, error, t = result.fit.params["w"], result.fit.std_errors["w"], result.draws["w"]
    half = np.sort(t.abs())[189] * error
    close(result.conf_int().loc["w"], [estimate - half, estimate + half])
    tails = estimate - np.sort(t)[[189, 9]] * error
    close(result.conf_int(0.9, "equal-tailed").loc["w"], tails)
    observed = estimate / error
    close(result.pvalues["w"], (1 + (t.abs() >= abs(observed)).sum()) / 200)
    smaller = min((t >= observed).sum(), (t <= observed).sum())
    close(result.equal_tailed_pvalues["w"], 2 * (1 + smaller) / 200)
    assert 0.8 < result.draws["d"].std() < 1.25


def test_the_seed_decides_the_draws_and_the_factor_cancels(data):
    def run(**options):
        return bootstrap(FORMULA, data, cluster="g", replications=19, **options)

    assert run(seed=1).draws.equals(run(seed=1).draws)
    assert not run(seed=1).draws.equals(run(seed=2).draws)
    close(run(small_sample=False).conf_int(), run(small_sample=True).conf_int())


def test_failed_draws_are_counted_and_reported(data):
    with pytest.warns(EstimationWarning, match="of 60 bootstrap draws failed"):
        result = bootstrap("y ~ rare + [d ~ z1]", data.assign(rare=data.index < 2), replications=60)
    assert 0 < result.failed < 30 and len(result.draws) + result.failed == 60
    assert f"{result.failed} that failed" in repr(result)


def test_bad_requests(data):
    for options in ({"replications": 0}, {"seed": None}, {"cluster": ["g", "h"]}):
        with pytest.raises(InputError, match=next(iter(options))):
            bootstrap(FORMULA, data, **options)
    result = bootstrap(FORMULA, data, replications=9)
    with pytest.raises(InputError, match="too few"):
        result.conf_int()
    with pytest.raises(InputError, match="equal-tailed"):
        result.conf_int(kind="basic")
