"""LIML, Fuller and efficient GMM, against the derivatives of their textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE, IVLIML
from scipy import linalg

from mr2sls import InputError, efficient_gmm, from_linearmodels, liml, tsls
from tests.support import (
    DERIVATIVE,
    FORMULA,
    arrays,
    bartlett,
    close,
    made_up,
    same_fit,
    slopes,
    together,
    weighted_gmm,
)

TWO = "y ~ x + [d + d2 ~ z1 + z2 + z3]"
DEPENDENCE = pytest.mark.parametrize(
    "errors",
    [{}, {"cluster": ["g"]}, {"cluster": ["g", "h"]}, {"time": "g", "bandwidth": 3}],
    ids=["robust", "cluster", "two-way", "hac"],
)


@pytest.fixture
def data():
    """The effects differ less than usual, or the iteration would not contract."""
    data = made_up(160)
    return data.assign(y=data.y - 1.2 * data.z1 + 0.7 * data.z2)


def kernel(data, errors):
    if "time" in errors:
        return bartlett(data[errors["time"]], errors["bandwidth"])
    return together(len(data), [data[name] for name in errors.get("cluster", [])])


def check(fit, estimate, pairs):
    ones = np.ones(len(pairs))
    each = slopes(estimate, ones)
    close(fit.params, estimate(ones))
    close(fit.std_errors, np.sqrt(np.diag(each.T @ pairs @ each)), DERIVATIVE)


def weighted(data, endogenous=("d",)):
    root = np.sqrt(data.w.to_numpy())
    return [(a.T * root).T for a in arrays(data, endogenous)]


@pytest.mark.slow
@DEPENDENCE
@pytest.mark.parametrize(("fuller", "endogenous"), [(0, ["d"]), (4, ["d"]), (1, ["d", "d2"])])
def test_liml_is_its_formula_and_mr_its_derivative(data, errors, fuller, endogenous):
    def estimate(tau):
        y, x, z = ((a.T * np.sqrt(tau)).T for a in weighted(data, endogenous))
        both = np.column_stack([y, x])
        off = both - z @ np.linalg.lstsq(z, both)[0]
        kappa = 1 / linalg.eigvalsh(off.T @ off, both.T @ both)[-1] - fuller / (len(y) - 5)
        products = both.T @ both - kappa * off.T @ off
        return np.linalg.solve(products[1:, 1:], products[1:, 0])

    formula = FORMULA if len(endogenous) == 1 else TWO
    fit = liml(formula, data, fuller=fuller, weights="w", small_sample=False, **errors)
    check(fit, estimate, kernel(data, errors))


@pytest.mark.slow
@DEPENDENCE
@pytest.mark.parametrize(("steps", "endogenous"), [(1, ["d"]), (1, ["d", "d2"]), (500, ["d"])])
def test_gmm_is_its_formula_and_mr_its_derivative(data, errors, steps, endogenous):
    """A row's weight τ multiplies its terms, and √τ its part in each product within S."""
    (y, x, z), pairs = weighted(data, endogenous), kernel(data, errors).astype(float)

    def estimate(tau):
        b, zx, zy = weighted_gmm(y, x, z, tau), (z.T * tau) @ x, (z.T * tau) @ y
        for _ in range(steps):
            m = z.T * (np.sqrt(tau) * (y - x @ b))
            a = np.linalg.solve(m @ pairs @ m.T, zx).T
            b, before = np.linalg.solve(a @ zx, a @ zy), b
            if np.abs(b - before).max() < 1e-14:
                break
        return b

    options = {"iterate": steps > 1, "weights": "w", "small_sample": False}
    fit = efficient_gmm(FORMULA if len(endogenous) == 1 else TWO, data, **options, **errors)
    check(fit, estimate, pairs)


FITS = pytest.mark.parametrize(
    ("function", "own"),
    [(liml, {}), (liml, {"fuller": 4}), (efficient_gmm, {}), (efficient_gmm, {"iterate": True})],
)


@FITS
@pytest.mark.parametrize("errors", [{}, {"cluster": "g"}, {"homoskedastic": True}])
def test_absorbing_gives_what_dummies_give(data, function, own, errors):
    options = {"small_sample": True, "weights": "w", **own, **errors}
    fit = function(FORMULA, data, absorb=["year", "kind"], **options)
    dummies = function(FORMULA.replace("~", "~ C(year) + kind +", 1), data, **options)
    for name in ("params", "std_errors", "conventional_std_errors"):
        close(getattr(fit, name), getattr(dummies, name)[["x", "d"]])
    close(fit.hansen_j.stat, dummies.hansen_j.stat * (1 if "cluster" in errors else 152 / 160))


@FITS
def test_with_one_instrument_they_are_tsls(data, function, own):
    formula = "y ~ x + [d ~ z1]"
    if "fuller" not in own:
        same_fit(function(formula, data, cluster="g", **own), tsls(formula, data, "g"))
    same_fit(function("y ~ x + d", data, **own), tsls("y ~ x + d", data))


