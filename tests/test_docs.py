"""The documentation's examples run and print what it shows, and its links and names are real."""

import doctest
import inspect
import re
from collections import Counter

import pytest

import replication
from replication.iv.estimators import tsls
from tests.support import ROOT, read_cells

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md"), ROOT / "data_raw" / "README.md"]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/guide.md", "docs/api.md", "docs/many-instruments.md"]
)
def test_the_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples, namespace = EXAMPLE.findall(text(page)), {}
    assert examples
    for code, shown in examples:
        exec(code, namespace)
        assert capsys.readouterr().out.split() == shown.split(), code


def test_the_docstring_example():
    assert doctest.testmod(tsls) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text(page)):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", replication.__all__)
def test_the_reference_covers_the_public_surface(name):
    reference, thing = text("docs/api.md"), getattr(replication, name)
    assert re.search(f"`{name}[`(]", reference)
    if inspect.isfunction(thing):
        row = re.search(rf"`{name}\((.*?)\)`", reference)[1]
        for parameter in inspect.signature(thing).parameters.values():
            bare = str(parameter.replace(annotation=parameter.empty))
            assert bare in row.split(", ") or (row.endswith("...") and f"`{bare}`" in reference)
    for member in {*vars(thing), *getattr(thing, "__dataclass_fields__", ())}:
        assert member.startswith("_") or f"`{member}" in reference, member


def test_the_readmes_verdict_is_the_default_runs(whole_run):
    counts = Counter(cell["status"] for cell in read_cells(whole_run[0]).values())
    for status in ("match", "rounding", "simulated", "mismatch", "not_run"):
        assert f"| {counts[status]} | {status.replace('_', ' ')} |" in text("README.md")
