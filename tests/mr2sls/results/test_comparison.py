import pickle
import re

import numpy as np
import pandas as pd
import pytest

from mr2sls import EstimationWarning, InputError, compare, escape, liml, tsls
from tests.support import FORMULA, close


@pytest.fixture
def fits(data):
    return [tsls("y ~ x + d", data), liml(FORMULA, data, cluster="g", absorb="year")]


def test_each_estimate_has_mr_and_then_c_beneath_it(fits):
    lines = [line.split() for line in str(compare(fits)).splitlines()]
    start = next(i for i, line in enumerate(lines) if line[0] == "d")
    for offset, name in enumerate(["params", "std_errors", "conventional_std_errors"]):
        printed = [float(cell.strip("()[]")) for cell in lines[start + offset][-2:]]
        assert printed == [float(f"{getattr(fit, name)['d']:.4g}") for fit in fits]
    assert ["Estimator", "OLS", "LIML"] in lines and ["Absorbed", "year"] in lines
    assert len(next(line for line in lines if line[0] == "Intercept")) == 2


def test_headings_and_labels_stay_text(fits, tmp_path, pdflatex):
    table = compare({"<b>50%": fits[0], r"\input{a}-b": fits[1]}, terms={"d": "[R&D_$"})
    assert "<b>" not in table.to_html() and "R&amp;D" in table._repr_html_()
    frame = table.to_frame()
    assert list(frame["model"]) == ["<b>50%", r"\input{a}-b"]
    close(frame["std_error"], [fit.std_errors["d"] for fit in fits])
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(rf"{start}{table.to_latex()}\end{{document}}")
    pdflatex(tmp_path / "a.tex")


def test_warnings_go_with_their_column(data):
    table = compare([tsls(FORMULA, data), tsls("y ~ [d ~ w]", data)])
    assert "(2): The instruments are weak" in str(table)


def test_bad_arguments(fits):
    for given in ([], fits[0], [1], "ab"):
        with pytest.raises(InputError, match="list of results"):
            compare(given)
    with pytest.raises(InputError, match="No fit has the term 'z'"):
        compare(fits, terms=["z"])


@pytest.mark.parametrize("terms", [None, ["d:t"], {"t:d": "Product"}])
def test_a_product_has_one_row_whatever_the_order_of_its_factors(data, terms):
    formulas = ["y ~ t + [d + t:d ~ z1 + z1:t]", "y ~ t + [d + d:t ~ z1 + z1:t]"]
    table = compare([tsls(formula, data) for formula in formulas], terms=terms)
    products = table.to_frame().query("term.str.contains(':')")
    assert (len(products), products.term.nunique()) == (2, 1)
    assert str(table).count("First-stage F") == 2


def test_columns_whose_names_have_colons_stay_apart(data):
    fit = tsls("y ~ `a:b` + `b:a`", data.assign(**{"a:b": data.x, "b:a": data.d}))
    assert list(compare([fit]).to_frame().term) == ["Intercept", "a:b", "b:a"]


def cells(table, label, below=0):
    """The cells of the printed row that has this label, or of a row below it."""
    rows = [row for panel in table._grid().panels for row in panel]
    return rows[[row[0] for row in rows].index(label) + below][1:]


@pytest.mark.parametrize(("z", "stars"), [(1.64, 0), (1.65, 1), (1.95, 1), (1.97, 2), (2.58, 3)])
def test_stars_follow_mr_and_the_normal_distribution(data, z, stars):
    fit = tsls(FORMULA, data)
    shifted = data.assign(y=data.y - (fit.params["d"] + z * fit.std_errors["d"]) * data.d)
    table = compare([tsls(FORMULA, shifted)], terms=["d"], stars=True, digits=2)
    number = f"{z * fit.std_errors['d']:.2f}"
    assert cells(table, "d") == [f"-{number}{'*' * stars}"]
    assert f"$-${number}" + (rf"\rlap{{$^{{{'*' * stars}}}$}}" * bool(stars)) in table.to_latex()
    assert "* p < 0.1, ** p < 0.05, *** p < 0.01" in " ".join(str(table).split())


