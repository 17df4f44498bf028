"""The jackknife against reference values, and against a literal loop of refits."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from mr2sls import InputError, tsls
from mr2sls.inference import jackknife
from mr2sls.leave_out import cluster_stacks
from mr2sls.leave_out.refitted_effects import RefittedEffects
from replication.studies import thornton
from tests import references
from tests.support import EXACT, FORMULA, INVARIANT, close, made_up

#: The reference values have ten digits.
TEN_DIGITS = 2e-9
#: The covariates, endogenous regressors and instruments of `FORMULA`.
COLUMNS = ["x"], ["d"], ["z1", "z2", "z3"]


@pytest.mark.parametrize("rows", references.listed("jackknife", "run"))
def test_reference_values(rows, request):
    case = rows.iloc[0]
    if "thornton" in case.data:
        data = thornton.load(request.getfixturevalue("real_store")).samples["people"]
        data = data.set_axis(data.index - 1)  # a file's rows are numbered from 1
    elif case.data == "card":  # the values are for a copy with six decimals, in single precision
        data = references.read("card")
        data = data.assign(lwage=[float(f"{np.float32(round(y, 6)):.8g}") for y in data.lwage])
    else:
        data = references.read(case.data)
    fit = tsls(case.formula, data, **json.loads(case.options))
    result = fit.jackknife()
    for row in rows.itertuples():
        leave_out, count = result.leave_out[row.term], int(row.groups)
        most = (leave_out - fit.params[row.term]).abs().idxmax()
        assert (fit.nobs, len(leave_out)) == (int(row.nobs), count)
        assert most == int(row.most_influential)
        plain = result.cov.loc[row.term, row.term] ** 0.5
        found = [plain, result.std_errors[row.term], result.df[row.term], leave_out[most]]
        expected = [row.se_jackknife, row.se_adjusted, row.df, row.estimate_without_it]
        close(np.divide(found, np.array(expected, dtype=float)), np.ones(4), TEN_DIGITS)


def dummies(data, names):
    return np.hstack([np.empty((len(data), 0)), *(pd.get_dummies(data[name]) for name in names)])


def refit(y, x, z):
    """2SLS by pseudo-inverses, with NaN for a coefficient that the rows do not determine."""
    basis = linalg.orth(z, 1e-9)
    fitted = basis.T @ x
    is_lost = np.linalg.norm(linalg.null_space(fitted, 1e-9), axis=1) > 1e-6
    return np.where(is_lost, np.nan, np.linalg.pinv(fitted, 1e-9) @ basis.T @ y)


def literal(data, covariates, endogenous, instruments, parts, absorb=(), weights=None):
    """Refit without each part, and take Satterthwaite's moments from the whole Gram matrix."""
    root = np.sqrt(data[weights].to_numpy())[:, None] if weights else np.ones((len(data), 1))
    effects = dummies(data, absorb) * root
    w = data.assign(Intercept=1.0)[["Intercept"] * (not absorb) + covariates].to_numpy() * root
    x = np.hstack([w, data[endogenous].to_numpy() * root, effects])
    z = np.hstack([w, data[instruments].to_numpy() * root, effects])
    y, k = data["y"].to_numpy() * root[:, 0], x.shape[1] - effects.shape[1]
    x_hat = linalg.orth(z, 1e-9) @ linalg.orth(z, 1e-9).T @ x
    on_errors = np.linalg.pinv(x_hat, 1e-9)[:k]
    kept = [np.asarray(parts) != part for part in np.unique(parts)]
    leave_out = np.array([refit(y[rows], x[rows], z[rows])[:k] for rows in kept])
    shifts = leave_out - refit(y, x, z)[:k]
    forms = np.array([np.linalg.pinv(x_hat * rows[:, None], 1e-9)[:k] - on_errors for rows in kept])
    gram = np.einsum("gji,hji->jgh", forms, forms)
    trace = np.einsum("jgg->j", gram)
    errors = np.sqrt(np.sum(shifts**2, axis=0) / trace * np.sum(on_errors**2, axis=1))
    df = np.where(np.isnan(errors), np.nan, trace**2 / np.sum(gram**2, axis=(1, 2)))
    return leave_out, errors, df, (len(kept) - 1) / len(kept) * shifts.T @ shifts


