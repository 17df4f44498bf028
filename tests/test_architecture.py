"""Imports go one way."""

import ast

import pytest

from tests.support import ROOT

LEAVES = {"errors", "escape", "atomic", "__version__"}
ALLOWED = {
    "iv": {"files"},
    "data": set(),
    "report": set(),
    "studies": {"iv", "data", "files", "report"},
}
ALLOWED["commands"] = {"studies", *ALLOWED["studies"]}


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_those_below_it(package):
    names = []
    for path in (ROOT / "replication" / package).rglob("*.py"):
        # A study run as a script hands over to the command line.
        source = path.read_text(encoding="utf-8").partition('if __name__ == "__main__"')[0]
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names += [f"{node.module}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Import):
                names += [f"{alias.name}." for alias in node.names]
    used = {name.split(".")[1] for name in names if name.startswith("replication.")}
    assert package in used and used <= ALLOWED[package] | LEAVES | {package}
