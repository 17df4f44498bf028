"""What a release offered keeps working. Add to these lists; never take from them."""

import importlib
import inspect
import io
import json
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mr2sls
import replication
from replication.cli import main
from replication.studies import NAMES
from tests.released.surface import surface
from tests.support import FORMULA, ROOT, close, same_fit

# Release 1.0.0 is pinned by these lists, and each later one by a file that `surface.py` writes.
SHARED = {"cluster": None, "weights": None, "small_sample": None}
PANEL = {"absorb": None, "progress": None}
#: The arguments that may go by position, and the defaults.
FUNCTIONS = {
    "tsls": (["formula", "data", "cluster"], SHARED | PANEL),
    "gmm": (["formula", "data", "weight_columns"], SHARED),
    "propensity_iv": (["formula", "data"], SHARED | {"max_iterations": 100}),
    "bootstrap": (["formula", "data"], SHARED | PANEL | {"replications": 999, "seed": 0}),
    "from_linearmodels": (["result"], {}),
}
ESTIMATES = """method formula outcome params cov conventional_cov nobs n_clusters weights absorbed
    small_sample dropped_rows dropped_instruments dropped_covariates notes warnings std_errors
    conventional_std_errors tstats pvalues conf_int summary"""
MEMBERS = {
    "Estimates": ESTIMATES,
    "TSLSResult": f"""{ESTIMATES} one_step_j hansen_j first_stage_f cragg_donald by_instrument
        plot_by_instrument""",
    "ChiSquaredTest": "stat df reason pval",
    "Summary": "to_frame to_latex",
    "BootstrapResult": "fit draws failed pvalues equal_tailed_pvalues conf_int",
}
FLAGS = {
    "fit": """cluster weights absorb small-sample no-small-sample format encoding delimiter decimal
        header-row sheet na""",
    "replicate": "only data-dir output offline check strict cross-check seed replications workers",
}
JSON_KEYS = """formula nobs params std_errors conventional_std_errors pvalues one_step_j hansen_j
    first_stage_f cragg_donald n_clusters weights absorbed small_sample dropped_rows
    dropped_instruments dropped_covariates notes warnings"""
LOAD = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"


def lost():
    pinned = [path.read_text() for path in Path(__file__).parent.glob("surface-*.txt")]
    return {line for text in pinned for line in text.splitlines()} - surface()


def test_nothing_that_was_released_is_lost():
    assert not lost()


@pytest.mark.parametrize(
    ("target", "changed", "line"),
    [
        ("replication.__all__", lambda old: {*old} - {"liml"}, "name replication.liml"),
        ("mr2sls.__all__", lambda old: {*old} - {"gmm"}, "name mr2sls.gmm"),
        ("mr2sls.interface.bootstrap", lambda _: lambda formula: None, "argument bootstrap(seed)"),
        (
            "mr2sls.UJIVEResult.weak_instrument_set",
            lambda old: lambda self, level=0.9: old(self, level),
            "argument UJIVEResult.weak_instrument_set(level) defaults to 0.95",
        ),
        ("mr2sls.Summary.to_latex", lambda _: None, "member Summary.to_latex()"),
        (
            "mr2sls.commands.fit_options.ESTIMATORS",
            lambda _: ["tsls"],
            "flag fit --estimator gmm",
        ),
        (
            "mr2sls.commands.fit_output._MEMBERS",
            lambda old: old.replace("bandwidth", ""),
            "json liml.bandwidth",
        ),
    ],
)
def test_a_loss_is_noticed(monkeypatch, target, changed, line):
    monkeypatch.setattr(target, changed(pkgutil.resolve_name(target)))
    assert line in lost()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_keep_their_arguments(name):
    positional, defaults = FUNCTIONS[name]
    parameters = inspect.signature(getattr(replication, name)).parameters
    assert [n for n, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD] == positional
    assert {n: parameters[n].default for n in defaults} == defaults
    assert name in replication.__all__


@pytest.mark.parametrize("keyword", ["wieghts", "options"])
@pytest.mark.parametrize(
    "name", ["tsls", "liml", "efficient_gmm", "ujive", "gmm", "propensity_iv", "bootstrap"]
)
def test_an_unknown_argument_is_a_type_error(data, name, keyword):
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword .* '{keyword}'"):
        getattr(replication, name)(FORMULA, data, **{keyword: {"cluster": "g"}})


@pytest.mark.parametrize("name", MEMBERS)
def test_classes_keep_their_members(name):
    kind = getattr(replication, name)
    assert set(MEMBERS[name].split()) <= {*dir(kind), *kind.__dataclass_fields__}
    assert name in replication.__all__


def test_classes_keep_their_bases():
    assert issubclass(replication.InputError, ValueError)
    assert issubclass(replication.EstimationWarning, UserWarning)
    assert issubclass(replication.TSLSResult, replication.Estimates)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(re.findall(r"--([a-z-]+)", capsys.readouterr().out))
    assert NAMES[:4] == ("angrist_krueger", "angrist_evans", "thornton", "simulation")