def test_a_jackknife_column_has_its_own_errors_stars_and_warnings(data):
    fit = tsls(FORMULA, data, cluster="year")
    jackknife = fit.jackknife()
    # At 2.2 of its standard errors, t on about 5 degrees of freedom gives one star and not two.
    shifted = data.assign(y=data.y - (fit.params["d"] - 2.2 * jackknife.std_errors["d"]) * data.d)
    fit = tsls(FORMULA, shifted, cluster="year")
    table = compare({"A": fit, "B": fit.jackknife()}, stars=True, digits=5)
    assert cells(table, "d")[1] == f"{fit.params['d']:.5f}*"
    assert cells(table, "d", 1) == [f"({r.std_errors['d']:.5f})" for r in (fit, jackknife)]
    assert cells(table, "d", 2)[1] == f"df = {jackknife.df['d']:.1f}"
    assert cells(table, "Small-sample factor") == ["applied", ""]
    assert "In B, the parentheses hold jackknife" in " ".join(str(table).split())
    assert set(fit.warning_codes) == {
        "too_many_moments",
        "few_clusters",
    }  # it cures only the second
    *shared, few = fit.warnings
    assert table._remarks[1:] == (*(f"A, B: {each}" for each in shared), f"A: {few}")
    close(table.to_frame().query("model == 'B'")["std_error"], jackknife.std_errors)
    assert "MR" not in str(compare([jackknife]))


def test_digits_are_decimal_places_and_zero_has_no_sign(data):
    fit = tsls("y ~ x", data.assign(y=data.y * -1e-6))
    assert cells(compare([fit], digits=2), "x") == ["0.00"]
    assert cells(compare([fit], digits=0), "x", 1) == ["(0)"]


def test_extra_rows_stay_text(fits, tmp_path, pdflatex):
    rows = {"R&D_[a]": ["<i>5%", "1.5**"], "Mean": np.array([0.12345, np.nan]), 7: [1995, None]}
    table = compare(fits, rows=rows, digits=2, stars=True)
    assert [cells(table, str(label)) for label in rows] == [
        ["<i>5%", "1.5**"],
        ["0.12", ""],
        ["1995", ""],
    ]
    assert "<i>" not in table.to_html() and r"1.5{*}{*} \\" in table.to_latex()
    assert pickle.loads(pickle.dumps(table)).to_latex() == table.to_latex()
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(rf"{start}{table.to_latex()}\end{{document}}")
    pdflatex(tmp_path / "a.tex")


def test_without_notes_the_table_ends_at_its_rule(data):
    table = compare([tsls("y ~ [d ~ w]", data)], stars=True, notes=False)
    assert set(str(table).splitlines()[-1]) == {"-"}
    assert table.to_latex().endswith("\\bottomrule\n\\end{tabular}\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"digits": bad}, "decimal places") for bad in (-1, 2.0, True, "3", 99)),
        *(({"rows": {"A": bad}}, "which is 2") for bad in ("No", ["No"], 5, {"a", "b"})),
        ({"rows": [["A", "No", "Yes"]]}, "must be a dict"),
        ({"rows": {"A": np.array(1)}}, "which is 2"),
        ({"rows": {"A": None}}, "no row 'A' to remove"),
        *(({"stars": bad}, "True or False") for bad in (0.05, [], [5], (0.1, 0.1), "*")),
        ({"std_errors": "C"}, "'both', 'mr' or 'conventional'"),
        ({"rows": {"A": pd.Series({"(2)": 1, "b": 2})}}, "Use the headings as its labels"),
        ({"notes": "My note"}, "True or False"),
        ({"terms": 3}, "names of coefficients"),
    ],
)
def test_bad_options(fits, options, words):
    with pytest.raises(InputError, match=words):
        compare(fits, **options)


def test_the_first_stage_row_has_the_regressors_label(data):
    fit = tsls(FORMULA, data)
    table = compare([fit], terms={"d": "Schooling"})
    assert cells(table, "First-stage F, Schooling") == [f"{fit.first_stage_f['d']:.2f}"]


