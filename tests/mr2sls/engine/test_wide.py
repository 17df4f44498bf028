"""Wide designs against the same ones with a column for each instrument."""

import pickle

import dask.dataframe as dd
import numpy as np
import pytest
from scipy import sparse

from mr2sls import InputError, efficient_gmm, liml, tsls, ujive
from mr2sls.engine.sparse_span import SparseSpan
from mr2sls.inference import strength
from tests.mr2sls.judges import cases
from tests.support import INVARIANT, close

pytestmark = pytest.mark.filterwarnings("ignore::replication.EstimationWarning")

FORMULA = "y ~ x + C(court) + [d ~ C(judge)]"


@pytest.fixture
def widely(monkeypatch):
    """Fit a small design as if it were wide."""

    def fit(estimator, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr("mr2sls.design.layout.widths.WIDE_ABOVE", 0)
            return estimator(*arguments, **options)

    return fit


def same_estimates(wide, dense, tolerance=1e-9):
    assert list(wide.params.index) == list(dense.params.index)
    assert (wide.nobs, wide.hansen_j.df) == (dense.nobs, dense.hansen_j.df)
    for name in ("params", "cov", "conventional_cov", "cragg_donald"):
        close(getattr(wide, name), getattr(dense, name), tolerance)


@pytest.mark.parametrize("estimator", [tsls, liml])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        (FORMULA, {"cluster": ["day", "month"], "weights": "w"}),
        (FORMULA, {"time": "day", "bandwidth": 3, "small_sample": True}),
        (FORMULA, {"absorb": ["day", "year^male"], "frequency": "copies"}),
        ("y ~ 0 + x + [d ~ C(judge) + z + I(2 * z)]", {}),
        ("y ~ C(court, contr.sum) + [d + x ~ C(judge, contr.poly):C(court) + C(judge):z]", {}),
        ("y ~ I(judge**2) + year + I(year**2) + [d ~ C(judge) + C(year)]", {}),
    ],
)
def test_the_dense_fit(estimator, formula, options, widely):
    data = cases(600)
    extra = options | ({"fuller": 1} if estimator is liml else {})
    wide, dense = widely(estimator, formula, data, **extra), estimator(formula, data, **extra)
    same_estimates(wide, dense, INVARIANT if "year**2" in formula else 1e-9)
    close(wide.residuals(), dense.residuals(), INVARIANT)
    assert "too large" in wide.hansen_j.reason and wide.first_stage_f.isna().all()


def test_homoskedastic_tests_need_only_the_span(widely):
    wide = widely(tsls, FORMULA, cases(), homoskedastic=True, absorb="year")
    dense = tsls(FORMULA, cases(), homoskedastic=True, absorb="year")
    close([wide.hansen_j.stat, *wide.first_stage_f], [dense.hansen_j.stat, *dense.first_stage_f])
    ours, all_of_them = (f.diagnostics().set_index("statistic").value for f in (wide, dense))
    close(ours, all_of_them[ours.index])


def test_it_streams(widely, tmp_path):
    data, options = cases(600).sort_values("judge"), {"absorb": "year", "cluster": "day"}
    data.to_parquet(tmp_path / "cases.parquet", row_group_size=100)
    for source in (tmp_path / "cases.parquet", dd.from_pandas(data.reset_index(drop=True), 4)):
        same_estimates(widely(tsls, FORMULA, source, **options), tsls(FORMULA, data, **options))


