import pickle

import numpy as np
import pytest

from mr2sls import InputError, compare, liml, tsls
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
        ({"stars": [0.05]}, "True or False"),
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
