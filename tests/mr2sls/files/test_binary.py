"""Stata, SPSS, SAS, R and MATLAB files."""

import struct
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import scipy.io

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import ReadOptions, column_names, read_table
from mr2sls.files.column_use import ColumnUse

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


def test_names_in_another_letter_case(saved):
    assert read_table(saved, ["y"]).y.tolist() == DATA.Y.tolist()


def test_a_cut_file_never_gives_fewer_rows(saved):
    whole = saved.read_bytes()
    assert len(read_table(saved, ["Y"])) == 300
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
    with pytest.warns(EstimationWarning, match="'text' stores text"):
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


def written(frame, path):
    if path.suffix == ".dta":
        frame.to_stata(path, write_index=False)
    elif path.suffix == ".rds":
        rdata.write_rds(path, frame.astype(object))
    else:
        {".sav": pyreadstat.write_sav, ".xpt": pyreadstat.write_xport}[path.suffix](frame, path)
    return path


@pytest.fixture(params=["dta", "sav", "xpt", "rds"])
def text_column(request, tmp_path):
    return lambda *cells: written(pd.DataFrame({"x": cells}), tmp_path / f"a.{request.param}")


def values(path, label=True, **options):
    read = read_table(path, {"x": ColumnUse(value=not label)}, ReadOptions(**options)).x
    return [None if pd.isna(value) else value for value in read]


def test_codes_stored_as_text_stay_text_unless_used_as_numbers(text_column):
    path = text_column("01", "", "10", ".", "NA", "2")
    assert values(path) == ["01", None, "10", None, None, "2"]
    with pytest.warns(EstimationWarning, match=r"'x' stores text.*'01' as 1\. .*C\(x\)"):
        assert values(path, label=False) == [1, None, 10, None, None, 2]


def test_a_format_with_its_own_missing_value_keeps_the_word_na(text_column):
    path = text_column("ZA", "NA", "")
    with pytest.warns(EstimationWarning, match="'NA', which was kept.*--na \"NA\""):
        assert values(path) == ["ZA", "NA", None]
    assert values(path, na=("NA",)) == ["ZA", None, None]
    assert values(path, na=("",)) == ["ZA", "NA", None]


@pytest.mark.parametrize("answer", ["yes", "an answer of over eight bytes"])
def test_spss_user_missing_text(tmp_path, answer):
    frame, path = pd.DataFrame({"x": [answer, "DK", "9"]}), tmp_path / "data.sav"
    pyreadstat.write_sav(frame, path, missing_ranges={"x": ["DK", "9"]})
    assert values(path) == [answer, None, None]


def test_spss_ranges_and_partly_labelled_numbers(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"x": [1, 90, 97, 99]}),
        tmp_path / "data.sav",
        missing_ranges={"x": [{"lo": 97, "hi": 99}]},
        variable_value_labels={"x": {90: "90 or over"}},
    )
    assert values(tmp_path / "data.sav", label=False) == [1, 90, None, None]


@pytest.mark.parametrize("code", [b".", b"A", b"Z", b"_"])
def test_sas_special_missing_values(tmp_path, code):
    path = written(pd.DataFrame({"x": [1, np.nan, 2]}), tmp_path / "data.xpt")
    assert path.read_bytes().count(b"." + bytes(7)) == 1
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), code + bytes(7)))
    assert values(path, label=False) == [1, None, 2]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("library_header", [0, 240], ids=["joined files", "one library"])
def test_the_members_of_a_transport_file_are_tables(tmp_path, version, library_header):
    path, parts = tmp_path / "data.xpt", []
    for name, columns in {"MEN": {"x": [1, 2]}, "WOMEN": {"x": [3]}, "MORE": {"z": [4]}}.items():
        frame = pd.DataFrame(columns)
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        parts.append(path.read_bytes()[library_header if parts else 0 :])
    path.write_bytes(b"".join(parts))
    with pytest.raises(InputError, match=r"'MEN', 'WOMEN'\. Choose one with --sheet"):
        values(path)
    assert (values(path, sheet="MEN"), values(path, sheet="women")) == ([1, 2], [3])
    assert read_table(path, ["z"]).z.tolist() == [4]


