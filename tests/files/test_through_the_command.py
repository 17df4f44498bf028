"""What the formula does with a column settles how the command reads it."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from replication import tsls
from replication.cli import main
from tests.support import close


def answers(*values):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.normal(size=60), "a": np.resize(values, 60)})


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(data, formula, extension="csv"):
        path = tmp_path / f"data.{extension}"
        {"csv": data.to_csv, "dta": data.to_stata, "xlsx": data.to_excel}[extension](path)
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
    assert "dates" in fit(data, "y ~ a", extension)[1]


@pytest.mark.parametrize("kind", ["text", "json", "csv", "latex"])
def test_a_windows_console(tmp_path, monkeypatch, kind):
    answers("Łódź", "東京").to_csv(tmp_path / "data.csv")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    assert main(["fit", str(tmp_path / "data.csv"), "y ~ a", "--format", kind]) == 0
    assert b"Intercept" in console.buffer.getvalue()
