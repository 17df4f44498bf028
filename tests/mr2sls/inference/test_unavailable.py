"""A statistic is unavailable when it means nothing, and only then, and it gives the true reason."""

import numpy as np
import pytest

from mr2sls import InputError, tsls, ujive
from tests.support import FORMULA, INVARIANT, close, made_up


def table(fit):
    return fit.diagnostics().set_index("statistic")


def reason(fit, statistic):
    (note,) = (note for note in fit.diagnostics().attrs["notes"] if note.split()[0] == statistic)
    assert np.isnan(table(fit).value[statistic])
    return note


@pytest.mark.parametrize("unit", [1e-16, 1e16])
def test_the_units_decide_nothing(data, unit):
    def in_units(data):
        return tsls(FORMULA, data.assign(y=data.y * unit, d=data.d * unit), "g")

    ours, usual = (
        table(fit).value.drop("rmse") for fit in (in_units(data), tsls(FORMULA, data, "g"))
    )
    close(ours, usual, INVARIANT)
    assert "fit the outcome exactly" in in_units(data.assign(y=data.d / 3 - data.x)).hansen_j.reason


def test_an_exactly_identified_model_has_no_j_and_no_note_of_it(data):
    fit = tsls("y ~ x + [d ~ z1]", data)
    for test in (fit.one_step_j, fit.hansen_j):
        assert np.isnan(test.stat) and test.reason == "the model is exactly identified"
    assert not fit.notes


def test_a_constant_outcome_has_no_r2(data):
    assert "does not vary" in reason(tsls(FORMULA, data.assign(y=0.1)), "r2")


def test_a_perfect_first_stage_leaves_no_endogeneity_to_test(data):
    fit = tsls(FORMULA, data.assign(d=data.z1 + data.z2))
    assert "fit the endogenous regressors exactly" in reason(fit, "endogeneity_c")


@pytest.mark.parametrize("cluster", ["few", ["h", "few"]], ids=str)
@pytest.mark.parametrize(("groups", "remedy"), [(3, "Use fewer"), (4, "Each covariate is a")])
def test_the_way_with_fewer_clusters_limits_the_moments(data, cluster, groups, remedy):
    fit = tsls(FORMULA, data.assign(few=data.g % groups), cluster)
    said = f"its covariance is singular, as {groups} clusters are too few for 5 moments. {remedy}"
    assert any(note.startswith(f"J is unavailable: {said}") for note in fit.notes)
    if groups == 3:
        assert "too few for 3 moments. Judge the instruments" in reason(fit, "excluded_f")


@pytest.mark.parametrize("cluster", [None, "g", ["g", "h"]], ids=str)
def test_a_dummy_that_makes_j_singular_is_named_as_the_cause(cluster):
    data = made_up(2000).assign(lone=lambda data: data.index == 0)
    said = tsls("y ~ lone + [d ~ z1 + z2]", data, cluster).hansen_j.reason
    assert ("varies within only one of the clusters" if cluster else "marks a single row") in said


def test_instruments_that_are_the_clusters_are_named_as_the_cause():
    fit = tsls("y ~ [d ~ C(g)]", made_up(2000), "g")
    assert "residuals cancel within the clusters" in reason(fit, "excluded_f")


