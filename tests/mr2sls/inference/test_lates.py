"""Each instrument's LATE and weight, against reference values, refits and a derivative."""

import pickle
import warnings
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import card

from mr2sls import EstimationWarning, InputError, compare, tsls
from mr2sls.design.build import Design
from replication import load_samples
from tests import references
from tests.support import FORMULA, arrays, bartlett, close, made_up, slopes, together

Z = ["z1", "z2", "z3"]
OPTIONS = [
    {},
    {"cluster": "g", "small_sample": False, "weights": "w"},
    {"cluster": ["g", "h"], "small_sample": False},
    {"time": "g", "bandwidth": 4},
    {"absorb": ["kind", "year"], "subset": "h > 2"},
    {"frequency": "n"},
    {"homoskedastic": True, "weights": "w"},
]


@pytest.fixture
def correlated(data):
    return data.assign(z2=data.z2 + data.z1, n=1 + data.g % 3)


def heard(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return action(), [each.message.code for each in caught]


@pytest.mark.parametrize("rows", references.listed("lates", "case"))
def test_reference_values(rows, request):
    case = rows.iloc[0]
    if case.data == "card":
        data = card.load().eval("degree = educ >= 16").eval("colleges = nearc2 + 2 * nearc4")
    else:
        study = "angrist_evans" if case.data == "mothers" else "angrist_krueger"
        data = load_samples(study, request.getfixturevalue("real_data"))[case.data.split()[-1]]
    options = {name: case[name] or None for name in ("cluster", "weights")}
    fit = tsls(case.formula, data, small_sample=False, **options)
    lates, alone = fit.lates(), fit.lates(alone=True)
    pieces = pd.DataFrame(fit.weak_instrument_set()).rename(lambda j: str(j + 1))
    first_less_second = " - ".join(lates.params.index[:2])
    found = {
        "estimate": lates.params,
        "se": lates.std_errors,
        "weight": lates.tsls_weights,
        "weight_se": lates.tsls_weight_std_errors,
        "estimate_alone": alone.params,
        "se_alone": alone.std_errors,
        "se_of_first_less_second": {"": lates.linear_combination(first_less_second).std_error},
        "set_lower": pieces[0],
        "set_upper": pieces[1],
    }
    assert len(pieces) == (rows.statistic == "set_lower").sum()
    for row in rows.itertuples():
        assert found[row.statistic][row.term] == pytest.approx(float(row.value), rel=5e-7, abs=0)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_each_row_is_a_literal_refit(correlated, options, alone):
    fit = tsls(FORMULA, correlated, **options)
    lates = fit.lates(alone)
    for z in Z:
        others = "" if alone else "".join(f"{other} + " for other in Z if other != z)
        refit = tsls(f"y ~ x + {others}[d ~ {z}]", correlated, **options)
        for name in ("params", "std_errors", "conventional_std_errors", "first_stage_f"):
            close(getattr(lates, name)[z], getattr(refit, name)["d"])
        close(lates.effective_clusters[z], refit.effective_clusters["d"])
    close([lates.tsls_weights.sum(), lates.tsls_weights @ lates.params], [1, fit.params["d"]])
    close(lates.tsls_weights, fit.by_instrument()["weight"])


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("options", OPTIONS[:4], ids=str)
def test_covariances_are_those_of_the_numerical_derivative(correlated, options, alone):
    y, x, z = arrays(correlated)

    def estimates_and_weights(w):
        w_, rest = np.sqrt(w)[:, None] * z[:, :2], np.sqrt(w)[:, None] * np.c_[y, x[:, 2], z[:, 2:]]
        net = rest - w_ @ np.linalg.lstsq(w_, rest)[0]
        (gamma, pi), (cy, cd) = (
            np.linalg.lstsq(net[:, 2:], net[:, :2])[0].T,
            net[:, :2].T @ net[:, 2:],
        )
        return np.r_[cy / cd if alone else gamma / pi, pi * cd / (pi @ cd)]

    each = slopes(
        estimates_and_weights, correlated.w.to_numpy() if "weights" in options else np.ones(240)
    )
    pairs = together(240, [correlated[name] for name in np.ravel(options.get("cluster", []))])
    expected = each.T @ (bartlett(correlated.g, 4) if "time" in options else pairs) @ each
    lates = tsls(FORMULA, correlated, **options).lates(alone)
    close(lates.cov, expected[:3, :3], 1e-6)
    close(lates.tsls_weight_std_errors**2, expected.diagonal()[3:], 1e-6)


@pytest.mark.parametrize("alone", [False, True])
def test_the_fits_own_small_sample_factor_applies(correlated, alone):
    fit, plain = (tsls(FORMULA, correlated, "g", small_sample=s) for s in (True, False))
    factor = fit.cov.loc["d", "d"] / plain.cov.loc["d", "d"]
    lates, without = fit.lates(alone), plain.lates(alone)
    close(lates.cov, factor * without.cov)
    close(lates.tsls_weight_std_errors**2, factor * without.tsls_weight_std_errors**2)
    refit = tsls(f"y ~ x + {'' if alone else 'z2 + z3 + '}[d ~ z1]", correlated, "g")
    close(lates.summary().to_frame().first_stage_f[0], refit.first_stage().tstats["z1"] ** 2)


def arms(rows=6000, seed=0):
    """Arm b moves people whose effect is 1, and arm c those and others, whose effect is 4."""
    rng = np.random.default_rng(seed)
    arm, v = rng.integers(3, size=rows), rng.random(rows)
    d = 1.0 * (v < np.array([0.2, 0.45, 0.8])[arm])
    y = d * np.where(v < 0.45, 1, 4) + rng.normal(size=rows) / 2
    return made_up(rows, seed).assign(y=y, d=d, arm=np.array(list("abc"))[arm])


@pytest.mark.parametrize(
    "right",
    [
        "x + [d ~ arm]",
        "x + [d ~ C(arm, levels=['c', 'a', 'b'])]",
        "x + [d ~ C(arm, contr.treatment('b'))]",
        "x + [d ~ C(arm, contr.sum)]",
        "x + [d ~ C(arm, contr.poly)]",
        "0 + x + I(0 * x + 1) + [d ~ arm]",
    ],
)
def test_the_steps_of_a_categorical_instrument_do_not_depend_on_its_coding(right):
    data = arms()
    lates = tsls(f"y ~ {right}", data, "g").lates()
    literal = tsls("y ~ x + [d ~ I(arm >= 'b') + I(arm >= 'c')]", data, "g").lates()
    assert list(lates.params.index) == ["from a to b", "from b to c"]
    for name in ("params", "cov", "tsls_weights", "tsls_weight_std_errors", "first_stage_f"):
        close(getattr(lates, name), getattr(literal, name))
    assert lates.wald_test("from a to b = 1, from b to c = 4").pval > 0.05
    assert lates.wald_test("from a to b = from b to c").pval < 1e-6


@pytest.mark.parametrize("courts", [{"absorb": "court"}, {}])
def test_judges_have_steps_within_their_own_courts(courts):
    data = arms().assign(court=lambda a: a.g % 2)
    data["judge"] = data.arm.map({"a": 2, "b": 0, "c": 1}) + 10 * data.court
    lates = tsls(f"y ~ {'' if courts else 'C(court) + '}[d ~ C(judge)]", data, **courts).lates()
    steps = ["from 2 to 0", "from 0 to 1", "from 12 to 10", "from 10 to 11"]
    assert list(lates.params.index) == steps and (lates.tsls_weights > 0).all()
    means = data.groupby("judge")[["y", "d"]].mean().loc[[2, 0, 1, 12, 10, 11]].diff()
    close(lates.params, (means.y / means.d).drop([2, 12]))


@pytest.mark.parametrize(
    "right",
    [
        "[d ~ arm + z1]",
        "I((arm == 'b') + 3 * (arm == 'c') + 0 * x) + [d ~ arm]",
        "0 + [d ~ arm]",
        "[d ~ C(arm, [[0], [1], [5]])]",
    ],
)
def test_dummies_that_cannot_be_put_in_steps_keep_their_names(right):
    fit = tsls(f"y ~ {right}", arms())
    lates = fit.lates()
    assert list(lates.params.index) == list(fit.by_instrument().index)
    assert len(lates.params) == 1 or "base level" in " ".join(lates.notes)
    close(lates.tsls_weights @ lates.params, fit.params["d"])


def test_dummies_taken_alone_are_warned_of():
    fit = tsls("y ~ [d ~ arm]", arms())
    table, codes = heard(fit.by_instrument)
    assert not 0 < table.estimate["arm[T.b]"] < 5 and codes == ["dummies_alone"]
    alone, codes = heard(lambda: fit.lates(alone=True))
    assert "dummies_alone" in codes and heard(fit.lates)[1] == []
    close(alone.params, table.estimate)
    assert heard(tsls("y ~ [d ~ C(arm == 'c') + z1]", arms()).by_instrument)[1] == []


def test_levels_with_equal_first_stages_have_no_estimate_and_spoil_no_other_row():
    data = arms()
    twins = data[data.arm == "b"].assign(arm="b2", y=lambda a: a.y + 0.1)
    lates = tsls("y ~ [d ~ arm]", pd.concat([data, twins])).lates()
    assert list(lates.params.isna().items())[1] == ("from b to b2", True)
    assert (
        "'from b to b2' is zero" in " ".join(lates.notes) and "'from b to b2'" in lates.warnings[0]
    )
    assert lates.wald_test("from a to b = from b2 to c").pval < 1e-6
    assert lates.linear_combination("from a to b - from b2 to c").notna().all()
    with pytest.raises(InputError, match="has no estimate"):
        lates.wald_test("from b to b2 = 0")


def test_only_the_rows_that_cannot_be_read_are_named():
    data = made_up(2000).assign(rare=np.arange(2000) < 6, root=lambda a: a.w - 0.6)
    fit = tsls("y ~ np.log(root) + [I(d + 9 * rare) ~ z1 + w + rare]", data)
    lates, codes = heard(fit.lates)
    assert lates.warning_codes == ("undefined_term", *codes)
    assert codes == ["weak_instruments", "few_clusters"]
    assert ": 'w'." in lates.warnings[1] and "of 'rare' rest" in lates.warnings[2]


def test_a_negative_two_way_variance_is_warned_of():
    with pytest.warns(EstimationWarning) as caught:
        lates = tsls("y ~ [d ~ C(h)]", made_up(), ["kind", "year"]).lates()
    assert lates.std_errors.isna().any() and caught[-1].message.code == "negative_variance"


def test_perfect_compliance_is_not_taken_for_a_weak_row():
    data = arms().assign(d=lambda a: a.arm.map({"a": 0, "b": 1, "c": 3}))
    fit = tsls("y ~ [d ~ arm]", data)
    assert heard(fit.lates)[1] == [] and fit.lates().first_stage_f.isna().all()
    close(fit.weak_instrument_set()[0], fit.conf_int().loc["d"], 1e-3)


@pytest.mark.parametrize("route", ["parquet", "dask", "pieces", "pickle"])
@pytest.mark.parametrize("options", [OPTIONS[2] | OPTIONS[4], OPTIONS[5]], ids=str)
def test_every_route_gives_the_same(route, options, tmp_path, monkeypatch):
    data = arms(900).assign(n=lambda a: 1 + a.g % 3)
    expected = tsls("y ~ x + [d ~ arm]", data, **options)
    wanted = expected.lates(), expected.lates(True), expected.weak_instrument_set()
    if route == "parquet":
        data.to_parquet(data := tmp_path / "a.parquet", row_group_size=200)
    elif route == "dask":
        data = dd.from_pandas(data, npartitions=3)
    elif route == "pieces":
        monkeypatch.setattr("mr2sls.inference.lates.sums._PIECE_NUMBERS", 0)
        monkeypatch.setattr("mr2sls.inference.lates.sums._FEWEST_ROWS", 70)
    fit = tsls("y ~ x + [d ~ arm]", data, **options)
    fit = pickle.loads(pickle.dumps(fit)) if route == "pickle" else fit
    for alone in (False, True):
        found, literal = (a.summary().to_frame() for a in (fit.lates(alone), wanted[alone]))
        pd.testing.assert_frame_equal(found, literal, rtol=1e-7)
    close(fit.weak_instrument_set(), wanted[2], 1e-7)


def test_all_of_it_takes_one_pass_and_checks_that_the_data_are_the_same(
    data, tmp_path, monkeypatch
):
    data.to_parquet(path := tmp_path / "a.parquet")
    fit, later, passes, total = tsls(FORMULA, path), tsls(FORMULA, path), [], Design.total
    monkeypatch.setattr(Design, "total", lambda *a: passes.append(1) or total(*a))
    fit.lates(), fit.lates(True), fit.weak_instrument_set(), fit.weak_instrument_set(0.9)
    assert len(passes) == 1
    data.assign(y=data.y + data.x).to_parquet(path)
    with pytest.raises(InputError, match="changed since the fit"):
        later.lates()


@pytest.mark.parametrize("method", ["lates", "weak_instrument_set"])
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x", "one endogenous regressor, and this model has 0"),
        ("[d + d2 ~ z1 + z2]", "one endogenous regressor, and this model has 2"),
        ("[d ~ C(k % 202)]", "at most 200 instruments, and this model has 201. .* ujive"),
        ("[d ~ C(k % 3000)]", "at most 200 instruments, and this model has 2,999. .* ujive"),
    ],
)
def test_other_models_are_refused_without_a_pass(method, right, message, monkeypatch):
    fit = tsls(f"y ~ {right}", made_up(6000).assign(k=range(6000)))
    monkeypatch.delattr(Design, "total")
    with pytest.raises(InputError, match=message):
        getattr(fit, method)()


