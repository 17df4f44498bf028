"""Stata, SPSS, SAS, R and MATLAB files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import scipy.io

from replication.errors import InputError
from replication.files import ReadOptions, column_names, read_table

pytestmark = pytest.mark.filterwarnings("error")

DATA = pd.DataFrame({"Y": np.arange(300) / 4, "X": [np.nan, 1.0, 2.0] * 100})
WRITERS = {
    "dta": lambda path: DATA.to_stata(path, write_index=False),
    "118.DTA": lambda path: DATA.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(DATA, path),
    "packed.sav": lambda path: pyreadstat.write_sav(DATA, path, row_compress=True),
    "zsav": lambda path: pyreadstat.write_sav(DATA, path, compress=True),
    "por": lambda path: pyreadstat.write_por(DATA, path),
    "xpt": lambda path: pyreadstat.write_xport(DATA, path),
    "RData": lambda path: rdata.write_rda(path, {"data": DATA}),
    "rda": lambda path: rdata.write_rda(path, {"data": DATA}, compression=None),
    "rds": lambda path: rdata.write_rds(path, DATA),
    "mat": lambda path: scipy.io.savemat(path, DATA.to_dict("list")),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    path = tmp_path / f"data.{request.param}"
    WRITERS[request.param](str(path))
    return path


def test_values_names_and_observation_numbers(saved):
    before = saved.read_bytes()
    expected = DATA[["X", "Y"]].set_axis(range(1, 301))
    pd.testing.assert_frame_equal(read_table(saved, ["X", "Y"]), expected)
    assert column_names(saved) == ["Y", "X"]
    assert saved.read_bytes() == before


def test_a_cut_file_never_gives_fewer_rows(saved):
    whole = saved.read_bytes()
    for length in range(7, len(whole) - 100, 80):
        saved.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut short"):
            read_table(saved, ["Y"])


def test_stata_labels_and_extended_missing_values(tmp_path):
    path = tmp_path / "data.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1, 2, "a", "z"], "text": ["1", "2", "", "4"]}),
        str(path),
        variable_value_labels={"x": {1: "caf?", 2: "caf?"}},
        missing_user_values={"x": ["a", "z"]},
    )
    path.write_bytes(path.read_bytes().replace(b"caf?", b"caf\xe9"))
    frame = read_table(path, ["x", "text"])
    assert frame.dtypes.tolist() == [float, float]
    np.testing.assert_array_equal(frame, [[1, 1], [2, 2], [np.nan, np.nan], [np.nan, 4]])


def test_spss_user_missing_values(tmp_path):
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(pd.DataFrame({"x": [1, 9, -1]}), str(path), missing_ranges={"x": [9]})
    np.testing.assert_array_equal(read_table(path, ["x"]).x, [1, np.nan, -1])
    assert read_table(path, ["x"], options=ReadOptions(na=("-1",))).x.count() == 1


def test_r_types_and_choice_of_object(tmp_path):
    path = tmp_path / "data.rda"
    frame = pd.DataFrame(
        {
            "factor": pd.Categorical(["b", None, "é"], ["é", "unused", "b"]),
            "count": pd.array([1, None, 3], "Int32"),
            "flag": pd.array([True, None, False], "boolean"),
            "text": pd.Series(["ü", None, "v"], dtype=object),
        }
    )
    rdata.write_rda(path, {"first": frame, "second": frame, "vector": np.arange(3.0)})
    with pytest.raises(InputError, match=r"'first', 'second'\. Choose one with --sheet"):
        read_table(path, ["count"])
    read = read_table(path, list(frame), options=ReadOptions(sheet="second"))
    assert read.factor.cat.categories.tolist() == ["é", "unused", "b"]
    assert read.loc[2].isna().all()
    assert read.dropna().to_numpy().tolist() == [["b", 1, True, "ü"], ["é", 3, False, "v"]]


def test_matlab_variables_must_be_vectors_of_one_length(tmp_path):
    path = tmp_path / "data.mat"
    scipy.io.savemat(path, {"age": np.uint8([20, 30]), "grid": np.eye(2), "n": 2})
    assert (read_table(path, ["age"]).age ** 2).tolist() == [400, 900]
    with pytest.raises(InputError, match="'grid' is not a vector"):
        read_table(path, ["grid"])
    with pytest.raises(InputError, match="'age' has 2 values but 'n' has 1"):
        read_table(path, ["age", "n"])
