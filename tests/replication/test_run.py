"""The command on the real data, and proof that its checks can fail."""

import errno
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from mr2sls.inference import variance
from replication import cross_check
from replication.cli import run_all
from replication.data import catalogue
from replication.report.cells import published
from replication.studies import thornton
from tests.support import ROOT, contents, read_cells

THORNTON = ("--only", "thornton")


@pytest.fixture
def stored(whole_run, tmp_path):
    return shutil.copytree(whole_run[0], tmp_path / "output")


@pytest.fixture
def own_data(real_data, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(real_data / "thornton_hiv.dta", tmp_path / "data")
    return tmp_path / "data"


@pytest.fixture
def run(stored, capsys):
    def command(data, *arguments):
        status = run_all(ROOT, ["--data-dir", str(data), "--output", str(stored), *arguments])
        return status, " ".join("".join(capsys.readouterr()).split())

    return command


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_every_published_number_has_a_cell_and_agrees(whole_run):
    folder, out = whole_run
    cells = read_cells(folder)
    assert {key: cell["published"] for key, cell in cells.items()} == published()
    counts = Counter(cell["status"] for cell in cells.values())
    assert counts == {"match": 189, "rounding": 2, "simulated": 63, "not_run": 24}
    assert {key[1] for key, cell in cells.items() if cell["status"] == "not_run"} == {"1940-49"}
    assert "INCOMPLETE: 254 of the paper's 278" in out and "NEW7080.dta" in out


def without_pictures(folder):
    """The report, but for what differs between machines."""
    report = (folder / "report.html").read_text(encoding="utf-8")
    return re.sub(r'(?s)base64,[^"]+|<ul id="software">.*?</ul>', "", report)


@pytest.mark.skipif(
    not os.environ.get("REPLICATION_REQUIRE_ALL"),
    reason="only in .ci/run, as a run of your own rewrites output/report.html",
)
def test_the_committed_report_is_current(whole_run):
    assert without_pictures(whole_run[0]) == without_pictures(ROOT / "output")


def test_the_report_is_self_contained_and_in_order(whole_run):
    report = without_pictures(whole_run[0])
    assert not re.search(r"""src="(?!data:)|<link|url\(|<script""", report)
    assert re.findall(r'<h2 id="(\w+)"', report) == [
        *("verdict", "claims", "tables", "comparison", "findings", "provenance", "beyond")
    ]
    for finding in (
        "0.587",
        "0.597",
        "0.164",
        "0.252",
        "−0.056 and 0.205",
        "[1.203]",
        "n is 1,524, and ρ₂ is\n0.626 (clustered MR 0.864",
        "and 3.2 for ρ₂, which rests on the 52 people",
        "1.90 with C and 1.44 with MR. So with the covariates",
        "0.7739 and 1.040",
        "at 1% for\n4",
    ):
        assert finding in report


def test_the_reports_links_lead_to_files_and_it_names_its_software(whole_run):
    report = (whole_run[0] / "report.html").read_text(encoding="utf-8")
    targets = set(re.findall(r'href="(?!https:)([^"]+)', report))
    assert {"../replication/proposition2.py", "table3.tex", "#sample"} <= targets
    for target in targets:
        if target.startswith("#"):
            assert f'id="{target[1:]}"' in report
        else:
            assert (ROOT / target[3:] if target[:3] == "../" else whole_run[0] / target).is_file()
    assert f"pandas {pd.__version__}" in report and "github.com/kolesarm/ManyIV" in report


def test_each_number_in_the_report_has_one_origin(whole_run):
    report = without_pictures(whole_run[0])
    cells = " ".join(re.findall(r"<t[dh][ >].*?</t[dh]>", report))
    assert cells.count("ᵍ") == 13 and cells.count('not run <span class="paper">[') == 19
    assert ']</span> <span class="df">(2ᵍ)' in cells
    assert not re.search(
        r"\b(angrist_krueger|angrist_evans|thornton)\b",
        re.sub(r"<code>.*?</code>|<[^>]+>", "", report),
    )


def test_the_verdicts_on_the_papers_claims_are_the_readmes(whole_run):
    verdicts = re.findall(r"</td><td><b>([a-z ]+)</b>", without_pictures(whole_run[0]))
    assert [verdict[0] for verdict in verdicts] == list("hhdhhhhphph")
    assert "Of these, 8 hold as far as they can be tested, 2 hold partly and 1 does not" in (
        " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    )


def test_the_output_is_small_and_holds_no_path_or_date(whole_run):
    for name, content in contents(whole_run[0]).items():
        assert len(content) < 1_000_000
        assert str(whole_run[0].parent.parent).encode() not in content, name
        assert b"CreationDate" not in content
    assert "simulation: fitting" in (whole_run[0] / "run.log").read_text()


def test_the_tables_compile(stored, pdflatex):
    log = pdflatex(stored / "tables.tex")
    assert "figure1.pdf" in log and "table4.tex" in log and "Overfull" not in log


def test_check_passes_and_writes_nothing(run, own_data, stored):
    before = {path: path.stat().st_mtime_ns for path in stored.rglob("*")}
    status, out = run(own_data, "--check")
    assert status == 0 and "Check passed: 105 stored cells" in out
    assert "Table 2 was not run, so not checked. Table 4 was" in out
    assert "took 51 of the cells from group means" in out
    assert "45 numbers of Table 1, and 3 numbers in the text, were not computed" in out
    assert before == {path: path.stat().st_mtime_ns for path in stored.rglob("*")}


def test_an_altered_data_value_turns_the_run_red(run, own_data, stored):
    people = pd.read_stata(own_data / "thornton_hiv.dta", convert_categoricals=False)
    people.loc[people.query("hadsex12 == 1 and hiv2004 == 1").numcond.idxmax(), "numcond"] += 1
    people.to_stata(own_data / "thornton_hiv.dta", write_index=False)
    status, out = run(own_data, *THORNTON, "--check")
    assert status == 1 and "CHECK FAILED" in out and "table3/number_of_condoms/rho2/rho" in out
    status, out = run(own_data, *THORNTON)
    assert status == 1 and "DIFFERS" in out and "not the pinned file" in out
    assert "[1.689]" in (stored / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("table3.tex", ".2738", ".2739", "table3.tex, line"),
        ("table3.tex", r"\textbf{.2738}", ".2738", "table3.tex, line"),
        ("cells/thornton.csv", ",0.2738", ",0.27381", "bought_condoms/rho2/se_mr_cluster: stored"),
        ("cells/thornton.csv", ",.2738,", ",.2700,", "published is .2738"),
        ("cells/thornton.csv", "match", "rounding", "sample/n: stored 1008 (rounding)"),
        ("cells/thornton.csv", "table3,all,sample,n,1008,1008,match\n", "", "sample/n is missing"),
        ("cells/thornton.csv", "1008,match", "x,match", "cannot be read"),
        ("cells/thornton.csv", "1008,match", ",not_run", "table3.tex, line"),
    ],
)
def test_an_altered_stored_file_turns_the_check_red(run, own_data, stored, name, old, new, message):
    edit(stored / name, old, new)
    status, out = run(own_data, *THORNTON, "--check")
    assert status == 1 and message in out


def test_check_names_a_missing_file(run, own_data, stored):
    (stored / "table3.tex").unlink()
    status, out = run(own_data, *THORNTON, "--check")
    assert status == 1 and "table3.tex is not stored" in out


def test_check_tolerates_last_bits_and_line_endings(run, own_data, stored):
    value = read_cells(stored)["table3", "bought_condoms", "rho1", "rho"]["computed"]
    edit(stored / "cells/thornton.csv", value, repr(float(value) * (1 + 1e-10)))
    (stored / "table3.tex").write_text((stored / "table3.tex").read_text(), newline="\r\n")
    assert run(own_data, *THORNTON, "--check")[0] == 0


def test_a_run_rewrites_a_cell_file_only_if_a_number_has_moved(run, own_data, stored):
    value = read_cells(stored)["table3", "bought_condoms", "rho1", "rho"]["computed"]
    near, far = (repr(float(value) * (1 + gap)) for gap in (1e-10, 1e-8))
    for old, new, kept in ((value, near, True), (near, far, False)):
        edit(stored / "cells/thornton.csv", old, new)
        run(own_data, *THORNTON)
        assert (new in (stored / "cells/thornton.csv").read_text()) == kept


def test_a_partial_run_shows_no_old_result(run, own_data, stored):
    before = contents(stored)
    status, out = run(own_data, *THORNTON, "--strict")
    assert status == 0 and "now describe only this partial run" in out
    after, report = contents(stored), (stored / "report.html").read_text(encoding="utf-8")
    changed = {name for name in before if before[name] != after[name]}
    assert changed == {"report.html", "tables.tex"}
    assert ".2738" in report and ".0634" not in report and ".1128" not in report
    assert "54 of the paper&#39;s 278" in report and "from an earlier run" in report
    assert b"table1.tex" not in after["tables.tex"] and b"partial" in after["tables.tex"]
    assert run(own_data, "--strict")[0] == 1


def test_a_short_simulation_says_so(run, real_data, stored):
    status, out = run(real_data, "--only", "simulation", "--replications", "200", "--seed", "7")
    assert status == 0 and "had 200 replications" in out
    for name in ("table4.tex", "report.html"):
        assert "200 replications (the paper has 10,000)" in (stored / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:100_000], "truncated|cut short|damaged"),
        (lambda content: b"<!DOCTYPE html><html>404</html>", "HTML|web page"),
        (lambda content: b"version https://git-lfs.github.com/spec/v1\noid sha256:1\n", "LFS"),
    ],
)
def test_a_failed_study_keeps_its_files_and_stops_no_other(
    run, real_data, own_data, stored, damage, message
):
    (own_data / "ak80.rda").write_bytes(damage((real_data / "ak80.rda").read_bytes()))
    (stored / "table1.tex").write_text("earlier")
    (stored / "table3.tex").unlink()
    status, out = run(own_data)
    assert status == 2 and re.search(rf"ak80\.rda.*({message})", out) and "Traceback" not in out
    assert (stored / "table1.tex").read_text() == "earlier" and (stored / "table3.tex").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda people: people.drop(columns="tinc"), "has no column 'tinc'. Replace"),
        (lambda people: people.assign(male="M"), "has text in 'male'"),
    ],
)
def test_a_file_with_a_wrong_column(run, own_data, change, message):
    people = pd.read_stata(own_data / "thornton_hiv.dta", convert_categoricals=False)
    change(people).to_stata(own_data / "thornton_hiv.dta", write_index=False)
    status, out = run(own_data, *THORNTON)
    assert status == 2 and f"thornton_hiv.dta {message}" in out


