"""The set for the 2SLS estimand, against the literal test."""

import numpy as np
import pytest

from benchmarks.coverage_weak import DESIGNS, accepts, sample
from mr2sls import InputError, tsls
from mr2sls.inference.lates import estimand_set
from tests.mr2sls.inference import literal_lates
from tests.support import FORMULA, bartlett, close, made_up, together


def is_inside(b, pieces):
    return any(lower <= b <= upper for lower, upper in pieces)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("strength", [1, 0.15, 0.05])
@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "g", "weights": "w"}, {"time": "g", "bandwidth": 3}, {"homoskedastic": True}],
    ids=str,
)
def test_the_set_is_what_the_literal_test_accepts(data, options, strength, count):
    data["d"] = data.d * strength + np.random.default_rng(1).normal(size=240) + data.y / 9
    names = ["z1", "z2", "z3"][:count]
    fit = tsls(f"y ~ x + [d ~ {' + '.join(names)}]", data, **options)
    root = np.sqrt(data[["w"]].to_numpy()) if "weights" in options else 1
    w, rest = root * np.c_[np.ones(240), data.x], root * data[["y", "d", *names]].to_numpy()
    (net,) = literal_lates.net_of(w, rest)
    clusters, groups = ([data.g], 40) if "cluster" in options else ([], 240)
    pairs = bartlett(data.g, 3) if "time" in options else together(240, clusters)
    factor = groups / (groups - 1) * 239 / (238 - count)

    def pvalue(b):
        return literal_lates.pvalue(b, net[:, 0], net[:, 1], net[:, 2:], pairs, factor)

    pieces = fit.weak_instrument_set(0.9)
    for end in filter(np.isfinite, np.ravel(pieces)):
        close(pvalue(end), 0.1, 1e-6)
    for b in fit.params["d"] + fit.std_errors["d"] * np.tan(np.linspace(-1.56, 1.56, 25)):
        assert is_inside(b, pieces) == (pvalue(b) >= 0.1)


@pytest.mark.parametrize("name", ["two_weak", "very_endogenous", "irrelevant", "few_clusters"])
def test_the_scan_misses_nothing_that_a_far_finer_one_finds(name, monkeypatch):
    fits = [sample(DESIGNS[name], np.random.default_rng(seed))[0] for seed in range(4)]
    found = [fit.weak_instrument_set() for fit in fits]
    monkeypatch.setattr(estimand_set, "_POINTS", 500)
    for fit, pieces in zip(fits, found, strict=True):
        np.testing.assert_allclose(pieces, fit.weak_instrument_set(), 1e-7)


@pytest.mark.parametrize("at", [0.3, np.pi / 2 - 0.01, 0.01 - np.pi / 2])
def test_a_gap_between_two_points_of_the_scan_is_found(at):
    angles = np.linspace(-np.pi / 2, np.pi / 2, 20)
    (_, lower), (upper, _) = estimand_set._accepted(lambda a: np.sin(a - at) ** 2 - 1e-6, angles)
    close([lower, upper], np.tan(at + np.arcsin([-1e-3, 1e-3])))


def test_with_strong_instruments_it_is_the_mr_interval():
    fit = tsls(FORMULA, made_up(100_000))
    (ends,) = fit.weak_instrument_set()
    close((np.array(ends) - fit.params["d"]) / fit.std_errors["d"], [-1.96, 1.96], 0.01)


@pytest.mark.parametrize(("y", "d"), [(1e-30, 1), (1e20, 1e-20), (-1, 1e25)])
def test_units_do_not_matter(data, y, d):
    (expected,) = tsls(FORMULA, data).weak_instrument_set()
    (found,) = tsls(FORMULA, data.assign(y=y * data.y, d=d * data.d)).weak_instrument_set()
    close(sorted(np.array(found) * d / y), expected)


@pytest.mark.parametrize("slope", [0, 2])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ [d ~ z1]"])
def test_an_outcome_that_is_fitted_exactly_gives_a_point(data, formula, slope):
    found = tsls(formula, data.assign(y=slope * data.d)).weak_instrument_set()
    np.testing.assert_allclose(found, [(slope, slope)], atol=1e-12)


def test_two_way_clusters_give_a_set_unless_the_variance_is_negative():
    data = made_up(600)
    fit = tsls(FORMULA, data, ["g", "h"])
    close(fit.weak_instrument_set()[0], fit.conf_int().loc["d"], 0.05)
    fits = (tsls(FORMULA, made_up(60, seed), ["kind", "t"]) for seed in range(99))
    with pytest.raises(InputError, match="Cluster one way"):
        next(fit for fit in fits if np.isnan(fit.std_errors["d"])).weak_instrument_set()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_strong", "two_weak", "irrelevant", "clustered"])
def test_it_covers_where_an_older_method_does_not(name):
    rng, covered = np.random.default_rng(5), []
    for _ in range(150):
        fit, estimand = sample(DESIGNS[name], rng)
        older = fit.anderson_rubin_set(), [fit.conf_int().loc["d"]]
        covered.append((accepts(fit, estimand), all(is_inside(estimand, each) for each in older)))
    new, old = np.mean(covered, axis=0)
    assert 0.9 <= new < 1 and old < 0.6
