"""The README's commands, the pins, and the package under its installed name."""

import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

import mr2sls
import replication
from tests.support import ROOT


def python(*arguments):
    """Without site-packages, as in a plain checkout."""
    command = [sys.executable, "-S", "-E", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def commands(shell):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.search(rf"```{shell}\n(.*?)```", readme, re.DOTALL)[1].splitlines()


def test_each_command_makes_and_uses_its_own_environment():
    run, test = commands("sh")
    assert run.endswith(" run_all.py") and test.endswith(" pytest")
    for command in (run, test):
        first, *others = command.split(" && ")
        assert first == "python3 -m venv .venv"
        assert all(step.startswith(".venv/bin/python ") for step in others)


def test_the_powershell_commands_are_the_same_steps():
    assert commands("powershell") == [
        line.replace("python3", "py").replace(" &&", ";").replace("/bin/", "\\Scripts\\")
        for line in commands("sh")
    ]


def pins():
    return list(map(Requirement, (ROOT / "constraints.txt").read_text().splitlines()))


@pytest.mark.parametrize(("version", "bound"), [("3.11", True), ("3.14", True), ("3.20", False)])
def test_the_pins_leave_a_newer_python_free(version, bound):
    assert {pin.marker.evaluate({"python_version": version}) for pin in pins()} == {bound}


def test_every_dependency_has_a_lower_bound_and_a_pin_above_it():
    pinned = {pin.name.lower(): str(pin.specifier).removeprefix("==") for pin in pins()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, project["dependencies"]):
        assert ">=" in str(needed.specifier) and pinned[needed.name] in needed.specifier


def test_replication_has_the_names_of_mr2sls():
    imported = {}
    exec("from mr2sls import *", imported)
    assert imported.keys() - {"__builtins__"} == set(replication.__all__) - {"load_samples"}
    assert all(imported[name] is getattr(replication, name) for name in mr2sls.__all__)
    assert mr2sls.__version__ == replication.__version__
    assert set(dir(replication)) - set(dir(mr2sls)) == {"load_samples"}
    with pytest.raises(AttributeError, match="'mr2sls' has no attribute 'tsl'"):
        _ = mr2sls.tsl


def test_mr2sls_loads_no_dependency_until_it_is_used():
    assert python("-c", "import mr2sls; print(mr2sls.InputError.__name__)") == "InputError\n"
    assert python("-m", "mr2sls", "--version") == f"mr2sls {replication.__version__}\n"