def test_part_of_the_sample_is_a_mismatch_and_not_a_crash(run, own_data):
    people = pd.read_stata(own_data / "thornton_hiv.dta", convert_categoricals=False)
    people.head(1500).to_stata(own_data / "thornton_hiv.dta", write_index=False)
    status, out = run(own_data, *THORNTON)
    assert status == 1 and "DIFFERS" in out


def test_check_wants_the_figure_whenever_the_simulation_ran(run, real_data, stored):
    short = ("--only", "simulation", "--replications", "20")
    assert run(real_data, *short)[0] == run(real_data, *short, "--check")[0] == 0
    (stored / "figure1.pdf").unlink()
    status, out = run(real_data, *short, "--check")
    assert status == 1 and "figure1.pdf is not stored" in out


@pytest.mark.parametrize("arguments", [["--only", "card"], ["--replications", "1"], ["--seed=-1"]])
def test_bad_usage(arguments):
    with pytest.raises(SystemExit, match="2"):
        run_all(ROOT, arguments)


def test_an_output_that_cannot_be_written(own_data, tmp_path, capsys):
    (tmp_path / "file").touch()
    for target in (tmp_path / "file", tmp_path / "file" / "below"):
        assert run_all(ROOT, ["--data-dir", str(own_data), "--output", str(target)]) == 2
        assert "--output" in capsys.readouterr().err