@pytest.mark.parametrize("name", ["data.dta", "long strings.dta", "data.mat"])
def test_single_precision_stays_single(tmp_path, name):
    path, x = tmp_path / name, np.float32([0.1, 99.9, np.nan])
    if name.endswith("mat"):
        scipy.io.savemat(path, {"x": x, "s": x})
    else:
        long = ["s"] * name.startswith("long")
        pd.DataFrame({"x": x, "s": "a"}).to_stata(path, version=118, convert_strl=long)
    read = read_table(path, ["x", "s"], options=ReadOptions(na=("99.9",))).x
    np.testing.assert_array_equal(read, np.float32([0.1, np.nan, np.nan]), strict=True)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("order", "<>")
def test_stata_rows_are_those_that_pyreadstat_gives(tmp_path, monkeypatch, version, order):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame(
        {
            "b": pd.array([-127, 100, None], "Int8"),
            "s": ["é", "", "three"],
            "i": pd.array([-32767, None, 32740], "Int16"),
            "l": np.int32([-2147483647, 0, 2147483620]),
            "f": np.float32([-1.7e38, np.nan, 1.7e38]),
            "d": [np.nan, -1.7e308, 8.9e307],
            "note": ["a long string, é", "", "a long string, é"],
            "day": pd.to_datetime(["1960-01-02", "2020-01-01", None]),
        }
    )
    long = ["note"] if version > 114 and order == "<" else None  # pandas 2 garbles the other order
    frame.to_stata(
        path, version=version, byteorder=order, convert_dates={"day": "td"}, convert_strl=long
    )
    monkeypatch.setattr("mr2sls.files.stata._BYTES_AT_A_TIME", 80)
    with monkeypatch.context() as patch:
        for function in ("_new_records", "_old_records"):
            patch.setattr(f"mr2sls.files.stata.{function}", lambda *_: None)
        expected = read_table(path, list(frame))
    monkeypatch.setattr("mr2sls.files.sas_spss.readstat._in_stored_type", pytest.fail)
    pd.testing.assert_frame_equal(read_table(path, list(frame)), expected, check_exact=True)
    assert expected.isna().sum().tolist() == [1, 1, 1, 0, 1, 1, 1, 1]


def swap(path, old, new):
    content = path.read_bytes()
    assert old in content and len(old) == len(new)
    path.write_bytes(content.replace(old, new, 1))


CITIES = ["São Paulo", "Belém", "東京"]


@pytest.mark.parametrize("extension", ["dta", "long.dta", "sav", "xpt", "rds"])
def test_one_bad_cell_changes_only_itself(tmp_path, extension):
    path, frame = tmp_path / f"a.{extension}", pd.DataFrame({"x": CITIES})
    if extension == "rds":
        rdata.write_rds(path, frame.astype(object), compression=None)
    elif extension.endswith("dta"):
        frame.to_stata(path, version=118, convert_strl=["x"] * extension.startswith("long"))
    else:
        written(frame, path)
    swap(path, "Belém".encode(), b"Bel\xe9ms")
    assert values(path) == ["São Paulo", "Beléms", "東京"]


@pytest.mark.parametrize("extension", ["dta", "sav", "xpt"])
def test_one_bad_label_changes_no_cell(tmp_path, extension):
    path = tmp_path / f"a.{extension}"
    write = getattr(
        pyreadstat, {"dta": "write_dta", "sav": "write_sav", "xpt": "write_xport"}[extension]
    )
    write(pd.DataFrame({"x": CITIES}), str(path), column_labels={"x": "Age revolu"})
    swap(path, b"Age revolu", b"Age r\xe9volu")
    assert values(path) == CITIES


def test_a_bad_label_leaves_the_declared_encoding_in_force(tmp_path):
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(pd.DataFrame({"x": ["Omsk"]}), str(path), column_labels={"x": "label"})
    for old, new in (
        (b"UTF-8", b"CP936"),
        (b"Omsk", "北京".encode("gbk")),
        (b"label", b"lab\xff\xff"),
    ):
        swap(path, old, new)
    assert values(path) == ["北京"]


