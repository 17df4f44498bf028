"""The comparison with the stored output, at the tolerances that docs/replication.md gives."""

from dataclasses import replace

import pytest

from replication.report import beyond
from replication.report.cells import Key, compare, published, to_csv
from replication.report.check import Check, is_same_but_for_last_bits
from replication.report.outcome import FileUsed, StudyOutcome
from replication.report.render import latex_table

RHO = Key("table1", "1920-29", "col0", "rho")  # .0634
F = RHO._replace(statistic="f")  # 38.37
COUNT = Key("table1", "1920-29", "sample", "n")  # 247199
ERROR = RHO._replace(statistic="se_mr")  # without it, the cohort counts as from group means
COPY, ORIGINAL = FileUsed("a", "", True, original=False), FileUsed("b", "", True, original=True)
REFIT = beyond.Refit(0.07, 0.02, 0.08, 0.03, 0.025, 0.01, 0.15)


def study(moved=None, by=0, without=None, files=(COPY,), refit=REFIT):
    """A run that gives the paper's Table 1, but for a cell that is moved and one that is absent."""
    values = {key: float(text) + by * (key == moved) for key, text in published().items()}
    values.pop(without, None)
    findings = {beyond.UJIVE.finding: {("1920-29", "col0"): refit}}
    cells = compare({"table1": None}, values)
    return StudyOutcome("men", "ran", cells, list(files), findings=findings)


@pytest.fixture
def check(tmp_path):
    def store_and_compare(old, new):
        (tmp_path / "cells").mkdir(exist_ok=True)
        (tmp_path / "cells/men.csv").write_text(to_csv(old.cells))
        (tmp_path / "table1.tex").write_text(latex_table(old.table), encoding="utf-8")
        refits = beyond.UJIVE.to_csv(old.findings[beyond.UJIVE.finding])
        (tmp_path / beyond.UJIVE.file).write_text(refits)
        found = Check()
        found.study(new, tmp_path)
        found.beyond_the_paper(beyond.UJIVE, new, tmp_path)
        return found

    return store_and_compare


@pytest.mark.parametrize(
    ("key", "stored", "now", "tolerance"),
    [
        (RHO, {}, {}, 1e-9 * 0.0634),
        (RHO, {"without": ERROR}, {"without": ERROR}, 1e-9 * 0.0634),
        (RHO, {}, {"files": [COPY, ORIGINAL]}, 0.0001 / 100),
        (F, {}, {"files": [ORIGINAL]}, 0.01 / 100),
        (RHO, {}, {"without": ERROR}, 0.0001 / 10),
        (F, {"without": ERROR}, {"files": [ORIGINAL]}, 0.01 / 10),
    ],
    ids=["copy", "means twice", "any original", "fewer digits", "means now", "means before"],
)
def test_a_cell_may_move_by_its_own_tolerance_and_no_more(check, key, stored, now, tolerance):
    assert not check(study(**stored), study(key, 0.9 * tolerance, **now)).differences
    (difference,) = check(study(**stored), study(key, 1.1 * tolerance, **now)).differences
    assert f"{key}: stored" in difference


def test_a_whole_number_gets_no_share_of_its_last_digit(check):
    assert check(study(), study(COUNT, 0.001, files=[ORIGINAL])).differences


@pytest.mark.parametrize(("files", "tolerance"), [([COPY], 1e-7), ([COPY, ORIGINAL], 1e-3)])
def test_a_number_beyond_the_paper_may_move_by_its_tolerance_and_no_more(check, files, tolerance):
    near, far = (replace(REFIT, ujive=0.08 * (1 + share * tolerance)) for share in (0.9, 1.1))
    assert not check(study(), study(files=files, refit=near)).differences
    (difference,) = check(study(), study(files=files, refit=far)).differences
    assert "1920-29/col0/ujive: stored 0.08," in difference


def test_a_stored_refit_may_be_lost_only_with_the_microdata(check):
    lost = check(study(), study(refit=None)).differences
    assert len(lost) == 7 and all("could not be computed" in line for line in lost)
    assert not check(study(), study(refit=None, without=ERROR)).differences
    assert not check(study(), replace(study(refit=None), cells=no_cohort())).differences
    assert not check(study(refit=None), study(refit=None)).differences


def test_a_refit_may_be_stored_as_not_run_only_if_its_table_lacked_the_microdata(check):
    blanked = check(study(refit=None), study()).differences
    assert len(blanked) == 7 and all("is stored as not run" in line for line in blanked)
    assert not check(study(refit=None, without=ERROR), study()).differences


def no_cohort():
    values = {key: float(text) for key, text in published().items() if key.panel != "1920-29"}
    return compare({"table1": None}, values)


def test_a_stored_refit_that_the_run_does_not_know_is_a_difference(check):
    found = check(study(), replace(study(), findings={beyond.UJIVE.finding: {}})).differences
    assert len(found) == 7 and all("missing or unknown" in line for line in found)


def test_the_summary_counts_what_was_and_was_not_compared(check):
    cohort = sum(key[:2] == RHO[:2] for key in published())
    total = sum(key.exhibit == "table1" for key in published())
    passed = "Check passed: {} stored cells and their tables were reproduced. "
    passed += "So were 7 numbers in table1_ujive.csv."
    assert check(study(), study()).summary == passed.format(total)
    assert check(study(without=ERROR), study()).summary == (
        f"{passed.format(total - 1)} 1 more ran here than in the stored run."
    )
    assert check(study(), study(without=ERROR)).summary == (
        f"{passed.format(total - 1)} This run took {cohort - 1} of the cells from group means. "
        "1 stored cells were not run, so not checked."
    )
    failed = check(study(), study(RHO, 1e-6)).summary
    assert failed == "CHECK FAILED: 1 difference from the stored output."


def test_the_order_of_the_stored_cells_is_free_and_a_repeat_is_not(check, tmp_path):
    check(study(), study())
    header, *rows = (path := tmp_path / "cells/men.csv").read_text().splitlines(keepends=True)
    for lines, expected in [
        (rows[::-1], []),
        ([rows[0], *rows], [f"cells/men.csv: {COUNT} is missing, repeated or unknown."]),
    ]:
        path.write_text("".join([header, *lines]))
        (found := Check()).study(study(), tmp_path)
        assert found.differences == expected


@pytest.mark.parametrize(("stored", "line"), [("a\nc\n", 2), ("a\n", 2), ("a\nb\nc\n", 3)])
def test_a_changed_or_missing_or_extra_line_is_named(tmp_path, stored, line):
    (tmp_path / "a.tex").write_text(stored)
    (found := Check()).text(tmp_path, "a.tex", "a\nb\n")
    (difference,) = found.differences
    assert difference.startswith(f"a.tex, line {line}:")


@pytest.mark.parametrize(("name", "tolerance"), [("cells/a.csv", 1e-9), (beyond.UJIVE.file, 1e-7)])
def test_a_file_is_current_only_if_it_differs_in_its_last_bits(name, tolerance):
    def is_same(new):
        return is_same_but_for_last_bits(name, "rho,2.0\nse,1.0", new)

    assert is_same(f"rho,2.0\nse,{1 + 0.9 * tolerance}")
    assert not is_same(f"rho,2.0\nse,{1 + 1.1 * tolerance}")
    assert not is_same("rho,2.0\nf,1.0") and not is_same("rho,2.0")