def test_a_table_of_lates_prints_and_fits_in_compare(correlated):
    fit = tsls(FORMULA, correlated)
    lates = fit.lates()
    row = next(line.split() for line in str(lates).splitlines() if line.startswith("z3 "))
    close([float(row[1]), float(row[5])], [lates.params["z3"], lates.tsls_weights["z3"]], 5e-3)
    text = str(compare([fit, lates], terms=["d", "z1"], digits=3))
    assert f"({lates.std_errors['z1']:.3f})" in text and "Weight in 2SLS, z1" in text
    assert "z2" not in text
    for wrong in (lates.diagnostics, lates.residuals, lates.first_stage):
        with pytest.raises(InputError, match="Ask the result of tsls"):
            wrong()
    with pytest.raises(InputError, match="True or False"):
        fit.lates("no")


def test_the_plot_has_no_band_if_weak_and_marks_what_it_cuts(data):
    strong, weak = (tsls(f"y ~ [d ~ {z}]", data).lates().plot() for z in ("z1 + w", "w + I(w**2)"))
    assert (len(strong.patches), len(weak.patches)) == (1, 0)
    arrows = [line for line in strong.lines if line.get_marker() in "<>" and len(line.get_xdata())]
    assert [list(line.get_ydata()) for line in arrows] == [[1], [1]]


def test_the_plot_of_forty_instruments_has_names_that_do_not_touch():
    lates = tsls("y ~ [d ~ C(j)]", made_up(4100).assign(j=lambda a: a.z1.rank() // 101)).lates()
    ax = lates.plot()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 40 and not any(a.overlaps(b) for a, b in pairwise(boxes))
    close(sorted(bar.get_width() for bar in ax.figure.axes[1].patches), sorted(lates.tsls_weights))
