"""The authors' original files are not here, so files in their layouts are built at test time."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mr2sls.files import read_table
from replication.cli import run_all
from replication.studies import angrist_evans, angrist_krueger, group_means
from tests.support import ROOT, read_cells

#: The archive's names for v1 to v27, from its notes.
ARCHIVE = {4: "EDUC", 9: "LWKLYWGE", 10: "MARRIED", 16: "CENSUS", 18: "QOB", 19: "RACE"}
ARCHIVE |= {20: "SMSA", 27: "YOB", 5: "ENOCENT", 6: "ESOCENT", 11: "MIDATL", 12: "MT"}
ARCHIVE |= {13: "NEWENG", 21: "SOATL", 24: "WNOCENT", 25: "WSOCENT"}


@pytest.fixture(scope="module")
def forties():
    """Made-up men with the 1940-49 cohort's true counts, means and s.d. of education."""
    rng, cells = np.random.default_rng(0), []
    for cell in group_means.stored(1940).reset_index().itertuples():
        a, b = (v - v.mean() for v in rng.normal(size=(2, cell.n)))
        educ = cell.mean_educ + cell.sd_educ * a / a.std(ddof=1)
        cell_rows = {"educ": educ, "lwage": cell.mean_lwage + b / 2}
        cells.append(pd.DataFrame(cell_rows).assign(yob=cell.yob, qob=cell.qob))
    men = pd.concat(cells, ignore_index=True)
    men[["race", "married", "smsa"]] = rng.integers(2, size=(len(men), 3))
    return men.assign(region=rng.integers(9, size=len(men)))


def write_new7080(cohorts, path, name="v{number}".format):
    men = pd.concat([c.assign(region=pd.factorize(c.region)[0]) for c in cohorts]).astype(float)
    late = men.yob >= 1930
    columns = {4: men.educ, 9: men.lwage, 10: men.married, 18: men.qob, 19: men.race, 20: men.smsa}
    columns |= {16: 70 + 10 * late, 27: men.yob - 1900 * late}
    columns[2] = columns[16] + 1900 - columns[27] - (men.qob - 1) / 4
    for region, number in enumerate([5, 6, 11, 12, 13, 21, 24, 25]):
        columns[number] = (men.region == region).astype("int8")
    table = {
        name(number=number): np.asarray(columns.get(number, np.zeros(len(men), "int8")))
        for number in range(1, 28)
    }
    pd.DataFrame(table).to_stata(path, write_index=False)


def replicate(folder, *arguments):
    return run_all(ROOT, ["--data-dir", str(folder), *arguments])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "v{number}".format,
        lambda number: ARCHIVE.get(number, f"v{number}").swapcase(),
    ],
    ids=["v1-v27", "renamed"],
)
def test_the_forties_panel_from_its_cell_means(forties, tmp_path, name):
    write_new7080([forties], tmp_path / "new7080.DTA", name)
    status = replicate(tmp_path, "--only", "angrist_krueger", "--output", str(tmp_path / "out"))
    cells = read_cells(tmp_path / "out")
    determined = [("table1", "1940-49", "sample", "n")]
    determined += [("text", "1940-49", f"quarter{q}", "rho") for q in (1, 2, 3)]
    determined += [
        ("table1", "1940-49", f"col{c}", s) for c in (0, 2, 4) for s in ("rho", "f", "j_df")
    ]
    assert {key: cells[key]["status"] for key in determined} == dict.fromkeys(determined, "match")
    assert all(cell["computed"] for key, cell in cells.items() if key[1] == "1940-49")
    assert status == 1, "made-up rows cannot give the paper's standard errors"


def test_a_fuller_original_is_preferred_and_passes_the_check(
    forties, real_store, whole_run, tmp_path, capsys
):
    real = angrist_krueger.load(real_store).samples.values()
    write_new7080(
        [*(c[angrist_krueger.VARIABLES] for c in real), forties], tmp_path / "NEW7080.dta"
    )
    (tmp_path / "AK91.rda").write_text("never opened")
    replicate(tmp_path, "--only", "angrist_krueger", "--check", "--output", str(whole_run[0]))
    out = capsys.readouterr().out
    assert "Check passed: 75 stored cells" in out and "24 more ran here" in out
    assert "group means" not in out
    assert "NEW7080.dta is not the pinned file" in out


