"""The run on a machine that has no data and no network."""

import re
import shutil
from collections import Counter

import pytest

from replication.cli import run_all
from tests.support import ROOT, contents, read_cells


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.delenv("REPLICATION_DATA", raising=False)
    return shutil.copytree(ROOT / "output", tmp_path / "clone" / "output").parent


def test_it_gives_51_numbers_beside_the_stored_output(clone, capsys, pdflatex):
    before, folder = contents(clone / "output"), clone / "output_group_means"
    assert run_all(clone, []) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert contents(clone / "output") == before
    assert f"/{folder.name}/" in (ROOT / ".gitignore").read_text()
    assert "INCOMPLETE: Only 51 of the paper's 278" in out and "MISSING DATA" in out
    assert str(folder / "report.html") in out and str(clone / "output" / "report.html") in out
    for name in ("NEW7080.dta", "AK91.rda", "ak80.rda", "thornton_hiv.dta"):
        assert f" {name}, from https://" in out

    cells = read_cells(folder)
    assert Counter(cell["status"] for cell in cells.values()) == {"match": 51, "not_run": 48}
    forties = {key[3] for key, cell in cells.items() if key[1] == "1940-49" and cell["computed"]}
    assert forties == {"n", "rho", "f", "j_df"}
    for text in (out, *((folder / n).read_text("utf-8") for n in ("table1.tex", "report.html"))):
        assert "from group means, not from the microdata" in text
    assert (folder / "table1.tex").read_text().count(r"\rlap{$^g$}") == 42  # J and its df share one
    report = (folder / "report.html").read_text("utf-8")
    assert report.count("--offline") == report.count("<code>data_raw</code>") == 1
    assert not re.search("simaverage|Hansen|rounded twice</h3>|Four steps", report)
    assert 'not run <span class="paper">[1.689]' in report
    assert report.count("<b>not run</b>") == 8
    assert "Overfull" not in pdflatex(folder / "tables.tex")


def test_it_writes_where_it_is_told_to(clone):
    assert run_all(clone, ["--output", str(clone / "mine"), "--strict"]) == 1
    assert (clone / "mine" / "table1.tex").exists() and not (clone / "output_group_means").exists()


@pytest.mark.parametrize(
    ("arguments", "variable"),
    [(["--check"], ""), (["--data-dir", "gone"], ""), ([], "gone"), (["--only", "thornton"], "")],
)
def test_whoever_expects_data_gets_status_2(clone, monkeypatch, capsys, arguments, variable):
    monkeypatch.chdir(clone)
    monkeypatch.setenv("REPLICATION_DATA", variable)
    before = contents(clone)
    assert run_all(clone, arguments) == 2
    assert "nothing was checked or written" in capsys.readouterr().out
    assert contents(clone) == before
