"""The numbers beyond the paper: their files, and that the check of them can fail."""

import math
import re
import shutil
from dataclasses import replace

import pytest

from replication.cli import main
from replication.report import beyond, figures
from replication.report.check import Check
from replication.report.outcome import StudyOutcome

REFIT = beyond.Refit(0.07, 0.02, 0.08, 0.03, 0.025, -math.inf, math.inf)
REFITS = {("1930-39", "col4"): REFIT, ("1940-49", "col4"): None}


def differences(folder):
    check = Check()
    check.beyond_the_paper(
        beyond.UJIVE, StudyOutcome("", "ran", [], findings={beyond.UJIVE.finding: REFITS}), folder
    )
    return " ".join(check.differences)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.080000000", "0.080000100", "1930-39/col4/ujive: stored 0.0800001"),
        (",inf", ",9", "set_upper: stored 9"),
        (",inf", ",nan", "set_upper: stored nan"),
        ("1930-39,col4,tsls,0.070000000\n", "", "tsls is missing"),
        ("0.070000000", "seven", "cannot be read"),
        ("cohort,column", "outcome,coefficient", "its header is not"),
        ("1930-39,col4,tsls,", "1930-39,col4,tsls,9\n1930-39,col4,tsls,", "a row is repeated"),
    ],
)
def test_the_file_is_checked_when_it_is_there(tmp_path, old, new, message):
    assert not differences(tmp_path)
    (tmp_path / beyond.UJIVE.file).write_text(text := beyond.UJIVE.to_csv(REFITS))
    assert not differences(tmp_path) and "1940-49,col4,ujive,not run" in text
    (tmp_path / beyond.UJIVE.file).write_text(text.replace(old, new))
    assert message in differences(tmp_path)


def test_two_rays():
    rays = replace(REFIT, set_lower=0.05, set_upper=-0.8)
    assert rays.pieces == [(-math.inf, -0.8), (0.05, math.inf)]
    assert rays.excludes_zero and not rays.is_bounded
    assert figures.ujive_plot({("1930-39", "col4"): rays}).startswith(b"\x89PNG")


def test_the_run_finds_the_columns_with_age_unbounded(whole_run):
    found = beyond.UJIVE.from_csv((whole_run[0] / beyond.UJIVE.file).read_text())
    upper = {key[:2]: value for key, value in found.items() if key[2] == "set_upper"}
    assert len(upper) == 15
    for (cohort, column), value in upper.items():
        assert (value is None) == (cohort == "1940-49")
        assert value is None or math.isinf(value) == (column in ("col4", "col8"))
    assert found["1930-39", "col2", "ujive"] == pytest.approx(0.09375219, rel=1e-6)  # ManyIV's


def test_table_3_by_the_jackknife_is_stored_and_checked(whole_run, real_data, tmp_path, capsys):
    path = shutil.copytree(whole_run[0], tmp_path / "out") / beyond.JACKKNIFE.file
    found = beyond.JACKKNIFE.from_csv(path.read_text())
    errors = [found["bought_condoms", "rho2", name] for name in ("se_c", "se_mr", "se_jackknife")]
    assert [round(error, 3) for error in errors] == [0.169, 0.274, 0.276] and len(found) == 72
    command = ["replicate", "--only", "thornton", "--check", "--data-dir", str(real_data)]
    command += ["--output", str(path.parent)]
    assert main(command) == 0 and "So were 72 numbers" in capsys.readouterr().out
    path.write_text(path.read_text().replace("rho2,village,8", "rho2,village,9", 1))
    assert main(command) == 1
    path.write_text(re.sub(r"(?m),[-\d.e]+$", ",not run", path.read_text()))
    assert main(command) == 1 and "CHECK FAILED: 72 differences" in capsys.readouterr().out
    path.unlink()
    assert main(command) == 0
    assert "table3_jackknife.csv is not stored" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("lower", "upper", "is_bounded", "excludes_zero"),
    [
        (0.01, 0.15, True, True),
        (0.07, 0.07, True, True),
        (0, 0.15, True, False),
        (-0.15, 0, True, False),
        (0.01, math.inf, False, True),
        (-math.inf, 0.15, False, False),
        (0.8, 0.05, False, False),
    ],
)
def test_what_is_said_of_a_set(lower, upper, is_bounded, excludes_zero):
    refit = replace(REFIT, set_lower=lower, set_upper=upper)
    assert (refit.is_bounded, refit.excludes_zero) == (is_bounded, excludes_zero)


@pytest.mark.parametrize(
    ("exhibit", "study", "key", "value"),
    [
        (beyond.LATES, "angrist_evans", ("worked", "both", "difference_se"), 0.057),
        (beyond.WEAK_SETS, "angrist_krueger", ("1930-39", "col0", "first_upper"), 0.148),
    ],
)
def test_the_lates_and_the_sets_are_stored_and_checked(
    exhibit, study, key, value, whole_run, real_data, tmp_path, capsys
):
    path = shutil.copytree(whole_run[0], tmp_path / "out") / exhibit.file
    stored = exhibit.from_csv(path.read_text())[key]
    assert round(stored, 3) == value
    path.write_text(path.read_text().replace(f"{stored:#.8g}", f"{stored + 1e-6:#.8g}", 1))
    folders = ["--data-dir", str(real_data), "--output", str(path.parent)]
    assert main(["replicate", "--only", study, "--check", *folders]) == 1
    assert "CHECK FAILED: 1 difference " in capsys.readouterr().out
