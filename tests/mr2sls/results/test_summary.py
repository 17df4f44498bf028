import pandas as pd
import pytest

from mr2sls import InputError, tsls
from mr2sls.results.display.summary import heading
from tests.support import FORMULA


@pytest.mark.parametrize("jackknife", [False, True])
def test_chosen_terms_come_in_order_with_their_labels(data, jackknife):
    fit = tsls("y ~ x + x:w + [d ~ z1 + z2]", data)
    result = fit.jackknife() if jackknife else fit
    summary = result.summary(0.9, terms={"d": "R&D", "w:x": "Product"})
    whole = result.summary(0.9).to_frame().replace("x:w", "w:x").set_index("term")
    pd.testing.assert_frame_equal(summary.to_frame().set_index("term"), whole.loc[["d", "w:x"]])
    assert [line.split()[0] for line in str(summary).splitlines()[4:6]] == ["R&D", "Product"]
    assert "Coefficients not shown: 2." in str(summary) and r"R\&D" in summary.to_latex()
    assert list(result.summary(terms="d").to_frame().term) == ["d"]
    with pytest.raises(InputError, match="term 'z1'"):
        result.summary(terms=["z1"])


def test_a_very_long_formula_keeps_its_outcome_and_endogenous_regressor(data):
    covariates = [f"I((x + w > {k}/9) + 0)" for k in range(12)]
    instruments = [f"I(z1 > {k}/9)" for k in range(9)]
    formula = f"y ~ {' + '.join(covariates)} + [d ~ {' + '.join(instruments)}] + z3"
    fit = tsls(formula, data)
    sums = [" + ".join([*terms[:3], "...", terms[-1]]) for terms in (covariates, instruments)]
    for result in (fit, fit.jackknife()):
        title = str(result).split("\n---")[0].partition(": ")[2]
        assert title.split() == f"y ~ {sums[0]} + [d ~ {sums[1]}] + z3".split()
    assert fit.formula == formula
    assert str(tsls(FORMULA, data)).startswith(f"2SLS: {FORMULA}\n")


def test_one_very_long_term_is_cut_too(data):
    fit = tsls(f"y ~ I(g.isin({list(range(0, 900, 2))})) + [d ~ z1]", data)
    title = str(fit).split("\n---")[0]
    assert len(title) < 150 and title.endswith("[d ~ z1]")


def test_a_heading_never_hides_a_minus_sign_or_an_endogenous_regressor():
    names = " + ".join(f"a_long_name_{k}" for k in range(7))
    formula = f"y ~ {names} - 1 + x + [{names} ~ z]"
    assert len(formula) > 200 and heading("2SLS", formula) == f"2SLS: {formula}"
