import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from mr2sls import efficient_gmm, escape, liml, tsls, ujive
from replication.cli import main
from tests.support import FORMULA, ROOT, close

WRITERS = {
    "a.csv": lambda data, path: data.to_csv(path, index=False),
    "b.CSV": lambda data, path: data.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "a.dta": lambda data, path: data.to_stata(path, write_index=False),
    "a.xlsx": lambda data, path: data.to_excel(path, startrow=2, index=False),
    "a.parquet": lambda data, path: data.to_parquet(path),
}


@pytest.fixture
def fit(tmp_path, capsys):
    def command(data, *arguments, name="a.csv"):
        WRITERS[name](data, tmp_path / name)
        before = (tmp_path / name).read_bytes()
        status = main(["fit", str(tmp_path / name), *arguments])
        assert (tmp_path / name).read_bytes() == before
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_fit_of_the_frame(fit, data, name):
    data.loc[3, "x"] = None
    formula = "y ~ x + C(year) + [d ~ z1 + z2 + z3]"
    options = ["--cluster", "g", "--cluster", "h", "--weights", "w", "--absorb", "kind"]
    status, out, err = fit(data, formula, *options, "--format", "json", name=name)
    found, expected = json.loads(out), tsls(formula, data, ["g", "h"], weights="w", absorb="kind")
    assert (status, found["nobs"], found["dropped_rows"]) == (0, 239, 1)
    assert err == "".join(f"warning: {text}\n" for text in expected.warnings)
    for key in ("params", "std_errors", "conventional_std_errors", "first_stage_f"):
        assert list(found[key]) == list(getattr(expected, key).index)
        close(list(found[key].values()), getattr(expected, key))


def test_warnings_go_to_standard_error_and_json_has_no_nan(fit, data):
    status, out, err = fit(data, "y ~ [d ~ w + x + h]", "--cluster", "kind", "--format", "json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and "warning: The instruments are weak" in err and "few clusters" in err
    assert found["hansen_j"]["stat"] is None and "singular" in found["hansen_j"]["reason"]


def test_an_accented_name_typed_in_an_ascii_locale(fit, data):
    typed = "y ~ âge".encode().decode("ascii", "surrogateescape")
    found = json.loads(fit(data.rename(columns={"x": "âge"}), typed, "--format", "json")[1])
    assert list(found["params"]) == ["Intercept", "âge"]


def test_the_small_sample_flags(fit, data):
    for flag, applied in (("--small-sample", True), ("--no-small-sample", False)):
        found = json.loads(fit(data, FORMULA, flag, "--format", "json")[1])
        close(found["std_errors"]["d"], tsls(FORMULA, data, small_sample=applied).std_errors["d"])


def test_text_latex_and_csv(fit, data):
    data, formula = data.rename(columns={"x": "=a_b"}), "y ~ `=a_b` + [d ~ z1 + z2]"
    summary = tsls(formula, data).summary()
    assert fit(data, formula)[1] == f"{summary}\n"
    assert fit(data, formula, "--format", "latex")[1] == summary.to_latex()
    table = pd.read_csv(io.StringIO(fit(data, formula, "--format", "csv")[1]))
    assert list(table["term"]) == ["Intercept", "'=a_b", "d"]
    close(table["std_error"], summary.to_frame()["std_error"])


@pytest.mark.parametrize(
    ("arguments", "name", "message"),
    [
        (["y ~ [d ~ zz1]"], "a.csv", "Did you mean 'z1'"),
        (["y ~ [d ~ z1"], "a.csv", "malformed"),
        (["y ~ [x ~ z1]"], "a.csv", "row 19 has 'refused'"),
        (["y ~ I(x**2)"], "a.xlsx", "row 21 has 'refused'"),
        ([FORMULA, "--weights", "z1"], "a.dta", "'z1' are negative"),
        ([FORMULA, "--sheet", "x"], "a.parquet", "--sheet does not apply"),
    ],
)
def test_an_error_is_one_line_and_exit_2(fit, data, arguments, name, message):
    if name in ("a.csv", "a.xlsx"):
        data = data.astype({"x": object})
        data.loc[17, "x"] = "refused"
    status, out, err = fit(data, *arguments, name=name)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_missing_dependencies_are_named_with_the_remedy():
    command = [sys.executable, "-S", "-E", "run_all.py", "--offline", "--check"]  # no site-packages
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2 and "pip install" in done.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "replication", "fit", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "--absorb" in done.stdout and "argparse" in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "function", "options"),
    [
        ("--estimator liml --fuller 4 --homoskedastic", liml, {"fuller": 4, "homoskedastic": True}),
        ("--estimator gmm --frequency h", efficient_gmm, {"frequency": "h"}),
        ("--estimator gmm --iterate", efficient_gmm, {"iterate": True}),
        ("--time g --bandwidth 3", tsls, {"time": "g", "bandwidth": 3}),
        ("--subset x>-1 --subset kind!='a'", tsls, {"subset": "(x > -1) & (kind != 'a')"}),
        ("--absorb g^kind --keep-singletons", tsls, {"absorb": "g^kind", "keep_singletons": True}),
        ("--cluster a^b", tsls, {"cluster": "g"}),
    ],
)
def test_each_flag_is_its_option(fit, data, flags, function, options):
    formula, data["a^b"] = "y ~ x + z1 + [d ~ z2 + z3]", data.g
    status, out, _ = fit(data, formula, *flags.split(), "--diagnostics", "--f", "json")
    found, expected = (
        json.loads(out, parse_constant=pytest.fail),
        function(formula, data, **options),
    )
    assert (status, found["method"], found["nobs"]) == (0, expected.method, expected.nobs)
    for key in ("params", "std_errors", "conventional_std_errors"):
        close(list(found[key].values()), getattr(expected, key))
    table = pd.DataFrame(found["diagnostics"])
    pd.testing.assert_frame_equal(table, expected.diagnostics(), rtol=1e-9, check_dtype=False)


