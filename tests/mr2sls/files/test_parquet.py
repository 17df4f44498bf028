from datetime import date

import numpy as np
import pandas as pd
import pytest

from mr2sls import InputError, tsls, ujive
from mr2sls.files.column_use import VALUE
from mr2sls.files.parquet.batches import ParquetColumns, ParquetTable
from tests.support import FORMULA, link, same_fit

DATA = pd.DataFrame({"Y": np.float32([0.1, 2, np.nan]), "X": [1, 2, 4]})


def read(path, names):
    return pd.concat(ParquetColumns(ParquetTable(path), dict.fromkeys(names, VALUE)).frames())


def test_names_in_another_letter_case_and_single_precision(tmp_path):
    (tmp_path / "YEAR=1980").mkdir()
    DATA.to_parquet(tmp_path / "YEAR=1980" / "a.parquet")
    frame = read(tmp_path, ["y", "year"])
    np.testing.assert_array_equal(frame.y, DATA.Y, strict=True)
    assert frame.year.tolist() == [1980] * 3


def test_a_name_that_is_another_column_in_one_file_stands_in_for_none(tmp_path):
    DATA.assign(x=0).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path, ["x"]).x.tolist() == [0, 0, 0]
    DATA.to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"no column 'x' in .*b\.parquet"):
        read(tmp_path, ["x"])


@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "Delta"),
        ("metadata/v2.metadata.json", "Iceberg"),
        ("metadata/00001-9a3f.gz.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
@pytest.mark.parametrize("named", ["", "table", "table/data/year=1980"])
def test_a_versioned_table_is_not_all_its_files(tmp_path, mark, kind, named):
    file = tmp_path / "table/data/year=1980/part.parquet"
    for path in (file, tmp_path / "table" / mark):
        path.parent.mkdir(parents=True)
        path.touch()
    DATA.to_parquet(file)
    with pytest.raises(InputError, match=f"table is an? {kind} table.*export"):
        tsls("Y ~ X", tmp_path / named)
    assert len(read(file, ["X"])) == 3


def save(frame, *paths):
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_parquet(path)


def test_links_are_followed_and_nothing_is_read_twice(tmp_path):
    table = tmp_path / "table"
    save(
        DATA, table / "_n=1/a.parquet", tmp_path / "other disk/a.parquet", table / "_tmp/a.parquet"
    )
    link(table / "_n=2", tmp_path / "other disk")
    link(table / "latest", table / "_n=1")
    link(table / "latest.parquet", table / "_n=1/a.parquet")
    link(table / "_n=1/up", tmp_path)
    assert read(table, ["_n"])["_n"].tolist() == [1, 1, 1, 2, 2, 2]
    for target, message in (("other disk", "links to one folder"), ("gone", "leads nowhere")):
        link(table / "_n=3", tmp_path / target)
        with pytest.raises(InputError, match=message):
            read(table, ["X"])
        (table / "_n=3").unlink()


@pytest.mark.parametrize(
    ("values", "subset"),
    [
        (pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03"]), "key <= '2020-01-02'"),
        ([date(2020, 1, 9), date(2020, 1, 10), date(2020, 2, 1)], "key.dt.month == 1"),
        (pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo"), "key.dt.day <= 2"),
        ([0.5, 2.0, 10.0], "key < 3"),
        ([True, True, False], "key"),
        (["10", "11", "20"], "key.str.startswith('1')"),
        ([2**63, 2**63 + 1, 2**63 + 2], f"key != {2**63 + 1}"),
    ],
)
def test_a_folder_key_has_the_type_of_its_column(data, tmp_path, values, subset):
    data["key"] = pd.Series(values).repeat(80).array
    data.to_parquet(tmp_path, partition_cols=["key"])
    same_fit(tsls(FORMULA, tmp_path, subset=subset), tsls(FORMULA, data, subset=subset))
    assert tsls(FORMULA, tmp_path, subset=subset).nobs == 160


ORDERED = pd.CategoricalDtype(["low", "middle", "high"], ordered=True)


def in_two_files(data, folder, first, second):
    """Two files in which the column `v` has these values over and over."""
    for number, values in enumerate([first, second]):
        column = pd.Series(values).take(np.arange(120) % len(values)).array
        save(data[120 * number :][:120].assign(v=column), folder / f"{number}.parquet")
    return folder


@pytest.mark.parametrize("estimator", [tsls, ujive])
@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ([True, False], [True, False, None], 2),
        ([True, False], [0, 1, 2], 3),
        ([2**60, 2**60 + 1, 7], [7.0, 8.0, np.nan], 4),
        (np.float32([0.1, 0.2, 0.3]), [0.1, 0.2, 0.3], 3),
        ([date(2020, 1, 1), date(2020, 1, 2)], pd.to_datetime(["2020-01-02", "2020-01-03"]), 3),
        (pd.Categorical(["a", "b"]), ["b", "c"], 3),
        (["a", "b"], [np.nan], 2),
    ],
)
def test_files_that_differ_in_type_are_reconciled(data, tmp_path, estimator, first, second, count):
    folder = in_two_files(data, tmp_path, first, second)
    assert estimator(FORMULA, folder, absorb="v").absorbed == {"v": count}


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ([1, 2], ["1", "2"], {"subset": "v != 3"}),
        ([2**60, 2**60 + 1], [2.0**60, np.nan], {"cluster": "v"}),
        (np.float32([2**24 + 2, 5]), [2**24 + 1, 5], {"cluster": "v"}),
        (np.float32([1 / 3, 2 / 3]), [1 / 3, 2 / 3], {"cluster": "v"}),
        (pd.Series(["low", "high"], dtype=ORDERED), ["low", "high"], {"subset": "v >= 'middle'"}),
    ],
)
def test_files_that_cannot_be_reconciled_are_refused(data, tmp_path, first, second, options):
    with pytest.raises(InputError, match=r"'v' .*one type throughout"):
        tsls(FORMULA, in_two_files(data, tmp_path, first, second), **options)
