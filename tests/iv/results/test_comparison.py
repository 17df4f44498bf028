import pytest

from replication import InputError, compare, liml, tsls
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