@pytest.mark.parametrize("flags", ["--fuller 0", "--estimator liml --iterate", "--bandwidth 2"])
def test_a_flag_that_does_not_apply_is_refused(fit, data, flags):
    status, out, err = fit(data, FORMULA, *flags.split())
    assert (status, out) == (2, "") and flags.split("--")[-1].split()[0] in err


@pytest.mark.parametrize("kind", ["text", "latex", "csv"])
def test_the_diagnostics_follow_the_estimates(fit, data, kind):
    alone = fit(data, FORMULA, "--format", kind)[1]
    _, out, err = fit(data, FORMULA, "--format", kind, "--diagnostics")
    assert out.startswith(alone + "\n") and "kleibergen" in out and "Differing LATEs" in err


def test_latex_on_a_western_console_has_no_broken_macro():
    assert escape.latex_in("cp1252", "é β") == r'é \symbol{"03B2}'


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_ujive_and_its_set(fit, data, name):
    formula, flags = "y ~ x + [d ~ z1 + C(h)]", "--estimator ujive --cluster g --format json"
    status, out, _ = fit(data, formula, *flags.split(), "--diagnostics", name=name)
    found, expected = json.loads(out, parse_constant=pytest.fail), ujive(formula, data, cluster="g")
    assert (status, found["method"], found["hansen_j"]) == (0, "UJIVE", None)
    close(found["std_errors"]["d"], expected.std_errors["d"])
    close(found["weak_instrument_set"], expected.weak_instrument_set())


def test_numbers_in_a_file_are_never_ordered_as_text(fit, data):
    status, out, err = fit(data, "y ~ I(g >= '10') + [d ~ z1]")
    assert (status, out) == (2, "") and "compares a number with text" in err


def test_a_first_observation_without_numbers_is_no_description(fit, data):
    data = data.assign(country="C" + data.g.astype(str))[["country", "y", "d", "z1"]]
    data.loc[0] = ["Aruba", None, None, None]
    status, out, _ = fit(data, "y ~ [d ~ z1]", "--cluster", "country", "--format", "json")
    assert (status, json.loads(out)["nobs"]) == (0, 239)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_the_jackknife_in_each_format(fit, data, name):
    expected, flags = (
        tsls(FORMULA, data, "g").jackknife(),
        [FORMULA, "--cluster", "g", "--jackknife"],
    )
    found = json.loads(fit(data, *flags, "--format", "json", name=name)[1])["jackknife"]
    close(list(found["std_errors"].values()), expected.std_errors)
    close(found["conf_int"]["d"], expected.conf_int().loc["d"])
    last = fit(data, *flags, "--diagnostics", "--format", "csv", name=name)[1].split("\n\n")[-1]
    close(pd.read_csv(io.StringIO(last))["df"], expected.df)
    assert fit(data, *flags, name=name)[1].endswith(f"{expected}\n")
    status, _, err = fit(data, *flags, "--estimator", "liml")
    assert status == 2 and "--jackknife applies only to --estimator tsls" in err


def test_the_lates_and_the_weak_instrument_set_in_each_format(fit, data):
    expected, flags = tsls(FORMULA, data), [FORMULA, "--lates", "--weak-instrument-set"]
    found = json.loads(fit(data, *flags, "--format", "json")[1])
    close(found["weak_instrument_set"], expected.weak_instrument_set())
    for name in ("params", "std_errors", "tsls_weights", "tsls_weight_std_errors"):
        close(list(found["lates"][name].values()), getattr(expected.lates(), name))
    for kind in ("text", "json", "csv", "latex"):
        status, out, err = fit(data, *flags, "--format", kind)
        assert status == 0 and "z3" in out and "no proof" in " ".join((out + err).split())
    assert "weak_instrument_set" not in json.loads(fit(data, FORMULA, "--format", "json")[1])
    status, _, err = fit(data, FORMULA, "--weak-instrument-set", "--estimator", "liml")
    assert status == 2 and "--weak-instrument-set applies only to --estimator tsls" in err
    assert "Weights" in fit(data, FORMULA, "--we", "w")[1]
