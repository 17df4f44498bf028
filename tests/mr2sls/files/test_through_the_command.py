"""What the formula does with a column settles how a file is read, by the command or in Python."""

import io
import json
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from mr2sls import InputError, bootstrap, efficient_gmm, gmm, liml, propensity_iv, tsls, ujive
from mr2sls.files import reading
from replication.cli import main
from tests.support import close, same_fit


def answers(*values):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.normal(size=60), "a": np.resize(values, 60)})


def saved(data, path):
    {".csv": data.to_csv, ".dta": data.to_stata, ".xlsx": data.to_excel}[path.suffix](path)
    return path


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(data, formula, extension="csv"):
        path = saved(data, tmp_path / f"data.{extension}")
        main(["fit", str(path), formula, "--format", "json"])
        out, err = capsys.readouterr()
        return json.loads(out)["params"] if out else None, err

    return fit


@pytest.mark.parametrize("extension", ["csv", "dta", "xlsx"])
@pytest.mark.parametrize(
    "term",
    ["I(a == '01')", "a.isin(['01', '10'])", "I(a.str[0] == '0')", "C(a, contr.treatment('02'))"],
)
def test_codes_compare_as_the_file_spells_them(fit, extension, term):
    data = answers("01", "02", "10")
    params, err = fit(data, f"y ~ {term}", extension)
    expected = tsls(f"y ~ {term}", data).params
    assert (list(params), err) == (list(expected.index), "")
    close(list(params.values()), expected)


def test_levels_that_are_numbers_keep_their_order(fit):
    assert list(fit(answers(10, 2, 9), "y ~ C(a)")[0])[1:] == ["C(a)[T.9]", "C(a)[T.10]"]
    params, err = fit(answers("10", "2"), "y ~ C(a, contr.treatment(10))", "dta")
    assert list(params)[1].endswith("[T.2]") and "stores text" in err


@pytest.mark.parametrize(("values", "text"), [((1, 2), "CA"), ((1.0, 2.0), "1")])
def test_numbers_are_not_just_unequal_to_text(fit, values, text):
    assert "numbers with text" in fit(answers(*values), f"y ~ I(a == '{text}')")[1]


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
@pytest.mark.parametrize("spelling", [None, "%d/%m/%Y", "%d%b%Y"])
def test_dates_do_not_become_dummies_without_a_word(fit, extension, spelling):
    days = pd.date_range("2020-01-05", periods=5)
    data = answers(*(days.strftime(spelling) if spelling else days.to_numpy()))
    assert "'a' holds dates" in fit(data, "y ~ a", extension)[1]


@pytest.mark.parametrize("kind", ["text", "json", "csv", "latex"])
def test_a_windows_console(tmp_path, monkeypatch, kind):
    answers("Łódź", "東京").to_csv(tmp_path / "data.csv")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    assert main(["fit", str(tmp_path / "data.csv"), "y ~ a", "--format", kind]) == 0
    assert b"Intercept" in console.buffer.getvalue()


@pytest.mark.parametrize("extension", ["csv", "dta", "xlsx"])
def test_a_subset_on_codes_of_digits(tmp_path, extension):
    path = saved(answers("10001", "10002", "20001"), tmp_path / f"a.{extension}")
    for subset in ("a.str.startswith('1')", "a <= '15000'", "a in ['10001', '10002']"):
        assert tsls("y ~ 1", path, subset=subset).nobs == 40


def test_the_names_are_read_with_the_users_flags_and_the_file_is_opened_once(tmp_path, monkeypatch):
    data = answers(1, 2, 3).assign(b=lambda f: f.index % 7).rename(columns={"a": "L.gdp"})
    data.to_csv(tmp_path / "a.txt", sep=":", index=False)
    opened = Mock(wraps=reading.format_of)
    monkeypatch.setattr(reading, "format_of", opened)
    flags = ["--delimiter", ":", "--cluster", "b^L.gdp"]
    assert main(["fit", str(tmp_path / "a.txt"), "y ~ L.gdp", *flags]) == 0
    assert opened.call_count == 1


@pytest.mark.parametrize(
    "estimator",
    [
        tsls,
        liml,
        efficient_gmm,
        ujive,
        propensity_iv,
        partial(gmm, weight_columns="x + z1 + I(2 * z2)"),
        lambda formula, data: bootstrap(formula, data, replications=3).fit,
    ],
)
def test_every_estimator_takes_a_path(data, tmp_path, estimator):
    formula, path = "y ~ x + [t ~ z1 + z2]", saved(data, tmp_path / "a.dta")
    same_fit(estimator(formula, str(path)), estimator(formula, data))


def test_python_is_told_what_the_command_is_told(tmp_path):
    fit = tsls("y ~ a", saved(answers("1", "2"), tmp_path / "a.dta"))
    assert "stores text" in fit.warnings[0] and fit.residuals().index[0] == 1
    with pytest.raises(InputError, match=r"--decimal.*In Python, read the file with pandas"):
        tsls("y ~ a", saved(answers("1,234", "2"), tmp_path / "a.csv"))


@pytest.mark.parametrize("extension", ["csv", "dta", "xlsx", "parquet"])
def test_codes_that_are_converted_to_text_keep_their_leading_zeros(tmp_path, extension):
    data, path = answers("01001", "01003", "10001"), tmp_path / f"a.{extension}"
    if extension == "parquet":
        for code, rows in data.groupby("a"):
            (path / f"a={code}").mkdir(parents=True)
            rows[["y"]].to_parquet(path / f"a={code}" / "0.parquet")
    else:
        saved(data, path)
    formula = "y ~ C(a.astype(str).str[:2])"
    same_fit(tsls(formula, path), tsls(formula, data))