def agree(found, expected, tolerance=INVARIANT):
    for ours, theirs in zip(map(np.asarray, found), expected, strict=True):
        assert np.array_equal(np.isnan(ours), np.isnan(theirs))
        close(np.nan_to_num(ours), np.nan_to_num(theirs), tolerance)


def numbers(result):
    return result.leave_out, result.std_errors, result.df, result.cov


def small_design(seed):
    """Clusters of 1 to 20 rows, effects that are nested or cross them, and local columns."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.repeat(np.arange(9), [1, 2, 3, 4, 5, 8, 9, 12, 20]))
    data = made_up(len(g), seed).assign(g=g, crossing=rng.integers(5, size=len(g)))
    return data.assign(
        nested=2 * g + rng.integers(2, size=len(g)),
        large=rng.integers(22, size=len(g)),
        local=(g == 7) * data.w,
        local_z=(g == 8) * data.z3,
        alone=1.0 * (np.arange(len(g)) == np.argmax(g == 6)),
        count=rng.integers(1, 3, len(g)),
    )


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10_000),
    covariates=st.sampled_from([["x"], ["x", "local"], ["alone", "x"]]),
    bracket=st.sampled_from(
        [
            ([], []),
            (["d"], ["z1"]),
            (["d"], ["z1", "z2", "local_z"]),
            (["d"], ["local_z"]),
            (["d", "d2"], ["z1", "z2", "z3"]),
            (["d", "d2"], ["z1", "local_z"]),
        ]
    ),
    absorb=st.lists(st.sampled_from(["g", "nested", "crossing", "large"]), max_size=2, unique=True),
    cluster=st.sampled_from([None, "g"]),
    weights=st.sampled_from([None, "w"]),
    frequency=st.sampled_from([None, "count"]),
)
def test_a_literal_loop(seed, covariates, bracket, absorb, cluster, weights, frequency):
    data, (endogenous, instruments) = small_design(seed), bracket
    formula = f"y ~ {' + '.join(covariates)}"
    formula += f" + [{' + '.join(endogenous)} ~ {' + '.join(instruments)}]" * bool(endogenous)
    options = {"absorb": absorb, "weights": weights, "keep_singletons": bool(absorb)}
    fit = tsls(formula, data, cluster, frequency=frequency, **options)
    covariates = [name for name in covariates if name not in fit.dropped_covariates]
    repeated = data.loc[data.index.repeat(data["count"])] if frequency else data
    parts = repeated["g"] if cluster else np.arange(len(repeated))
    leave_out, *rest = literal(repeated, covariates, *bracket, parts, absorb, weights)
    agree(
        numbers(fit.jackknife()),
        [leave_out[~repeated.index.duplicated()] if not cluster else leave_out, *rest],
    )


@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_size_of_the_stacks_does_not_matter(cluster, monkeypatch):
    fit = tsls(FORMULA, small_design(1), cluster, absorb=["large", "crossing"], subset="x > -1.5")
    whole = numbers(fit.jackknife())
    monkeypatch.setattr(cluster_stacks, "_STACK_NUMBERS", 50)
    agree(numbers(fit.jackknife()), list(map(np.asarray, whole)), EXACT)


@pytest.mark.parametrize("levels", [5, 90])
def test_an_effect_with_two_levels_in_each_cluster_is_summed_in_pieces(data, levels, monkeypatch):
    monkeypatch.setattr("mr2sls.inference.satterthwaite._LINES_AT_ONCE", 2)
    data["g"] = data.index // 12
    data["crossing"] = (data.g + data.index % 2) % levels
    result = tsls(FORMULA, data, "g", absorb="crossing").jackknife()
    agree(numbers(result), literal(data, ["x"], ["d"], ["z1", "z2", "z3"], data.g, ["crossing"]))


def test_a_calendar_year_and_its_square_lose_no_digits(data):
    model = "y ~ t + I(t**2) + [d ~ z1 + z2]"
    near, far = (tsls(model, data.assign(t=data.year + start), "g") for start in (-33, 1950))
    close(*(fit.jackknife().std_errors.iloc[-2:] for fit in (far, near)), INVARIANT)


@pytest.mark.parametrize("absorb", [(), ("g", "year")])
def test_two_way_clusters(data, absorb):
    arguments = data, ["x"], ["d"], ["z1", "z2", "z3"]
    first, second, cells = (
        literal(*arguments, parts, absorb)
        for parts in (data.g, data.year, 100 * data.g + data.year)
    )
    result = tsls(FORMULA, data, ["g", "year"], absorb=absorb).jackknife()
    both = first[1] ** 2 + second[1] ** 2 - cells[1] ** 2
    errors = np.max([both, first[1] ** 2, second[1] ** 2], axis=0) ** 0.5
    leave_out, df = np.vstack([first[0], second[0]]), np.minimum(first[2], second[2])
    agree(numbers(result), [leave_out, errors, df, first[3] + second[3] - cells[3]])
    assert list(result.leave_out.loc["year"].index) == list(range(30, 36))


@pytest.mark.parametrize("ways", [["g", "year"], ["year", "g"]], ids=["first", "second"])
def test_a_two_way_error_is_never_below_that_of_either_way(data, ways):
    """The outcome has a shock for each g, and is centred in each year, so the years add nothing."""
    data["y"] -= data.groupby("year").y.transform("mean")
    (by_g, _), (by_year, df), (by_cell, _) = (
        literal(data, [], [], [], parts)[1:3]
        for parts in (data.g, data.year, 100 * data.g + data.year)
    )
    assert by_year < by_g / 2 and by_g**2 + by_year**2 - by_cell**2 < by_g**2 / 2
    result = tsls("y ~ 1", data, ways).jackknife()
    agree([result.std_errors, result.df], [by_g, df])


def test_time_is_cut_into_ten_blocks_whatever_the_order_of_the_rows(data):
    data["month"] = pd.period_range("2000-01", periods=40, freq="M")[data.g]
    result = tsls(FORMULA, data, time="month", bandwidth=3).jackknife()
    agree(numbers(result), literal(data, ["x"], ["d"], ["z1", "z2", "z3"], data.g // 4))
    assert result.leave_out.index[-1] == "2003-01 to 2003-04"


def test_fewer_than_ten_periods_are_deleted_one_by_one(data):
    result = tsls(FORMULA, data, time="year", bandwidth=2).jackknife()
    agree(numbers(result), literal(data, ["x"], ["d"], ["z1", "z2", "z3"], data.year))


def test_equal_clusters_give_the_plain_jackknife_on_one_degree_fewer():
    data = made_up(60).assign(g=np.arange(60) // 5, x=np.tile([1.0, 4, 2, 8, 5], 12))
    result = tsls("y ~ x", data, "g").jackknife()
    close(result.df, [11, 11])
    close(result.std_errors, np.diag(result.cov) ** 0.5)


def test_statas_factor_has_no_effect(data):
    on, off = (tsls(FORMULA, data, "g", small_sample=flag).jackknife() for flag in (True, False))
    assert on.std_errors.equals(off.std_errors)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + [d ~ z1]", {"absorb": ["a", "b"]}, "absorbed levels that must be refitted"),
        ("y ~ C(a % 900) + [d ~ z1]", {}, "too large.*Absorb the largest"),
        ("y ~ x + [d ~ C(a)]", {}, "Use ujive"),
    ],
)
def test_a_model_that_is_too_large_is_refused(formula, options, message):
    a, b = np.random.default_rng(0).integers(5000, size=(2, 40_000))
    with pytest.raises(InputError, match=message):
        tsls(formula, made_up(40_000).assign(a=a, b=b), **options).jackknife()


def with_huge_cells(*columns):
    """Each of these columns has nearly all of its length in one row, of a cluster of its own."""
    data = small_design(1)
    for cluster, column in zip((8, 0), columns, strict=False):
        data.loc[np.argmax(data.g == cluster), [column, "count"]] = 1e4, 1
    return data


@pytest.mark.parametrize("columns", [["x"], ["z1", "x"]], ids=str)
@pytest.mark.parametrize("absorb", [(), ("g",), ("crossing",), ("crossing", "kind")], ids=str)
@pytest.mark.parametrize(
    ("cluster", "options"),
    [("g", {}), ("g", {"weights": "w"}), (None, {}), (None, {"frequency": "count"})],
    ids=str,
)
def test_a_huge_cell(columns, absorb, cluster, options):
    data = with_huge_cells(*columns)
    keep = {"absorb": absorb, "keep_singletons": bool(absorb)}
    result = tsls(FORMULA, data, cluster, **keep, **options).jackknife()
    rows = data.loc[data.index.repeat(data["count"])] if "frequency" in options else data
    parts = rows.g if cluster else np.arange(len(rows))
    leave_out, *rest = literal(rows, *COLUMNS, parts, absorb, options.get("weights"))
    agree(numbers(result), [leave_out if cluster else leave_out[~rows.index.duplicated()], *rest])
    assert not result.notes


@pytest.mark.parametrize("column", ["x", "z1"])
@pytest.mark.parametrize("local", [[], ["local"]], ids=str)
def test_a_column_that_only_seems_to_be_lost_is_kept(column, local):
    """Beside 1e8 the other cells vanish from a sum of squares. `local` is really lost with them."""
    data = small_design(1)
    data.loc[np.argmax(data.g == 7), column] = 1e8
    result = tsls(f"y ~ {' + '.join(['x', *local])} + [d ~ z1 + z2 + z3]", data, "g").jackknife()
    agree(numbers(result), literal(data, ["x", *local], *COLUMNS[1:], data.g))
    assert len(result.notes) == len(local)


@pytest.mark.parametrize(("row", "weight"), [(3, 1e6), (3, 1e8), (24, 1.44e8), (3, 1e10)])
def test_a_row_with_nearly_all_the_weight_of_a_level_that_crosses_the_clusters(row, weight):
    data = small_design(1)
    data.loc[row, "w"] = weight
    result = tsls(FORMULA, data, "g", absorb="crossing", weights="w").jackknife()
    agree(numbers(result), literal(data, *COLUMNS, data.g, ["crossing"], "w"))


@pytest.mark.parametrize("cluster", [None, "g"])
def test_effects_that_have_no_closed_form(cluster, monkeypatch):
    """Very uneven weights would take this route, but the literal loop would lose its digits."""
    monkeypatch.setattr(RefittedEffects, "have_closed_form", False)
    data, absorb = small_design(1), ["crossing", "kind"]
    parts = data.g if cluster else data.index
    result = tsls(FORMULA, data, cluster, absorb=absorb).jackknife()
    agree(numbers(result), literal(data, *COLUMNS, parts, absorb))
    repeated = tsls(FORMULA, data, cluster, absorb=absorb, frequency="count")
    if cluster:
        agree(numbers(repeated.jackknife()), literal(data, *COLUMNS, parts, absorb, "count"))
    else:
        with pytest.raises(InputError, match="delete single observations"):
            repeated.jackknife()


def test_refits_that_would_take_too_much_memory_are_refused(monkeypatch):
    """They hold a number for each of 3 coefficients, 64 deletions and 64 rows."""
    monkeypatch.setattr(RefittedEffects, "have_closed_form", False)
    fit = tsls(FORMULA, small_design(1))
    monkeypatch.setattr("mr2sls.inference.jackknife.MOST_NUMBERS", 3 * 64 * 64 - 1)
    with pytest.raises(InputError, match=r"64 deletions .* refitted on 64 rows"):
        fit.jackknife()


def test_what_lies_in_one_cluster_alone_is_lost_without_a_refit(monkeypatch):
    """A refit for each such cluster would make a large model too slow, or have it refused."""
    monkeypatch.delattr("mr2sls.leave_out.refits.refit")
    data = small_design(1).assign(small=lambda data: np.where(data.g == 6, 2, data.index % 2))
    absorb = ["crossing", "small"]
    result = tsls("y ~ x + local + [d ~ z1 + z2 + local_z]", data, "g", absorb=absorb).jackknife()
    expected = literal(data, ["x", "local"], ["d"], ["z1", "z2", "local_z"], data.g, absorb)
    agree(numbers(result), expected)


@pytest.mark.parametrize(("clusters", "covariates"), [(None, 120), (1000, 400)])
def test_a_million_rows_may_have_as_many_covariates_as_the_manual_says(clusters, covariates):
    """Stand-ins give only the sizes, as a real model would take gigabytes."""
    rows = 1_000_000
    codes = np.arange(rows) % clusters if clusters else None
    grouping = jackknife.Grouping(codes, pd.RangeIndex(clusters or rows))

    def check(k):
        system = SimpleNamespace(
            design=SimpleNamespace(partition=SimpleNamespace(size=rows)),
            qr=SimpleNamespace(q=range(k + 2)),
            regressors=range(k),
            n_instruments=1,
        )
        jackknife._check_size(system, grouping, SimpleNamespace(n_dense=0, crossing=None))

    check(covariates)
    with pytest.raises(InputError, match="too large"):
        check(covariates + covariates // 10)