@pytest.fixture(scope="module")
def courts():
    """3,000 judges in 600 courts, each of which has two dockets."""
    data = cases(24_000, 3000)
    return data.assign(court=data.judge // 5, docket=data.judge // 5 * 2 + data.male)


@pytest.mark.parametrize("estimator", [tsls, ujive])
@pytest.mark.parametrize("effects", ["C(docket)", "C(court):C(male)"])
def test_many_effects_in_the_formula_are_absorbed(estimator, effects, courts):
    absorbed = estimator("y ~ x + [d ~ C(judge)]", courts, absorb="docket")
    written = estimator(f"y ~ x + {effects} + [d ~ C(judge)]", courts)
    close([*written.params, *written.std_errors], [*absorbed.params, *absorbed.std_errors])
    assert "so they were absorbed" in written.notes[0]


@pytest.mark.parametrize("estimator", [tsls, liml, ujive])
def test_an_effect_computed_from_the_judges_leaves_their_dummies(estimator, courts):
    computed = estimator("y ~ C(judge // 5) + [d ~ C(judge) + z]", courts)
    stored = estimator("y ~ C(court) + [d ~ C(judge) + z]", courts)
    close([*computed.params, *computed.std_errors], [*stored.params, *stored.std_errors])


def test_what_is_unavailable_says_why(courts):
    fit = pickle.loads(pickle.dumps(tsls("y ~ x + [d ~ C(judge)]", courts, absorb="docket")))
    assert not fit.warnings and "unavailable" in str(fit)
    assert "J is unavailable: it would need the covariance of" in " ".join(fit.notes)
    table = fit.diagnostics()
    assert np.isfinite(table.set_index("statistic").value["cragg_donald"])
    assert "hansen_j is unavailable" in table.attrs["notes"][0]
    for method in (fit.first_stage, fit.reduced_form, fit.anderson_rubin_set, fit.by_instrument):
        with pytest.raises(InputError, match=r"too (large|many)"):
            method()


def test_the_warning_allows_for_clustered_assignment(widely):
    """Days have shocks and one judge, so judges seem to matter unless days are clusters."""
    rng, data = np.random.default_rng(0), cases(20_000)
    data["day"] = data.index // 20
    data["judge"], data["d"] = data.day % 200, rng.normal(size=1000)[data.day] + data.z / 2
    assert not widely(tsls, FORMULA, data).warnings
    (warning,) = widely(tsls, FORMULA, data, cluster="day").warnings
    assert "use ujive" in warning
    exact = tsls(FORMULA, data, cluster="day").diagnostics().set_index("statistic").value
    shown = float(warning.split("'d' is ")[1].split(",")[0])
    assert shown == round(exact["effective_f"], 2)


@pytest.mark.parametrize(
    "formula",
    [
        FORMULA,
        "y ~ 0 + [d ~ C(judge)]",
        "y ~ year + I(year**2) + [d + x ~ C(judge) + C(judge):z + C(month) + w]",
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w"},
        {"frequency": "copies", "absorb": ["day", "male"]},
        {"cluster": "day", "absorb": "month"},
        {"cluster": ["day", "month"]},
        {"cluster": ["day", "row"]},
        {"time": "gapped", "bandwidth": 4, "absorb": ["month", "male"]},
    ],
)
def test_the_effective_f_is_exact_in_any_order(formula, options, widely, monkeypatch):
    found, real = [], strength.effective_f
    monkeypatch.setattr(strength, "effective_f", lambda *a: found.append(real(*a)) or found[-1])
    monkeypatch.setattr("mr2sls.engine.sparse_span._PACKED", 2)
    data = cases(600).assign(gapped=lambda f: f.day**2 // 20, row=range(600))
    tsls(formula, data, **options)
    expected = [f.value for f in found]
    for rows in (data, data.sample(frac=1, random_state=0)):
        found.clear()
        widely(tsls, formula, rows, **options)
        close([f.value for f in found], expected, INVARIANT)


def test_weights_that_would_change_the_rank_are_refused(widely):
    rng, row = np.random.default_rng(0), np.arange(600)
    data = cases(600).assign(judge=row // 6, court=(row + 3) // 12, w=10 ** rng.uniform(-9, 9, 600))
    for estimator in (tsls, ujive):
        with pytest.raises(InputError, match=r"weights range from .* too uneven"):
            widely(estimator, "y ~ [d ~ C(judge)]", data, absorb="court", weights="w")


def test_ill_scaled_interactions_are_refused_and_not_dropped(widely):
    formula = "y ~ [d ~ C(judge) + C(judge):t + C(judge):I(t**2)]"
    data = cases(600, 6).assign(t=lambda f: f.month)
    same_estimates(widely(tsls, formula, data), tsls(formula, data))
    with pytest.raises(InputError, match="Centre any variable"):
        widely(tsls, formula, data.assign(t=data.month + 2000))


def test_limits(courts, monkeypatch):
    with pytest.raises(InputError, match="tsls, liml and ujive take 500,000 dummy instruments"):
        efficient_gmm("y ~ [d ~ C(judge)]", courts)
    with pytest.raises(InputError, match="instruments, so use fewer"):
        ujive("y ~ [d ~ C(judge):C(day)]", courts)
    monkeypatch.setattr("mr2sls.engine.sparse_span.MAX_CONNECTED", 1000)
    with pytest.raises(InputError, match="connected to each other"):
        tsls("y ~ [d ~ C(judge)]", courts, absorb="day")


@pytest.mark.parametrize("seed", range(5))
def test_a_span_against_the_pseudoinverse(seed):
    rng, sizes = np.random.default_rng(seed), [150, 90, 70]
    layers = [np.eye(size)[rng.integers(size - 1, size=260)] for size in sizes]
    x = np.hstack(layers) * (rng.random((260, 1)) + 0.5)
    x[:, -70:] *= rng.integers(-1, 2, size=(260, 1))  # sums that cancel, and rows without an entry
    rows = sparse.csr_array(x)
    span, p = SparseSpan(rows.T @ rows, np.repeat(range(3), sizes)), x @ np.linalg.pinv(x, 1e-10)
    assert span.rank == np.linalg.matrix_rank(x)
    np.testing.assert_allclose(span.leverages(rows), p.diagonal(), atol=1e-8)
    np.testing.assert_allclose(x @ span.coefficients(x.T), p, atol=1e-8)