def test_terms_may_label_an_outcome(data):
    fit = tsls(FORMULA, data)
    table = compare([fit, fit.first_stage()], terms={"y": "Wage", "d": "School"})
    assert ["Outcome", "Wage", "School"] in map(str.split, str(table).splitlines())
    assert list(table.to_frame().term) == ["d"]
    assert len(compare([fit], terms={"y": "Wage"}).to_frame()) == 3


def test_none_removes_a_row(fits):
    text = str(compare(fits, rows={"Absorbed": None}))
    assert "Absorbed" not in text and "Clusters" in text


def test_a_meaningless_or_missing_error_is_explained_only_if_it_is_shown(data):
    fit = tsls("y ~ x + C(g) + [d ~ z1 + z2]", data, cluster="g")
    for result, words in [(fit, "mean nothing"), (fit.jackknife(), "has no standard error")]:
        assert words in " ".join(compare([result], stars=True)._remarks)
        assert words not in " ".join(compare([result], terms=["d"])._remarks)


def test_headings_that_print_alike(fits):
    with pytest.raises(InputError, match="print alike"):
        compare({1: fits[0], "1": fits[1]})


@pytest.mark.parametrize(("kind", "stars"), [("mr", "*"), ("conventional", "**")])
def test_one_standard_error_goes_in_parentheses_and_gives_the_stars(data, kind, stars):
    fit = tsls(FORMULA, data)
    errors = {"mr": fit.std_errors["d"], "conventional": fit.conventional_std_errors["d"]}
    assert errors["mr"] > errors["conventional"]
    between = 1.96 * np.mean([*errors.values()])  # significant at 5% by one error alone
    fit = tsls(FORMULA, data.assign(y=data.y - (fit.params["d"] - between) * data.d))
    table = compare([fit], terms=["d", "x"], std_errors=kind, stars=True, digits=5)
    first, second, third, _ = table._grid().panels[0]
    assert (first, second) == (["d", f"{between:.5f}{stars}"], ["", f"({errors[kind]:.5f})"])
    assert third[0] == "x" and table.to_latex().count(r"\rlap") == 2
    assert "brackets" not in str(table) and ("MR" in str(table)) == (kind == "mr")


def test_other_thresholds_and_a_legend_for_readers(data):
    fits = [tsls("y ~ [d ~ w]", data, "g"), tsls(FORMULA, data)]
    p = fits[1].pvalues["x"]
    table = compare(fits, stars=(p / 2, 2 * p, 0.05), notes="legend", std_errors="mr")
    assert cells(table, "x")[1].count("*") == 2
    (legend,) = table._remarks
    assert f"* p < 0.05, ** p < {2 * p:g}, *** p < {p / 2:g}." in legend
    assert "In (1), they are clustered by g." in legend and "()" not in legend
    assert "first stage, which is in doubt in (1)." in legend


def test_a_series_goes_under_the_headings_that_it_names(data):
    fits = {kind: tsls("y ~ x", rows) for kind, rows in list(data.groupby("kind"))[::-1]}
    means = data.groupby("kind").y.mean()
    table = compare({"All": tsls("y ~ x", data)} | fits, rows={"Mean": means}, digits=4)
    assert cells(table, "Mean") == ["", *(f"{means[kind]:.4f}" for kind in fits)]
    with pytest.warns(EstimationWarning, match="placed in their own order"):
        compare(fits.values(), rows={"Mean": means})


def test_a_dummy_has_a_row_for_each_base_level(data):
    samples = [data, data[data.kind != "a"], data[data.kind != "b"]]
    fits = [tsls("y ~ x * kind", rows) for rows in samples]
    table = compare(fits, digits=4)
    for term in ("kind[T.c]", "x:kind[T.c]"):
        first, second, third = (f"{fit.params[term]:.4f}" for fit in fits)
        assert cells(table, f"{term} (base a)") == [first, "", third]
        assert cells(table, f"{term} (base b)") == ["", second, ""]
    assert "base" not in str(compare(fits[::2]))