def test_json_keeps_its_keys_and_the_command_its_exit_codes(data, tmp_path, capsys):
    data.to_csv(path := tmp_path / "a.csv", index=False)
    assert main(["fit", str(path), FORMULA, "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert set(JSON_KEYS.split()) <= set(printed)
    assert set(printed["hansen_j"]) >= {"stat", "df", "pval", "reason"}
    assert main(["fit", str(path), "y ~ nothing"]) == 2


@pytest.mark.skipif(pd.__version__ < "3", reason="the file holds objects of pandas 3")
def test_results_pickled_by_the_first_release_open_whole(data):
    """The file holds results on `made_up()`, each beside the text that it printed then."""
    stored = pickle.loads(Path(__file__).with_name("results-1.0.0.pickle").read_bytes())
    for result, printed in stored.values():
        assert repr(result) == repr(pickle.loads(pickle.dumps(result))) == printed
        assert type(result) is getattr(replication, type(result).__name__)
    old, new = stored["tsls"][0], replication.tsls(FORMULA, data, "g", weights="w")
    same_fit(old, new)
    close(old.by_instrument(), new.by_instrument())
    draws = replication.bootstrap(FORMULA, data, replications=19).draws
    close(stored["bootstrap"][0].draws, draws)


@pytest.mark.skipif(pd.__version__ < "3", reason="the file holds objects of pandas 3")
def test_results_pickled_by_the_second_release_open_with_their_extras(data):
    stored = pickle.loads(Path(__file__).with_name("results-1.1.0.pickle").read_bytes())
    for result, printed in stored.values():
        assert repr(result) == printed
    old, new = stored["tsls"][0], replication.tsls("y ~ x + [d ~ z3]", data, "g")
    close(old.diagnostics()["value"], new.diagnostics()["value"])
    close(old.anderson_rubin_set(), new.anderson_rubin_set())
    close(old.first_stage().cov, new.first_stage().cov)
    assert old.warning_codes == ()


@pytest.mark.skipif(pd.__version__ < "3", reason="the file holds objects of pandas 3")
def test_the_jackknife_and_tables_pickled_by_the_third_release_open_whole(data):
    stored = pickle.loads(Path(__file__).with_name("results-1.2.0.pickle").read_bytes())
    for result, printed in stored.values():
        assert repr(result) == printed
    old, new = stored["jackknife"][0], replication.tsls(FORMULA, data, "g").jackknife()
    close(old.conf_int(), new.conf_int())
    assert "$^{***}$" in stored["comparison"][0].to_latex()


@pytest.mark.skipif(pd.__version__ < "3", reason="the file holds objects of pandas 3")
def test_the_lates_and_the_set_pickled_by_the_fourth_release_open_whole(data):
    stored = pickle.loads(Path(__file__).with_name("results-1.3.0.pickle").read_bytes())
    for result, printed in stored.values():
        assert repr(result) == printed
    old, new = stored["tsls"][0], mr2sls.tsls(f"{FORMULA} + kind", data, "g")
    close(old.weak_instrument_set(), new.weak_instrument_set())
    close(old.lates().cov, new.lates().cov)
    close(stored["lates"][0].tsls_weights, new.lates().tsls_weights)
    assert "(base b)" in str(mr2sls.compare([old, mr2sls.tsls("y ~ kind", data[data.kind != "a"])]))
    assert stored["comparison"][0].to_latex().count(r"\rlap") == 2


@pytest.mark.slow
@pytest.mark.skipif(pd.__version__ < "3", reason="the file holds objects of pandas 3")
def test_a_pickle_opens_before_the_package_is_imported():
    for path in Path(__file__).parent.glob("*.pickle"):
        subprocess.run([sys.executable, "-c", LOAD, path], check=True)
    for name in replication.old_modules.NAMES.split():
        assert not (ROOT / "replication" / f"{name.replace('.', '/')}.py").exists()
        assert importlib.import_module(f"replication.{name}") is replication.old_modules


class Recording(pickle.Unpickler):
    def find_class(self, module, name):
        self.names = {*getattr(self, "names", ()), f"{module}.{name}"}
        return super().find_class(module, name)


def test_a_new_pickle_names_only_public_classes_and_prints_as_before(data):
    fit = mr2sls.tsls(FORMULA, data, "g")
    table = mr2sls.compare([fit, fit.jackknife()], stars=True)
    things = [fit, fit.summary(), fit.jackknife(), fit.jackknife().summary(), table]
    things += [each(FORMULA, data) for each in (mr2sls.liml, mr2sls.ujive)]
    things += [fit.lates(), mr2sls.bootstrap(FORMULA, data, replications=9)]
    things += [mr2sls.InputError("a"), mr2sls.EstimationWarning("b", code="few_clusters")]
    loaded = (reader := Recording(io.BytesIO(pickle.dumps(things)))).load()
    classes = {f"mr2sls.{n}" for n in mr2sls.__all__ if inspect.isclass(getattr(mr2sls, n))}
    assert {name for name in reader.names if name.startswith(("mr2sls", "replication"))} == classes
    assert list(map(repr, loaded)) == list(map(repr, things))
    assert loaded[4].to_latex() == table.to_latex()


def test_a_filter_can_still_name_the_warning_in_replication():
    assert pkgutil.resolve_name("replication.EstimationWarning") is mr2sls.EstimationWarning


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_table_1_as_stored_by_earlier_releases_passes_the_check(
    release, real_data, tmp_path, capsys
):
    """The two releases stored the same files, except that the first had none for UJIVE."""
    stored = shutil.copytree(Path(__file__).with_name("output-1.1.0"), tmp_path / "output")
    if release == "1.0.0":
        (stored / "table1_ujive.csv").unlink()
    folders = ["--data-dir", str(real_data), "--output", str(stored)]
    assert main(["replicate", "--only", "angrist_krueger", "--check", *folders]) == 0
    assert "Check passed: 62 stored cells" in capsys.readouterr().out