def test_the_cross_check_agrees_and_can_disagree(run, own_data, monkeypatch):
    status, out = run(own_data, *THORNTON, "--cross-check")
    assert status == 0 and "linearmodels agrees on 8 fits" in out
    assert "proposition2.py agrees on 54 numbers, of which 16 are MR" in out
    monkeypatch.setattr("mr2sls.results.from_fit.variance_factor", lambda *_, **__: 1.00001)
    status, out = run(own_data, *THORNTON, "--cross-check")
    assert status == 1 and "linearmodels DISAGREES" in out


def test_a_small_error_in_the_extra_term_of_mr_fails_the_cross_check(run, own_data, monkeypatch):
    real = variance.moments
    monkeypatch.setattr(variance, "moments", lambda z, e, e_hat, u: real(z, e, 1.0001 * e_hat, u))
    status, out = run(own_data, *THORNTON, "--cross-check")
    assert status == 1 and "proposition2.py DISAGREES on 16 of 54" in out
    assert "linearmodels agrees" in out


def test_a_cell_that_no_specification_gives_fails_the_cross_check(run, own_data, monkeypatch):
    monkeypatch.setattr(cross_check, "by_the_papers_equations", lambda *_: {})
    status, out = run(own_data, *THORNTON, "--cross-check")
    assert status == 1 and "proposition2.py DISAGREES on 54 of 54" in out