def test_a_starred_estimate_never_prints_as_zero(data):
    fit = tsls("y ~ x", data.assign(y=data.y * -1e-4))
    table = compare([fit], stars=True, digits=2)
    assert float(cells(table, "x")[0].removesuffix("***")) == pytest.approx(fit.params["x"], 0.1)
    assert float(cells(table, "x", 1)[0].strip("()")) > 0


def test_the_effective_f_has_a_row_that_the_user_may_replace(data):
    fit = tsls(FORMULA, data, "g")
    value = fit.diagnostics().set_index("statistic")["value"]["effective_f"]
    assert cells(compare([fit]), "Effective F, d") == [f"{value:.2f}"]
    table = compare([fit], rows={"Effective F": ["mine"]})
    assert str(table).count("Effective F") == 1 and cells(table, "Effective F") == ["mine"]


def test_every_default_row_can_be_removed(fits):
    grid = compare(fits)._grid()
    names = [row[0] for row in grid.header[1:] + grid.panels[1]]
    table = compare(fits, rows=dict.fromkeys(names), notes=False)
    assert {"Estimator", "Outcome"} < {*names} and not any(name in str(table) for name in names)
    assert "midrule\n\\bottomrule" not in table.to_latex()


def test_terms_with_one_label_share_a_row_unless_a_fit_has_both(data):
    fits = [tsls(FORMULA, data), tsls(FORMULA.replace("[d", "[e"), data.assign(e=2 * data.d))]
    table = compare(fits, terms={"d": "School", "e": "School"}, digits=4)
    assert cells(table, "School") == [f"{fit.params.iloc[-1]:.4f}" for fit in fits]
    assert str(table).count("School") == 3 and list(table.to_frame().term) == ["d", "e"]
    assert len(compare(fits, terms={"d": "A", "x": "A"})._grid().panels[0]) == 6


def test_warnings_that_differ_in_a_number_are_printed_once(data):
    fits = [tsls("y ~ [d ~ w]", rows) for rows in (data, data[20:], data[40:])]
    fits.append(tsls("y ~ [e ~ w]", data.assign(e=data.d)))
    text = " ".join(compare(fits)._remarks)
    values = [re.search(r"is (\d+\.\d+),", fit.warnings[0])[1] for fit in fits[:3]]
    assert "is {} in (1), {} in (2) and {} in (3),".format(*values) in text
    assert text.count("weak_instrument_set") == 1 and text.count("The rest is as for (1).") == 1


def test_a_confidence_set_in_a_row(data):
    fit = tsls(FORMULA, data)
    ((lower, upper),) = found = fit.weak_instrument_set()
    table = compare([fit, fit], rows={"Set": [found, [(-np.inf, -1.0), (2.0, np.inf)]]}, digits=2)
    assert cells(table, "Set") == [f"[{lower:.2f}, {upper:.2f}]", "(-inf, -1.00] and [2.00, inf)"]
    assert r"($-$$\infty$, $-$1.00{]}\\and {[}2.00, $\infty$)" in table.to_latex()


def test_a_term_is_found_whatever_its_spaces(data):
    fit = tsls("y ~ I(x>0)", data)
    assert cells(compare([fit], terms={"I(x>0)": "A"}, digits=3), "A") == [
        f"{fit.params.iloc[1]:.3f}"
    ]


def test_signs_and_greek_letters_compile(fits, tmp_path, pdflatex):
    greek = " ".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    labels = [" ".join(escape._SIGNS), greek, "x₁ ⁴ ² ⁻¹ ± × ÷ → € £ ° ‰ – … e\u0301", '"a" b--c']
    latex = compare(fits, rows={label: [label, ""] for label in labels}).to_latex()
    assert r"\texttt{\char34}a\texttt{\char34} b-{}-c" in latex
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(rf"{start}{latex}\end{{document}}", encoding="utf-8")
    pdflatex(tmp_path / "a.tex")


def test_a_level_of_five_percent_is_not_taken_silently(fits):
    for method in (fits[0].conf_int, fits[0].summary, fits[0].jackknife().conf_int):
        with pytest.warns(EstimationWarning, match="For a 95% interval, pass 0.95") as caught:
            method(0.05)
        assert len(caught) == 1
