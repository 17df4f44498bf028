import numpy as np
import pandas as pd
import pytest

from replication import InputError, tsls
from replication.files.parquet import ParquetTable

DATA = pd.DataFrame({"Y": np.float32([0.1, 2, np.nan]), "X": [1, 2, 4]})


def read(path, names):
    return pd.concat(ParquetTable(path, names).frames())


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