@pytest.mark.parametrize("version", [8, 12, 13])
def test_utf8_in_a_stata_file_that_declares_no_encoding(tmp_path, version):
    pyreadstat.write_dta(pd.DataFrame({"x": CITIES}), str(tmp_path / "a.dta"), version=version)
    assert values(tmp_path / "a.dta") == CITIES


@pytest.mark.parametrize("version", [118, 119])
def test_stata_18_files(tmp_path, version):
    """Formats 120 and 121 are these two with one more type, the alias, which has no values."""
    path, frame = tmp_path / "a.dta", pd.DataFrame({"y": [1.5, 2.5, 3.5], "x": CITIES})
    frame.to_stata(path, version=version, write_index=False, convert_strl=["x"])
    swap(path, b"<release>%d" % version, b"<release>%d" % (version + 2))
    assert values(path) == CITIES
    swap(path, b"<variable_types>\xf6\xff", b"<variable_types>\xf5\xff")
    content = path.read_bytes()
    for value in frame.y:
        content = content.replace(struct.pack("<d", value), b"")
    path.write_bytes(content)
    assert values(path) == CITIES
    with pytest.raises(InputError, match="'y' is an alias"):
        read_table(path, ["y"])


@pytest.mark.parametrize(("columns", "rows", "said"), [("xy", 15, "kept"), ("xyz", 11, "left out")])
def test_zero_bytes_that_fill_a_transport_file_are_pointed_out(tmp_path, columns, rows, said):
    path, frame = tmp_path / "a.xpt", pd.DataFrame(1.0, range(11), list(columns))
    pyreadstat.write_xport(frame, path, file_format_version=5)
    content = path.read_bytes()
    path.write_bytes(content.rstrip(b" ").ljust(len(content), b"\0"))
    with pytest.warns(EstimationWarning, match=f"only zero bytes.*{said}"):
        assert len(read_table(path, ["x"])) == rows


def test_a_last_row_of_zeros_before_the_blanks_is_an_observation(tmp_path):
    pyreadstat.write_xport(
        pd.DataFrame({"x": [1, 0, 0]}), tmp_path / "a.xpt", file_format_version=5
    )
    assert values(tmp_path / "a.xpt") == [1, 0, 0]


def test_a_sas_file_with_a_bad_label_keeps_its_declared_encoding(tmp_path, monkeypatch):
    """Nothing here writes .sas7bdat, so a stand-in behaves as pyreadstat does at a bad label."""

    def read_sas7bdat(path, encoding, **_):
        if encoding != "latin1":
            raise pyreadstat.ReadstatError("Unable to convert string to the requested encoding")
        header = Mock(
            column_names=["town"], number_rows=1, readstat_variable_types={"town": "string"}
        )
        return pd.DataFrame({"town": ["Тверь".encode("cp1251").decode("latin-1")]}), header

    monkeypatch.setattr(pyreadstat, "read_sas7bdat", read_sas7bdat)
    (path := tmp_path / "a.sas7bdat").write_bytes(bytes(70) + bytes([61]) + bytes(200))
    assert read_table(path, ["town"]).town.tolist() == ["Тверь"]


@pytest.mark.parametrize("release", [104, 105])
def test_missing_doubles_of_stata_5_and_earlier(tmp_path, release):
    rows, k, dated = *DATA.shape, release == 105
    top = struct.pack("<BBBBHI", release, 2, 1, 0, k, rows) + bytes(32 + 18 * dated) + b"d" * k
    top += b"".join(name.encode().ljust(9, b"\0") for name in DATA) + bytes(2 * k + 2)
    top += b"%9.0g".ljust(12 if dated else 7, b"\0") * k + bytes(41 * k + 3 * dated)
    (path := tmp_path / "a.dta").write_bytes(top + DATA.fillna(2.0**333).to_numpy("<f8").tobytes())
    assert pd.read_stata(path).equals(DATA)
    assert read_table(path, ["Y", "X"]).reset_index(drop=True).equals(DATA)
