"""UJIVE against literal refits and dense matrices, and what its result offers."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

from mr2sls import EstimationWarning, InputError, compare, tsls, ujive
from tests.mr2sls.judges import by_matrices, by_refitting, cases
from tests.support import INVARIANT, close, made_up, same_fit

pytestmark = pytest.mark.filterwarnings("ignore::replication.EstimationWarning")

FORMULA = "y ~ x + C(court) + [d ~ C(judge)]"
DESIGNS = [
    ("1", "C(judge)"),
    ("x + C(court)", "C(judge)"),
    ("x", "z + I(z**2)"),
    ("0 + x", "C(judge)"),
    ("0 + x", "z + male"),
    ("male + C(court)", "C(judge) + C(judge):male"),
    ("x + I(2 * x) + C(court)", "C(judge):x + z + I(z + x)"),
    ("C(year) + C(court)", "C(judge, contr.helmert)"),
    ("C(court)", "C(judge):C(court)"),
]


@pytest.fixture(params=["narrow", "wide"])
def either_path(request, monkeypatch):
    if request.param == "wide":
        monkeypatch.setattr("mr2sls.design.layout.widths.UJIVE_WIDE_ABOVE", 0)


def numbers(fit):
    return [fit.nobs, *fit.params, *fit.std_errors, *fit.conventional_std_errors]


def sparse_cases(seed):
    """Judges with one case, judges seen on one day, and pairs of them that only meet each other."""
    data = cases(260, 50, seed)
    data.loc[:2, "judge"] = [100, 101, 102]
    data.loc[3:5, ["judge", "day", "month"]] = -1, 5, 5
    data.loc[6:9, ["judge", "court"]] = 103, 9
    data.loc[10:13, ["judge", "day", "month"]] = 104, 6, 6
    data.loc[8:11, "court"] = 10
    return data


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "day", "month"])
def test_a_literal_loop_that_leaves_each_row_or_cluster_out(cluster, weights, either_path):
    data = cases()
    fit = ujive(FORMULA, data, cluster=cluster, weights=weights)
    close(fit.params["d"], by_refitting(data, "x + C(court)", "C(judge)", cluster, weights))


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "day", "month", "year"])
@pytest.mark.parametrize(("covariates", "instruments"), DESIGNS)
def test_dense_matrices(covariates, instruments, cluster, either_path):
    data, options = cases(), {"cluster": cluster, "weights": "w"}
    fit = ujive(f"y ~ {covariates} + [d ~ {instruments}]", data, **options)
    close(numbers(fit), by_matrices(data, covariates, instruments, **options)[:4])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cluster", [None, "day", "month", "court", "male"])
@pytest.mark.parametrize("absorb", [[], ["court"], ["court", "day"]])
def test_thin_designs_with_absorbed_effects(absorb, cluster, seed, either_path):
    data = sparse_cases(seed)
    fit = ujive("y ~ x + [d ~ C(judge)]", data, absorb=absorb, cluster=cluster)
    covariates = " + ".join(["x", *(f"C({name})" for name in absorb)])
    close(numbers(fit), by_matrices(data, covariates, "C(judge)", cluster)[:4], INVARIANT)
    assert fit.dropped_rows == len(data) - fit.nobs >= 3


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["day", "month", "male"])
@pytest.mark.parametrize("table", [0, 1000])
def test_each_way_of_handling_a_cluster(cluster, table, monkeypatch):
    """Thirty courts with their own judges, with thresholds that make the large-data code run."""
    monkeypatch.setattr("mr2sls.engine.sparse_span._PACKED", 2)
    monkeypatch.setattr("mr2sls.engine.sparse_span._CHUNK_NUMBERS", 1)
    monkeypatch.setattr("mr2sls.leave_out.diagonal_blocks._DENSE_BELOW", 0)
    monkeypatch.setattr("mr2sls.leave_out.diagonal_blocks._TABLE_PER_ROW", table)
    data = cases(700, 90)
    data["docket"] = data.judge // 3 * 2 + data.year % 2
    fit = ujive("y ~ x + [d ~ C(judge)]", data, absorb="docket", cluster=cluster, weights="w")
    close(numbers(fit), by_matrices(data, "x + C(docket)", "C(judge)", cluster, "w")[:4], INVARIANT)


def test_rows_without_a_prediction_are_counted_and_their_clusters_are_not():
    data = cases()
    data.loc[:1, ["judge", "day"]] = [[100, 1000], [101, 1001]]
    data.loc[2, "y"] = np.nan
    fit = ujive(FORMULA, data, cluster="day")
    assert (fit.nobs, fit.dropped_rows) == (297, 3)
    assert fit.n_clusters == {"day": data.day[3:].nunique()}
    assert "2 for having no leave-out prediction, 1 for missing y" in fit.notes[0]
    assert list(fit.residuals().index) == list(data.index[3:])
    same_fit(fit, ujive(FORMULA, data[3:], cluster="day"))


def test_a_judge_seen_in_one_cluster_becomes_a_covariate():
    data = cases()
    data.loc[:3, ["judge", "day"]] = 100, 5
    fit = ujive(FORMULA, data, cluster="day")
    assert fit.n_instruments == 11
    assert "Of 12 instruments, 1 vary in one cluster alone" in fit.notes[0]


@pytest.mark.parametrize("options", [{}, {"cluster": "day"}, {"weights": "w", "absorb": "year"}])
def test_the_origins_do_not_matter(options, either_path):
    data = cases()
    fit = ujive(FORMULA, data, **options)
    moved = ujive(FORMULA, data.assign(y=data.y + 1e6, d=data.d - 1e5, x=data.x + 1e4), **options)
    same_fit(moved, fit, INVARIANT)
    close(moved.weak_instrument_set(), fit.weak_instrument_set(), INVARIANT)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ t + I(t**2) + I(t**3) + [d ~ C(judge)]",
        "y ~ t + I(t**2) + [d ~ C(judge) + C(judge):t + C(judge):I(t**2)]",
    ],
)
def test_ill_scaled_columns(formula):
    data = cases(600, 6)
    far, near = (ujive(formula, data.assign(t=data.month + shift)) for shift in (2000, -3))
    same_fit(far, near, INVARIANT)


@pytest.mark.parametrize("cluster", [None, "day"])
def test_frequency_is_repeating_the_rows(cluster, either_path):
    data, options = sparse_cases(0), {"cluster": cluster, "weights": "w", "absorb": "court^male"}
    fit = ujive(FORMULA, data, frequency="copies", **options)
    repeated = ujive(FORMULA, data.loc[data.index.repeat(data.copies)], **options)
    same_fit(fit, repeated)


def test_subset_and_small_sample():
    data = cases()
    plain = ujive(FORMULA, data[data.male == 1], cluster="day")
    fit = ujive(FORMULA, data, subset="male == 1", cluster="day", small_sample=True)
    n, groups = fit.nobs, fit.n_clusters["day"]
    close(fit.cov, plain.cov * groups / (groups - 1) * (n - 1) / (n - 6))
    assert not plain.small_sample
    assert np.ptp(fit.weak_instrument_set()) > np.ptp(plain.weak_instrument_set())


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_set_inverts_the_test(level):
    shapes, critical = set(), stats.norm.ppf((1 + level) / 2)
    for seed in range(12):
        data = cases(120, seed=seed)
        data["z"] = data.z * (seed % 4) / 3 + np.random.default_rng(seed + 99).normal(size=120)
        data["y"] += 3 * data.z * (seed % 2)  # a strong reduced form gives two rays
        pieces = ujive("y ~ [d ~ z]", data).weak_instrument_set(level)
        statistic = by_matrices(data, "1", "z")[-1]
        assert all(type(end) is float for piece in pieces for end in piece)
        for end in filter(np.isfinite, np.ravel(pieces)):
            close(abs(statistic(end)), critical, INVARIANT)
        for b in np.tan(np.linspace(-1.57, 1.57, 21)):
            assert any(a <= b <= c for a, c in pieces) == (abs(statistic(b)) <= critical)
        shapes.add((len(pieces), int(np.isinf(pieces).sum())))
    assert shapes == {(1, 0), (1, 2), (2, 2)}  # an interval, the line, and two rays


def test_it_warns_only_of_an_unbounded_set():
    data = cases(2000, 200)
    weak = data.assign(d=data.d + np.random.default_rng(1).normal(scale=4, size=2000))
    assert "With so many instruments, use ujive" in tsls(FORMULA, weak).warnings[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ujive(FORMULA, weak)
    with pytest.warns(EstimationWarning, match="set is unbounded"):
        fit = ujive("y ~ [d ~ male]", data)
    assert "(-inf, " in str(fit)
    (few,) = tsls("y ~ [d ~ male + w]", data).warnings
    assert "weak" in few and "ujive" not in few


def test_the_result():
    data = cases()
    fit, other = ujive(FORMULA, data), tsls(FORMULA, data)
    assert list(fit.params.index) == ["d"]
    assert "90% weak-instrument set" in str(fit.summary(0.9))
    assert "95% weak-instrument set" in str(compare([other, fit]))
    assert fit.__maketables_stat__("n_instruments") == 11
    close(fit.wald_test("d = 1").stat, ((fit.params - 1) / fit.std_errors).item() ** 2)
    net = tsls("e ~ x + C(court)", data.assign(e=data.y - fit.params["d"] * data.d))
    close(fit.residuals(), net.residuals())
    same_fit(fit.first_stage(), other.first_stage())
    stored = pickle.dumps(fit)
    assert len(stored) < len(pickle.dumps(ujive(FORMULA, cases(30_000)))) + 100 < len(stored) + 999
    assert pickle.loads(stored).weak_instrument_set(0.9) == fit.weak_instrument_set(0.9)
    with pytest.raises(InputError, match="level is 95"):
        fit.weak_instrument_set(95)


def test_data_changed_after_the_fit_are_not_used(either_path):
    data = cases()
    expected, fit = ujive(FORMULA, data.copy()).residuals(), ujive(FORMULA, data)
    data.loc[:, "y"] = 0.0
    try:
        close(fit.residuals(), expected)
    except InputError as error:  # pandas 2 writes in place
        assert "changed since the fit" in str(error)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"cluster": ["day", "court"]}, "one way only"),
        (FORMULA, {"time": "year", "bandwidth": 2}, "cannot take time"),
        (FORMULA, {"homoskedastic": True}, "cannot take homoskedastic"),
        (FORMULA, {"absorb": "day", "keep_singletons": True}, "cannot take keep_singletons"),
        (FORMULA, {"cluster": "judge"}, "No instrument is left.*'judge'"),
        ("y ~ x", {}, "one endogenous regressor.*none"),
        ("y ~ [d + x ~ C(judge)]", {}, "one endogenous regressor.*'d', 'x'"),
        ("y ~ [d ~ C(judge)]", {"absorb": "judge^male"}, "too few instruments"),
    ],
)
def test_refusals(formula, options, message, either_path):
    with pytest.raises(InputError, match=message):
        ujive(formula, cases(), **options)


@pytest.mark.parametrize("count", [9, 10])
def test_its_set_warns_below_ten_instruments_wherever_it_is_shown(count):
    fit = ujive(
        "y ~ [d ~ C(j)]", made_up(2000).assign(j=lambda a: a.z1.rank() * (count + 1) // 2001)
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.weak_instrument_set()
        shown = [" ".join(str(table).split()) for table in (fit, compare([fit]))]
    assert [each.message.code for each in caught] == ["few_instruments"] * (count < 10)
    assert ["weak_instrument_set() of tsls()" in text for text in shown] == [count < 10] * 2
