"""The samples, as `load_samples` and --export give them to a referee."""

import csv
import errno
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

from replication import InputError, load_samples, proposition2
from replication.cli import run_all
from replication.data.codebook import codebook
from replication.report.cells import DOUBLY_ROUNDED, published
from tests.support import ROOT, contents


def export(data, folder, *arguments):
    return run_all(folder.parent, ["--data-dir", str(data), "--export", str(folder), *arguments])


@pytest.fixture(scope="module")
def exported(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone") / "export"
    assert export(real_data, folder, "--offline") == 0
    assert list(folder.parent.iterdir()) == [folder], "the output folder is left alone"
    return folder


def lines(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def recomputed(model, data):
    """Yield the numbers of a line of specifications.csv, by their rows and statistics."""
    w, d, z = (model[role].split() for role in ("covariates", "endogenous", "instruments"))
    if not d:
        w, d, z = w[:-1], w[-1:], w[-1:]
    y, w, d, z = (data[names].to_numpy(float) for names in (model["outcome"], w, d, z))
    clusters = data[model["cluster"]].to_numpy() if model["cluster"] else None
    found = proposition2.fit(y, np.column_stack([np.ones(len(y)), w]), d, z, clusters)
    suffix, is_table3 = "_cluster" * bool(model["cluster"]), model["exhibit"] == "table3"
    for j, row in enumerate(["rho1", "rho2"] if is_table3 else [model["row"]]):
        yield row, "rho", found.rho[j]
        yield from ((row, name + suffix, getattr(found, name)[j]) for name in ("se_c", "se_mr"))
    if model["cluster"] or not is_table3:
        tests = {"j_p": stats.chi2.sf(found.j, found.j_df), "j_df": found.j_df, "f": found.f[0]}
        for name, value in (tests | {"cd": found.cragg_donald}).items():
            yield "model" if is_table3 else model["row"], name, value


@pytest.mark.xdist_group("exported")
def test_the_exported_files_alone_give_the_papers_tables(exported):
    read, matched = cache(lambda name: pd.read_stata(exported / name)), set()
    models = lines(exported / "specifications.csv")
    assert ",".join(models[0]) == (
        "exhibit,panel,row,file,outcome,covariates,endogenous,instruments,cluster"
    )
    for model in models:
        for row, statistic, value in recomputed(model, read(model["file"])):
            if printed := published().get(
                key := (model["exhibit"], model["panel"], row, statistic)
            ):
                half_digit = 0.5 / 10 ** len(printed.partition(".")[2])
                assert abs(value - float(printed)) <= half_digit * (
                    1 + (key in DOUBLY_ROUNDED) / 10
                )
                matched.add(key)
    due = {key for key in published() if key.exhibit in ("table1", "table2", "table3")}
    assert {key for key in due if key.panel != "1940-49" and key.row != "sample"} <= matched


@pytest.mark.xdist_group("exported")
def test_every_variable_is_labelled_and_in_the_codebook(exported):
    described = pd.read_csv(exported / "codebook.csv")
    assert described[["meaning", "values"]].notna().all(axis=None)
    assert set(described.file) == {path.name for path in exported.glob("*.dta")}
    for name, own in described.groupby("file"):
        labels = pyreadstat.read_dta(exported / name, metadataonly=True)[1].column_names_to_labels
        assert labels == dict(zip(own.variable, own.meaning, strict=True))


def test_a_full_disk_leaves_an_earlier_export_whole(real_data, tmp_path, monkeypatch, capsys):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    (folder := tmp_path / "export").mkdir()
    (folder / "thornton_people.dta").write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    assert export(real_data, folder, "--only", "thornton") == 2
    assert "No space left on device), so no file was changed" in capsys.readouterr().err
    assert contents(folder) == {"thornton_people.dta": b"earlier"}


def test_an_export_that_lacks_a_study_says_so(real_data, tmp_path, capsys):
    (tmp_path / "thornton_hiv.dta").write_bytes((real_data / "thornton_hiv.dta").read_bytes())
    assert export(tmp_path, tmp_path / "a") == 0
    assert export(tmp_path, tmp_path / "a", "--strict") == 1
    assert f"There is no ak80.rda. Put it in {tmp_path}" in capsys.readouterr().err
    assert export(tmp_path, tmp_path / "b", "--only", "simulation") == 2
    assert not (tmp_path / "b").exists()
    assert export(tmp_path, tmp_path / "thornton_hiv.dta") == 2
    assert "is a file. Set --export" in capsys.readouterr().err


def test_the_export_does_not_replace_a_check(real_data, tmp_path, capsys):
    assert export(real_data, tmp_path / "a", "--only", "thornton", "--check") == 1
    assert "holds no stored run" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("study", "sizes"),
    [
        ("angrist_krueger", {"1920-29": 247_199, "1930-39": 329_509}),
        ("angrist_evans", {"mothers": 254_654}),
        ("thornton", {"people": 1008}),
    ],
)
def test_the_samples_have_the_papers_sizes_and_the_codebooks_variables(
    real_data, study, sizes, capsys
):
    samples = load_samples(study, str(real_data), offline=True)
    assert {name: len(sample) for name, sample in samples.items()} == sizes
    assert all(set(sample) == set(codebook(study)) for sample in samples.values())
    assert ("There is no NEW7080.dta" in capsys.readouterr().err) == (study == "angrist_krueger")


@pytest.mark.parametrize(
    ("study", "message"),
    [("table3", "The studies are 'angrist_krueger'"), ("thornton", "no thornton_hiv.dta. Put it")],
)
def test_samples_that_cannot_be_had(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        load_samples(study, tmp_path)


@pytest.mark.parametrize("study", ["angrist_krueger", "angrist_evans", "thornton"])
def test_the_page_on_the_data_has_the_codebook(study):
    page = Path(ROOT, "data_raw", "README.md").read_text(encoding="utf-8")
    for name, (meaning, values) in codebook(study).items():
        assert f"| `{name}` | {meaning} | {values.replace('*', '×')} |" in page