def test_an_original_without_a_needed_column(forties, tmp_path, capsys):
    write_new7080([forties.head()], tmp_path / "NEW7080.dta", lambda number: f"w{number}")
    assert replicate(tmp_path, "--only", "angrist_krueger", "--check") == 2
    assert "NEW7080.dta has no column 'v9' or 'LWKLYWGE'" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cohort_that_differs_from_its_group_means_is_reported(forties, tmp_path, capsys):
    write_new7080([forties.assign(educ=forties.educ + 2)], tmp_path / "NEW7080.dta")
    replicate(tmp_path, "--only", "angrist_krueger", "--output", str(tmp_path / "out"))
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text("utf-8")):
        said = " ".join(text.split())
        assert "1940-49 cohort in NEW7080.dta differs from the group means in years of educ" in said
        assert "1920-29 cohort in NEW7080.dta differs from the group means in year of birth" in said


@pytest.mark.parametrize("damage", [Path.touch, Path.mkdir])
@pytest.mark.parametrize(
    ("study", "original", "cells"),
    [
        ("angrist_krueger", "NEW7080.dta", 75),
        ("angrist_evans", "pums80.dta", 62),
        ("thornton", "Thornton HIV Testing Data.dta", 54),
    ],
)
def test_an_unreadable_original_gives_way_to_its_copies(
    real_data, whole_run, tmp_path, capsys, study, original, cells, damage
):
    folder = shutil.copytree(real_data, tmp_path / "data")
    damage(folder / original)
    assert replicate(folder, "--only", study, "--check", "--output", str(whole_run[0])) == 2
    out, err = capsys.readouterr()
    assert f"Check passed: {cells} stored cells" in out and f"{original} could not be read" in out
    assert f"error: {folder / original}" in err


def test_the_other_two_originals(real_data, real_store, whole_run, tmp_path, capsys):
    mothers = (
        angrist_evans.load(real_store).samples["mothers"].drop(columns=["two_boys", "two_girls"])
    )
    narrow = {name: "int8" for name in mothers if name != "incomem"}
    mothers.astype(narrow).to_stata(tmp_path / "pums80.dta", write_index=False)
    shutil.copy(real_data / "thornton_hiv.dta", tmp_path)
    names = list(pd.read_stata(real_data / "thornton_hiv.dta", convert_categoricals=False))[:44]
    people = read_table(real_data / "thornton_hiv.dta", names)
    people["tinc"] = (people["tinc"] / 0.009456).round().astype("float32")  # dollars to kwacha
    people.to_stata(tmp_path / "Thornton HIV Testing Data.dta", write_index=False)
    (tmp_path / "thornton_hiv.dta").write_text("never opened")
    both = ["--only", "angrist_evans", "--only", "thornton"]
    assert replicate(tmp_path, *both, "--check", "--output", str(whole_run[0])) == 0
    assert "Check passed: 116 stored cells" in capsys.readouterr().out


@pytest.mark.slow
def test_the_originals_cohort_is_exported_with_the_texts_models(forties, tmp_path):
    write_new7080([forties.iloc[::100]], tmp_path / "NEW7080.dta")
    assert replicate(tmp_path, "--only", "angrist_krueger", "--export", str(tmp_path / "a")) == 0
    models = pd.read_csv(tmp_path / "a" / "specifications.csv", index_col="row")
    assert models.instruments["quarter2"] == "qob2"
    assert "region_new_england" in models.covariates["col8"].split()
    men = pd.read_stata(tmp_path / "a" / models.file["quarter1"])
    assert (men.qob1 == (men.qob == 1)).all() and men.region.nunique() == 9
