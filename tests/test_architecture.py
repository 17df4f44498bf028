"""Each folder states its job, and imports go one way."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

PACKAGES = ("mr2sls", "replication")
#: Each of these may import those before it. So the library knows nothing of the paper.
LAYERS = [
    *(f"mr2sls.{name}" for name in ("errors", "escape", "progress", "thread_pool", "files")),
    *(f"mr2sls.{name}" for name in ("formula", "design", "engine", "leave_out", "inference")),
    *(f"mr2sls.{name}" for name in ("results", "estimators", "interface")),
    "mr2sls",
    "mr2sls.commands",
    *(f"replication.{name}" for name in ("old_modules", "atomic", "data", "report", "studies")),
    *(f"replication.{name}" for name in ("proposition2", "cross_check", "samples", "export")),
    *(f"replication.{name}" for name in ("run_log", "run", "cli")),
    "replication",
    *(f"{package}.__main__" for package in PACKAGES),
]
#: The report and the data never fit a model, and use only these parts of the library.
FOR_THE_REPORT = {"mr2sls.errors", "mr2sls.escape"}


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports(path):
    """What a file imports from the two packages, by dotted name."""
    source = path.read_text(encoding="utf-8")
    if path.parent.name == "studies":  # run as a script, it hands over to the command line
        source = source.partition('if __name__ == "__main__"')[0]
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [name for name in names if name.startswith(PACKAGES)]


FILES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
MODULES = {dotted(path): imports(path) for path in FILES}


def owner(name, candidates):
    return max((c for c in candidates if f"{name}.".startswith(f"{c}.")), key=len)


def test_every_folder_states_its_job_and_can_be_taken_in_at_a_glance():
    for folder in {path.parent for path in FILES}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
        assert len(list(folder.glob("[!_]*.py"))) <= 14, folder


def test_everything_at_the_top_of_a_package_has_a_layer():
    assert {".".join(name.split(".")[:2]) for name in MODULES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    if layer in ("replication.data", "replication.report"):
        allowed = {layer, "replication.atomic", *FOR_THE_REPORT}
    for name in (name for name in MODULES if owner(name, LAYERS) == layer):
        assert {owner(used, LAYERS) for used in MODULES[name]} <= allowed, name


def test_no_circles_and_no_private_names_across_files():
    graph = {name: {owner(n, MODULES) for n in used} - {name} for name, used in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)
    imported = {name.rpartition(".")[2] for used in MODULES.values() for name in used}
    assert {name for name in imported if name.startswith("_")} <= {"__version__"}


def test_the_second_formula_stands_alone_on_two_screens():
    assert not MODULES["replication.proposition2"]
    assert len((ROOT / "replication" / "proposition2.py").read_text("utf-8").splitlines()) <= 100