def chessboard():
    """Eight clusters each way, and signs that cancel within every one of them."""
    data = made_up(640).assign(g=np.arange(640) % 8, h=np.arange(640) // 8 % 8)
    return data.assign(sign=(-1.0) ** (data.g + data.h))


def test_a_negative_two_way_variance_of_the_first_stage_gives_no_f():
    data = chessboard()
    fit = tsls("y ~ [d ~ z1]", data.assign(d=data.d + 3 * data.sign * data.z1), ["g", "h"])
    assert "not positive definite. Cluster one way" in reason(fit, "excluded_f")
    assert "is negative. Cluster one way" in reason(fit, "effective_f")


@pytest.mark.parametrize("unit", [1, 1e-8])
def test_a_two_way_variance_that_is_negative_far_from_the_estimate_gives_no_set(unit):
    data = chessboard()
    data["d"] += 3 * data.sign * data.z1
    data["y"] = unit * (data.d + (data.g - 3.5) * data.z1)
    fit = tsls("y ~ [d ~ z1]", data, ["g", "h"])
    assert fit.std_errors["d"] > 0
    with pytest.raises(InputError, match="for some coefficients its two-way"):
        fit.anderson_rubin_set()


def test_a_negative_two_way_variance_gives_no_wald_test():
    data = chessboard()
    test = tsls("y ~ 1", data.assign(y=data.sign), ["g", "h"]).wald_test("Intercept = 1")
    assert np.isnan(test.stat) and "not positive definite" in test.reason


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("cluster", "share", "is_defined"),
    [
        ("g", 0.09, True),
        ("sixteen", 0.11, True),
        ("sixteen", 0.09, False),
        (["row", "sixteen"], 0.09, False),
        (["row", "sixteen"], 0.11, True),
    ],
    ids=str,
)
def test_the_effective_f_needs_few_instruments_or_a_tenth_of_its_usual_denominator(
    cluster, share, is_defined, unit
):
    """Two instruments are under a tenth of 40 clusters, and over a tenth of 16.

    They are constant in each cluster, so the part of u between clusters sets the denominator.
    """
    data = made_up(640).assign(row=np.arange(640), sixteen=np.arange(640) % 16)
    ids = data[np.ravel(cluster)[-1]]
    size = len(data) / ids.nunique()
    z1, z2, between = ((-1.0) ** (ids // step) for step in (1, 2, 4))
    within = data.x - data.x.groupby(ids).transform("mean")
    u = np.sqrt(share / size) * between + np.sqrt(1 - share / size) * within / within.std(ddof=0)
    fit = tsls("y ~ [d ~ z1 + z2]", data.assign(z1=z1, z2=z2, d=unit * (z1 + u)), cluster)
    if is_defined:
        factor = ids.nunique() / (ids.nunique() - 1) * 639 / 637
        close(table(fit).value["effective_f"], 640 / (2 * share) / factor)
    else:
        assert "cancel within the clusters" in reason(fit, "effective_f")


def test_a_wide_design_has_the_tests_that_need_only_the_span(data, monkeypatch):
    monkeypatch.setattr("mr2sls.design.layout.widths.WIDE_ABOVE", 0)
    formula = "y ~ x + [d ~ C(year)]"
    robust, usual = (tsls(formula, data, homoskedastic=flag) for flag in (False, True))
    assert "too large" in reason(robust, "excluded_f") and table(robust).df["hansen_j"] == 4
    short, long = (np.sum(tsls(f, data).residuals() ** 2) for f in ("d ~ x", "d ~ x + C(year)"))
    close(table(usual).value["excluded_f"], (short - long) / 5 / (long / (240 - 7)))
    close(table(robust).value["partial_r2"], 1 - long / short)


def test_a_first_stage_that_is_exact_wherever_the_instrument_varies_has_no_f(data):
    """The covariance is one number, so only the size of the residuals shows that it is rounding."""
    z = data.z1 * data.t
    fit = tsls("y ~ 0 + [d ~ z]", data.assign(z=z, d=z / 3 + data.x * (1 - data.t)))
    for statistic in ("excluded_f", "effective_f"):
        assert "leaves no residual" in reason(fit, statistic)


def test_dummies_for_the_clusters_cannot_be_tested_together(data):
    """Their errors all come from the one slope, so their covariance has rank one."""
    fit = tsls("y ~ x + C(g)", data, "g")
    for level in range(2, 12):
        test = fit.wald_test(f"C(g)[T.1], C(g)[T.{level}]")
        assert np.isnan(test.stat) and "not positive definite" in test.reason


@pytest.mark.parametrize("unit", [1e-16, 1e16])
def test_the_units_decide_nothing_for_the_conditional_effective_f(data, unit):
    formula = "y ~ x + [d + d2 ~ z1 + z2 + z3]"
    ours, usual = (
        table(tsls(formula, rows)).value["conditional_effective_f"]
        for rows in (data.assign(d=data.d * unit), data)
    )
    close(ours, usual, INVARIANT)


def test_a_wide_ujive_has_no_j_but_gives_its_degrees_of_freedom():
    data = made_up(9000).assign(judge=np.arange(9000) % 3000)
    fit = ujive("y ~ x + [d ~ C(judge)]", data)
    assert "too large" in reason(fit, "hansen_j") and table(fit).df["hansen_j"] == 2999 - 1
