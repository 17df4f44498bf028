"""The documentation's examples run and print what it shows, and its links and names are real."""

import ast
import doctest
import inspect
import re
import tomllib
import typing
from collections import Counter

import pytest

import replication
from mr2sls.errors import WarningCode
from tests.support import ROOT, read_cells

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "data_raw" / "README.md"])
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in text(p)], ids=page_name)
def test_the_examples(page, tmp_path, monkeypatch, capsys, request):
    if "load_samples(" in "".join(code for code, _ in EXAMPLE.findall(text(page))):
        monkeypatch.setenv("REPLICATION_DATA", str(request.getfixturevalue("real_data")))
    monkeypatch.chdir(tmp_path)
    examples, namespace = EXAMPLE.findall(text(page)), {}
    assert examples
    for code, shown in examples:
        exec(code, namespace)
        assert capsys.readouterr().out.split() == shown.split(), code


@pytest.mark.slow
def test_the_tutorials_paper_compiles(tmp_path, monkeypatch, pdflatex):
    monkeypatch.chdir(tmp_path)
    exec("".join(code for code, _ in EXAMPLE.findall(text("docs/tutorial.md"))), {})
    pdflatex(tmp_path / "paper.tex")


def public_objects():
    """Each public function and class, and each method or property where it is defined."""
    found = {name: getattr(replication, name) for name in replication.__all__}
    for kind in filter(inspect.isclass, list(found.values())):
        for base in (base for base in kind.__mro__ if base.__module__.startswith("mr2sls")):
            members = {f"{base.__name__}.{n}": m for n, m in vars(base).items() if n[0] != "_"}
            found |= {n: m for n, m in members.items() if callable(m) or isinstance(m, property)}
    return found


@pytest.mark.parametrize(("name", "thing"), public_objects().items(), ids=public_objects())
def test_each_public_docstring_is_whole_and_its_example_runs(name, thing, monkeypatch, request):
    if name == "load_samples":
        monkeypatch.setenv("REPLICATION_DATA", str(request.getfixturevalue("real_data")))
    docstring = inspect.cleandoc(thing.__doc__)
    assert docstring.splitlines()[0].endswith(".")
    if inspect.isclass(thing):
        described = [n for n in vars(thing).get("__annotations__", ()) if n[0] != "_"]
    elif inspect.isfunction(thing):
        described = [n for n in inspect.signature(thing).parameters if n != "self"]
        example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
        assert "Returns:" in docstring and example.examples[-1].want
        assert doctest.DocTestRunner().run(example).failed == 0
    else:
        described = []
    assert sorted(
        re.findall(r"^    ([a-z_]+): ", docstring.partition("Raises:")[0], re.M)
    ) == sorted(described)


def test_every_warning_has_a_code_and_every_code_is_used_and_documented():
    codes, used = set(typing.get_args(WarningCode)), set()
    for path in (ROOT / "mr2sls").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and "warn" in ast.unparse(node.func).lower():
                used |= {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                if ast.unparse(node.func) == "EstimationWarning":
                    assert [keyword.arg for keyword in node.keywords] == ["code"], path
                assert "EstimationWarning" not in map(ast.unparse, node.args[1:2]) or (
                    ast.unparse(node.func) != "warnings.warn"
                ), path
    assert codes <= used
    assert set(re.findall(r"^\| `(\w+)` \|", text("docs/warnings.md"), re.M)) == codes


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text(page)):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            assert anchor in anchors(linked), target


def test_the_reference_is_built_for_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: \w+\.(\w+)", text("docs/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(replication.__all__)


def test_the_readme_leads_to_every_page():
    linked = {ROOT / name for name in re.findall(r"\]\(([^)#]+)", text("README.md"))}
    assert set(PAGES) - linked == {ROOT / "README.md"}


def test_the_readmes_verdict_is_the_default_runs(whole_run):
    counts = Counter(cell["status"] for cell in read_cells(whole_run[0]).values())
    for status in ("match", "rounding", "simulated", "mismatch", "not_run"):
        assert f"| {counts[status]} | {status.replace('_', ' ')} |" in text("README.md")


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_github_can_typeset_the_formulas(page):
    """GitHub reads Markdown first, so it may take part of a formula for emphasis or an escape."""
    prose = re.sub(r"```.*?```|``.*?``|`.*?`", "code", text(page), flags=re.DOTALL)
    for line in prose.splitlines():
        assert line.count("$") == 2 * len(re.findall(r"(?<![^ (])\$[^$]+\$(?!\w)", line)), line
        for formula in re.findall(r"\$(.+?)\$", line):
            assert formula == formula.strip()
            assert not re.search(r"[*<>]|\\\W|\W_", formula), formula


def test_each_search_keyword_leads_to_one_section():
    pages, phrases = tomllib.loads(text("docs/site/keywords.toml")), []
    for page, sections in pages.items():
        assert set(sections) <= set(anchors(page)), page
        phrases += [phrase.lower() for listed in sections.values() for phrase in listed]
    assert len(phrases) == len(set(phrases))