@FITS
def test_units_and_origins_do_not_matter(data, function, own):
    moved = data.assign(y=data.y + 1e5, x=data.x * 1e-9, z1=data.z1 + 1e4, d=data.d * 1e6)
    expected = function(FORMULA, data, **own).std_errors["d"]
    close(1e6 * function(FORMULA, moved, **own).std_errors["d"], expected)


@pytest.mark.parametrize("function", [liml, efficient_gmm])
def test_a_calendar_year_and_its_square_keep_their_digits(data, function):
    formula = "y ~ year + I(year**2) + [d ~ z1 + z2 + z3]"
    far, near = (function(formula, data.assign(year=data.h % 3 + first)) for first in (2000, 0))
    close(far.params.iloc[2:], near.params.iloc[2:])
    close(far.std_errors.iloc[2:], near.std_errors.iloc[2:])


def test_homoskedastic_gmm_is_tsls(data):
    options = {"homoskedastic": True, "absorb": "g"}
    same_fit(efficient_gmm(FORMULA, data, **options), tsls(FORMULA, data, **options))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"cluster": "kind"}, "singular, as 3 clusters are too few for 5 moments"),
        ("y ~ I(x == x.max()) + [d ~ z1 + z2]", {}, "singular.*as when a dummy"),
        (FORMULA, {"cluster": "g", "absorb": "g"}, "singular, as an effect in absorb is nested"),
        ("I(d + x) ~ x + [d ~ z1 + z2]", {}, "fit the outcome exactly"),
        (FORMULA, {"iterate": "yes"}, "iterate is"),
    ],
)
def test_gmm_refuses(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        efficient_gmm(formula, data, **options)


def test_gmm_refuses_an_iteration_that_does_not_settle_and_too_many_effects(data, monkeypatch):
    monkeypatch.setattr("mr2sls.estimators.efficient_gmm._MOST_ITERATIONS", 3)
    with pytest.raises(InputError, match="did not settle"):
        efficient_gmm(FORMULA, data, iterate=True)
    with pytest.raises(InputError, match="3,000 levels in absorb"):
        efficient_gmm(FORMULA, made_up(6000).assign(id=lambda a: a.index // 2), absorb="id")


@pytest.mark.parametrize("fuller", [-1, np.nan, "1", True, 1e9])
def test_liml_refuses(data, fuller):
    with pytest.raises(InputError, match="fuller is"):
        liml(FORMULA, data, fuller=fuller)


def test_liml_of_an_exact_fit(data):
    close(liml(FORMULA, data.assign(y=1 + data.x + 2 * data.d)).params, [1, 1, 2])


def theirs(kind, data, **options):
    return kind.from_formula(FORMULA.replace("~", "~ 1 +", 1), data, weights=data.w, **options)


@pytest.mark.parametrize("errors", ["robust", "clustered", "kernel"])
def test_from_linearmodels(data, errors):
    config, ours = {
        "robust": ({}, {}),
        "clustered": ({"clusters": data.g}, {"cluster": "g"}),
        "kernel": ({"bandwidth": 3}, {"time": "row", "bandwidth": 4}),
    }[errors]
    ours |= {"weights": "w", "small_sample": False}
    data["row"] = data.index
    weighting = theirs(IVGMM, data, weight_type=errors, **config)
    for model, steps, expected in [
        (theirs(IV2SLS, data), {}, tsls(FORMULA, data, **ours)),
        (theirs(IVLIML, data, fuller=1), {}, liml(FORMULA, data, fuller=1, **ours)),
        (weighting, {}, efficient_gmm(FORMULA, data, **ours)),
        (weighting, {"iter_limit": 99}, efficient_gmm(FORMULA, data, iterate=True, **ours)),
        (weighting, {"iter_limit": 1}, tsls(FORMULA, data, **ours)),
    ]:
        result = model.fit(cov_type=errors, **config, **steps)
        same_fit(from_linearmodels(result), expected)
        if model is not weighting:
            close(expected.conventional_cov, result.cov)


def test_from_linearmodels_refuses_what_it_cannot_reproduce(data):
    for given, name in [
        (theirs(IVLIML, data, kappa=0.5).fit(), "kappa"),
        (theirs(IVGMM, data, center=True).fit(), "center"),
        (theirs(IVGMM, data).fit(initial_weight=np.diag([1, 1, 99, 1, 1])), "initial_weight"),
        (theirs(IVGMM, data).fit(cov_type="clustered", clusters=data.g), "weight_type"),
        (theirs(IVGMMCUE, data).fit(), "IVGMMCUE"),
        (theirs(IV2SLS, data).fit(cov_type="kernel", kernel="parzen"), "Bartlett"),
        (pd.DataFrame(), "DataFrame"),
    ]:
        with pytest.raises(InputError, match=name):
            from_linearmodels(given)
