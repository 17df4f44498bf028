"""Made-up data, the tolerances, and slow second implementations to test against."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mr2sls import tsls

ROOT = Path(__file__).resolve().parent.parent

#: The same quantity by other algebra, on well-conditioned data.
EXACT = 1e-9
#: A central difference with step 1e-5 has an error of about 1e-10, and rounding adds more.
DERIVATIVE = 1e-7
#: What shifting or rescaling a column may change.
INVARIANT = 1e-7
#: pyfixest sweeps out several effects by iteration.
ITERATED = 1e-6
#: A hard design may magnify rounding a million times before a slower method takes over, and the
#: solvers stop at an error of 1e-12.
HARD = 1e-6
#: Data rounded to single precision, as a year of birth is to 6e-5.
SINGLE = 1e-4
#: Stata's figures come from data that it held in single precision.
STATA = 1e-5

FORMULA = "y ~ x + [d ~ z1 + z2 + z3]"


def made_up(rows=240, seed=0):
    """Strong instruments that move different people, whose effects differ."""
    rng = np.random.default_rng(seed)
    x, z1, z2, z3, shock = rng.normal(size=(5, rows))
    g, h = rng.permutation(np.arange(rows) % 40), rng.permutation(np.arange(rows) % 32)
    d = z1 + 0.8 * z2 + 0.6 * z3 + 0.3 * x + shock
    d2 = z2 - z3 + 0.5 * rng.normal(size=rows)
    y = d + 1.5 * z1 - z2 + 0.5 * d2 + x + shock * (1 + 0.5 * np.abs(x)) + rng.normal(size=40)[g]
    columns = {"y": y, "x": x, "d": d, "d2": d2, "z1": z1, "z2": z2, "z3": z3, "g": g, "h": h}
    return pd.DataFrame(columns).assign(
        t=(d > 0).astype(float),
        w=rng.uniform(0.5, 3, rows),
        kind=rng.choice(["a", "b", "c"], rows),
        year=rng.integers(30, 36, rows),
    )


def close(actual, expected, tolerance=EXACT):
    """Relative to each entry, with a floor at the same share of a thousandth of the largest."""
    expected = np.asarray(expected, dtype=float)
    assert np.isfinite(expected).all()
    floor = tolerance * 1e-3 * np.abs(expected).max()
    np.testing.assert_allclose(np.asarray(actual, dtype=float), expected, tolerance, floor)


def same_fit(actual, expected, tolerance=EXACT):
    assert list(actual.params.index) == list(expected.params.index)
    assert actual.nobs == expected.nobs
    for name in ("params", "std_errors", "conventional_std_errors"):
        close(getattr(actual, name), getattr(expected, name), tolerance)
    if hasattr(expected, "hansen_j"):
        same_diagnostics(actual, expected, tolerance)


def same_effect(actual, expected, tolerance=EXACT):
    """The last coefficient and the diagnostics, for models whose covariates differ in form."""
    for name in ("params", "std_errors", "conventional_std_errors"):
        close(getattr(actual, name).iloc[-1], getattr(expected, name).iloc[-1], tolerance)
    same_diagnostics(actual, expected, tolerance)


def same_diagnostics(actual, expected, tolerance):
    def numbers(fit):
        tests = [fit.one_step_j.stat, fit.hansen_j.stat, fit.one_step_j.df]
        return [*tests, *fit.first_stage_f, fit.cragg_donald]

    np.testing.assert_allclose(numbers(actual), numbers(expected), tolerance)


def warnings_of(formula, data, **options):
    return " ".join(tsls(formula, data, **options).warnings)


def arrays(data, endogenous=("d",), instruments=("z1", "z2", "z3")):
    w = np.column_stack([np.ones(len(data)), data["x"]])
    x, z = (np.column_stack([w, data[list(names)]]) for names in (endogenous, instruments))
    return data["y"].to_numpy(), x, z


def weighted_gmm(y, x, z, weights, l_matrix=None):
    """The textbook estimate with row weights; 2SLS if L is Z."""
    l_matrix = z if l_matrix is None else l_matrix
    zx, zy = (z.T * weights) @ x, (z.T * weights) @ y
    a = zx.T @ np.linalg.inv((l_matrix.T * weights) @ l_matrix)
    return np.linalg.solve(a @ zx, a @ zy)


def slopes(estimate, weights):
    """The derivative of `estimate` in the log of each weight, a row for each."""
    step = 1e-5
    return np.array(
        [
            (estimate(weights * (1 + bump)) - estimate(weights * (1 - bump))) / (2 * step)
            for bump in step * np.eye(len(weights))
        ]
    )


def together(rows, clusters):
    """Which pairs of rows share a cluster."""
    pairs = np.eye(rows, dtype=bool)
    for ids in map(np.asarray, clusters):
        pairs |= ids[:, None] == ids
    return pairs


def bartlett(times, bandwidth):
    return np.maximum(0, 1 - np.abs(np.subtract.outer(*[np.asarray(times)] * 2)) / bandwidth)


def jackknife_errors(estimate, weights, clusters=()):
    each = slopes(estimate, weights)
    return np.sqrt(np.diag(each.T @ together(len(weights), clusters) @ each))


def read_cells(folder):
    """Every stored cell, by its key."""
    rows = [
        row
        for path in sorted((folder / "cells").glob("*.csv"))
        for row in csv.DictReader(path.read_text().splitlines())
    ]
    return {tuple(row.values())[:4]: row for row in rows}


def link(path, target):
    """Make a symbolic link, or skip the test where that needs a privilege, as on Windows."""
    try:
        path.symlink_to(target, Path(target).is_dir())
    except OSError as error:
        pytest.skip(f"links cannot be made here ({error.strerror})")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "run.log")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
