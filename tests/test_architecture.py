"""Each folder states its job, and imports go one way."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

TOP = ROOT / "replication"
#: Inside `iv`, a folder may import those before it.
LAYERS = ["formula", "design", "engine", "inference", "results", "estimators"]
INSIDE_IV = [f"iv.{layer}" for layer in LAYERS]
ALLOWED = {name: set(INSIDE_IV[:position]) for position, name in enumerate(INSIDE_IV)}
ALLOWED["iv.formula"].add("files")
ALLOWED["iv.design"].add("files")
ALLOWED |= {"iv": set(INSIDE_IV), "files": set(), "data": set(), "report": set()}
ALLOWED["studies"] = {"iv", *INSIDE_IV, "files", "data", "report"}
ALLOWED["commands"] = {"studies", *ALLOWED["studies"]}
LEAVES = {"errors", "escape", "atomic", "progress", "thread_pool", "__version__"}


def dotted(path):
    return ".".join(path.relative_to(TOP).with_suffix("").parts).removesuffix(".__init__")


def imports(path):
    """What a file imports from the package, by dotted name below `replication`."""
    # A study run as a script hands over to the command line.
    source = path.read_text(encoding="utf-8").partition('if __name__ == "__main__"')[0]
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [name.removeprefix("replication.") for name in names if name.startswith("replication.")]


def owner(name, candidates):
    return max((c for c in candidates if f"{name}.".startswith(f"{c}.")), key=len, default=name)


def test_every_folder_has_a_rule_and_states_its_job():
    folders = {path.parent for path in TOP.rglob("*.py")} - {TOP}
    assert set(map(dotted, folders)) == set(ALLOWED)
    for folder in folders:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


@pytest.mark.parametrize("package", ALLOWED)
def test_a_folder_imports_only_those_below_it(package):
    for path in TOP.joinpath(*package.split(".")).glob("*.py"):
        used = {owner(name, {*ALLOWED, *LEAVES}) for name in imports(path)}
        assert used <= ALLOWED[package] | LEAVES | {package}, path


def test_no_circles_and_no_private_names_across_files():
    modules = {dotted(path): imports(path) for path in TOP.rglob("*.py")}
    graph = {name: {owner(n, modules) for n in used} - {name} for name, used in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(modules)
    imported = {name.rpartition(".")[2] for used in modules.values() for name in used}
    assert {name for name in imported if name.startswith("_")} <= {"__version__"}