def test_a_study_runs_alone(own_data, stored, tmp_path):
    options = ["--offline", "--data-dir", own_data, "--output", tmp_path / "alone"]
    command = [sys.executable, "-m", "replication.studies.thornton", *options]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    assert contents(tmp_path / "alone")["table3.tex"] == contents(stored)["table3.tex"]


def test_the_run_says_where_each_file_was_found(whole_run, real_data):
    folder, out = whole_run
    for path in real_data.iterdir():
        assert out.count(str(path)) == (folder / "run.log").read_text().count(str(path)) == 1
    assert not any(str(real_data).encode() in content for content in contents(folder).values())


@pytest.mark.parametrize("arguments", [[], ["--check"]])
def test_a_run_that_lacks_data_ends_on_that_and_not_on_success(run, own_data, stored, arguments):
    status, out = run(own_data, *arguments)
    verdict, _, advice = out.partition("MISSING DATA")
    assert status == 0 and "INCOMPLETE: Only 105 of" in verdict and "all agree" not in verdict
    assert str(own_data) in advice and "thornton_hiv.dta, from" not in advice
    for name in ("NEW7080.dta", "AK91.rda", "ak80.rda", "ps2r100b10000n100.mat"):
        assert advice.count(f" {name}, from https://") == 1
    assert str(own_data) not in (stored / "report.html").read_text(encoding="utf-8")


def test_a_failed_download_of_one_cohort_does_not_read_as_success(run, own_data, monkeypatch):
    def load(store):
        return replace(whole(store), missing=[catalogue.NEW7080])

    whole = thornton.load
    monkeypatch.setattr(thornton, "load", load)
    monkeypatch.setenv("REPLICATION_OFFLINE", "0")
    status, out = run(own_data, *THORNTON)
    assert status == 0 and "all agree" not in out and "MISSING DATA: the downloads failed" in out


def test_check_away_from_a_checkout_says_what_it_needs(run, own_data, stored):
    shutil.rmtree(stored)
    status, out = run(own_data, *THORNTON, "--check")
    assert status == 1 and "holds no stored run. Give --output" in out


def test_a_file_that_another_program_holds_is_named(run, own_data, stored, monkeypatch):
    def locked(path, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(path), None, str(target))

    monkeypatch.setattr(Path, "replace", locked)
    status, out = run(own_data, *THORNTON)
    assert status == 2 and "cannot be replaced" in out and "Close any program" in out


def test_a_full_disk_leaves_the_earlier_run_whole(run, own_data, stored, monkeypatch):
    def write_bytes(path, content):
        if "report.html" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    (stored / "table3.tex").write_text("earlier")
    before, real = contents(stored), Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    status, out = run(own_data, *THORNTON)
    assert status == 2 and "so no file was changed" in out
    assert contents(stored) == before
