import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mr2sls import InputError, efficient_gmm, liml, tsls, ujive
from tests.support import FORMULA, close

NASTY = r"[<b>&$_%#{x}\input|*"


def test_tests_and_intervals_use_mr(data):
    fit = tsls("y ~ w + [d ~ z1 + z2]", data)
    estimate, error = fit.params["w"], fit.std_errors["w"]
    close(fit.pvalues["w"], 2 * stats.norm.sf(abs(estimate) / error))
    close(fit.conf_int(0.9).loc["w"], stats.norm.interval(0.9, estimate, error))
    with pytest.raises(InputError, match=r"0\.95"):
        fit.conf_int(95)


def test_the_summary_shows_both_errors_and_what_was_dropped(data):
    data.loc[0, "y"] = None
    fit = tsls("y ~ x + [d ~ z1 + z2 + I(-z1)]", data, "g", weights="w", absorb="kind")
    summary = fit.summary()
    errors = [f"{fit.std_errors['d']:.4f}", f"{fit.conventional_std_errors['d']:.4f}"]
    facts = ["239", "g (40)", "kind (3)", "1 for missing y", "I(-z1)", "First-stage F", "Hansen"]
    for text in (str(summary), summary._repr_html_(), summary.to_latex(), repr(fit)):
        assert all(piece in text for piece in errors + facts), text
    tidy = summary.to_frame().set_index("term")
    close(tidy["conventional_std_error"], fit.conventional_std_errors)
    close(tidy[["conf_lower", "conf_upper"]], fit.conf_int())
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_names_stay_text(data, tmp_path, pdflatex):
    data = data.rename(columns={"d": NASTY}).replace({"kind": {"c": "c\x1b[2J\n\n"}})
    fit = tsls(f"y ~ kind + [`{NASTY}` ~ z1 + z2]", data)
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit)
    assert r"\input" not in fit.summary().to_latex()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}"
        rf"{fit.summary().to_latex()}\end{{document}}"
    )
    assert "Output written" in pdflatex(tmp_path / "a.tex")
    fit.plot_by_instrument().figure.savefig(tmp_path / "a.png")


def test_by_instrument_sums_back_to_2sls(data):
    options = {"weights": "w", "absorb": "kind"}
    data["z2"] += data.z1
    fit = tsls("y ~ x + [d ~ z1 + z2 + I(z1 + z2) + z3]", data, **options)
    table = fit.by_instrument()
    alone = [tsls(f"y ~ x + [d ~ {z}]", data, **options).params["d"] for z in ("z1", "z2", "z3")]
    close(table["estimate"], alone)
    close(table["weight"].sum(), 1)
    close(table["weight"] @ table["estimate"], fit.params["d"])
    close(fit.plot_by_instrument().collections[0].get_offsets(), table[["weight", "estimate"]])


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ [d + d2 ~ z1 + z2 + z3]"])
def test_by_instrument_needs_one_endogenous_regressor(data, formula):
    with pytest.raises(InputError, match="one endogenous"):
        tsls(formula, data).by_instrument()


def test_maketables_prints_mr(data):
    maketables = pytest.importorskip("maketables")
    fit = tsls(FORMULA, data, "g", absorb="kind")
    table = maketables.ETable([fit, tsls("y ~ x", data)], model_stats=["N", "first_stage_f"])
    text = table.make(type="tex")
    assert f"({fit.std_errors['d']:.3f})" in text and "kind" in text and "First-stage F" in text
    text = maketables.ETable([fit], coef_fmt="b:.3f \n (conv:.3f)").make(type="tex")
    assert "by: g" in text and "MR" not in text
    text = maketables.ETable([jackknife := fit.jackknife()]).make(type="tex")
    assert f"({jackknife.std_errors['d']:.3f})" in text and "Jackknife, by: g" in text


@pytest.mark.parametrize("estimator", [tsls, liml, efficient_gmm, ujive])
def test_a_result_converts_to_a_dict_without_its_data(data, estimator):
    fit = estimator("y ~ x + [d ~ z1 + C(h)]", data)
    fields = pickle.loads(pickle.dumps(dataclasses.asdict(fit)))
    assert fields["params"].equals(fit.params) and "_rows" not in fields
    assert dataclasses.replace(fit, notes=()).residuals().equals(fit.residuals())


@pytest.mark.parametrize("rows", [slice(None), slice(100)], ids=["all rows", "a few"])
def test_a_result_lets_the_unused_columns_go(rows):
    values = np.random.default_rng(0).normal(size=(6000, 40))
    fit = tsls("v0 ~ v1", pd.DataFrame(values, copy=False).add_prefix("v")[rows])
    values = weakref.ref(values)
    gc.collect()
    assert values() is None and len(fit.residuals()) == fit.nobs
