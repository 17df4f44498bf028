"""Degrees of freedom, singletons and nesting of absorbed effects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mr2sls import InputError, bootstrap, tsls
from mr2sls.design.sample.singletons import Combinations
from tests.support import FORMULA, close, made_up, same_fit, warnings_of


def rank(data, effects):
    return np.linalg.matrix_rank(pd.get_dummies(data[effects].astype(str)).to_numpy(float))


@pytest.mark.parametrize("small_sample", [None, False, True])
def test_two_periods_equal_first_differences(data, small_sample):
    data["id"] = data.index // 2
    changes = data[["y", "x", "d", "z1", "z2", "z3"]].diff().iloc[1::2]
    expected = tsls(FORMULA.replace("~", "~ 0 +", 1), changes, small_sample=small_sample)
    fit = tsls(FORMULA, data, absorb="id", small_sample=small_sample)
    for name in ("params", "cov", "conventional_cov", "first_stage_f", "cragg_donald"):
        close(getattr(fit, name), getattr(expected, name))
    close(fit.hansen_j.stat, expected.hansen_j.stat)
    close(fit.one_step_j.stat, expected.one_step_j.stat)
    assert fit.small_sample == bool(small_sample)


@pytest.mark.parametrize(
    ("effects", "cluster", "free"),
    [
        (["g"], "g", []),
        (["fine"], "g", []),
        (["fine", "g"], "g", []),
        (["fine", "year"], "g", ["year"]),
        (["g", "year", "kind"], "g", ["year", "kind"]),
        (["fine", "h", "kind"], ["g", "h"], ["kind"]),
        (["coarse", "year"], "g", ["coarse", "year"]),
        (["almost"], "g", ["almost"]),
    ],
)
def test_effects_nested_in_clusters_are_not_counted(data, effects, cluster, free):
    data["fine"] = 2 * data.g + data.groupby("g").cumcount() % 2
    data["coarse"], data["almost"] = data.g // 4, data.g.where(data.index > 0, data.g[0] ^ 1)
    counted = max(rank(data, free) - (free != effects), 1) if free else 1
    groups, n = min(data[c].nunique() for c in np.atleast_1d(cluster)), len(data)
    fit, bare = (
        tsls(FORMULA, data, cluster, absorb=effects, small_sample=s) for s in (None, False)
    )
    close(fit.cov, bare.cov * groups / (groups - 1) * (n - 1) / (n - 2 - counted))


def without_singletons(data, effects):
    while (lone := np.any([~data[e].duplicated(keep=False) for e in effects], axis=0)).any():
        data = data[~lone]
    return data


@given(st.lists(st.tuples(*[st.integers(0, 7)] * 3), min_size=1, max_size=30))
def test_singletons_go_as_in_a_literal_loop(rows):
    data, levels = pd.DataFrame(rows), dict.fromkeys(range(3), pd.RangeIndex(8))
    counts = {effect: np.bincount(data[effect], minlength=8) for effect in levels}
    emptied = Combinations(data.to_numpy().T).singletons(levels, counts)
    kept = data[~np.any([data[e].isin(emptied[e]) for e in levels], axis=0)]
    assert kept.index.equals(without_singletons(data, levels).index)


@pytest.fixture
def chained():
    """Dropping one row of the first thirty leaves the next alone. A gap makes one more."""
    data, row = made_up(400), np.arange(400)
    data["a"] = np.where(row < 30, 100 + row // 2, data.g)
    data["b"] = np.where(row < 30, 100 + (row + 1) // 2, data.year)
    data.loc[[50, 350], "a"], data.loc[50, "y"] = 999, np.nan
    return data.assign(a="firm " + data.a.astype(str))


@pytest.mark.parametrize("source", ["frame", "parquet"])
@pytest.mark.parametrize("cluster", [None, "a", "g"])
def test_singletons_are_dropped_repeatedly_and_counted(chained, tmp_path, source, cluster):
    for part, rows in chained.groupby(chained.index % 3):
        rows.to_parquet(tmp_path / f"{part}.parquet")
    given = chained if source == "frame" else tmp_path
    fit = tsls(FORMULA, given, cluster, absorb=["a", "b"])
    expected = tsls(FORMULA, without_singletons(chained.dropna(), "ab"), cluster, absorb=["a", "b"])
    same_fit(fit, expected)
    assert (fit.n_clusters, fit.absorbed) == (expected.n_clusters, expected.absorbed)
    assert fit.dropped_rows == 32 and "31 for being singletons" in fit.notes[0]
    assert tsls(FORMULA, given, cluster, absorb=["a", "b"], keep_singletons=True).nobs == 399


def test_nesting_is_judged_over_all_partitions(data, tmp_path):
    """Within each file, every firm is in one cluster; one firm moves between them."""
    data["firm"] = data.g.where(data.index < 120, data.g.replace({0: 1, 1: 0}))
    data[:120].to_parquet(tmp_path / "a.parquet")
    data[120:].to_parquet(tmp_path / "b.parquet")
    same_fit(tsls(FORMULA, tmp_path, "g", absorb="firm"), tsls(FORMULA, data, "g", absorb="firm"))


def test_nothing_but_singletons(data):
    with pytest.raises(InputError, match=r"No rows are left.*240 for being singletons"):
        tsls(FORMULA, data, absorb="x")
    with pytest.raises(InputError, match="keep_singletons applies to absorbed"):
        tsls(FORMULA, data, keep_singletons=True)


def test_many_dummies_without_a_factor_are_warned_of(data):
    built = pd.get_dummies(data.g, prefix="g", drop_first=True)
    for terms in ("C(g)", " + ".join(built)):
        formula = f"y ~ {terms} + [d ~ z1]"
        assert "absorb" in warnings_of(formula, data.join(built))
        assert "small_sample" in warnings_of(formula, data.join(built))
        assert not warnings_of(formula, data.join(built), small_sample=True)
    assert not warnings_of("y ~ C(year) + kind + [d ~ z1]", data)
    assert "nested" in tsls("y ~ C(g) + [d ~ z1]", data, "g").notes[0]


def test_the_bootstrap_keeps_a_short_panels_units_whole():
    data = made_up(1000).assign(id=lambda data: data.index // 2)
    result = bootstrap(FORMULA, data, absorb="id", replications=199)
    assert 0.85 < result.draws["d"].std() < 1.15  # 1/√2 if the factor and the draws disagreed
    assert "id were resampled whole" in result.fit.notes[-1]


def test_index_levels_are_variables(data):
    expected = tsls(FORMULA, data, "g", absorb="kind", weights="w")
    indexed = data.set_index(["g", "kind", "x", "w"])
    same_fit(tsls(FORMULA, indexed, "g", absorb="kind", weights="w"), expected)
    shadowed = data.set_axis(pd.Index(data.h, name="g"))
    same_fit(tsls(FORMULA, shadowed, "g", absorb="kind", weights="w"), expected)
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(data.set_index("g"), npartitions=3)
    same_fit(tsls(FORMULA, lazy, "g", absorb="kind", weights="w"), expected)
