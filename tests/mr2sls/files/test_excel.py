import warnings

import numpy as np
import openpyxl
import pytest

from mr2sls import tsls
from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import ReadOptions, read_table
from mr2sls.files.column_use import LABEL, VALUE, ColumnUse

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def workbook(tmp_path):
    def workbook(second_column="General", **sheets):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell in sheet["B"] if second_column != "General" else ():
                cell.number_format = second_column
        book.save(tmp_path / "data.XLSX")
        return tmp_path / "data.XLSX"

    return workbook


def test_a_table_among_titles_and_notes(workbook):
    rows = [
        ["Wages"],
        [],
        [None, " log wage ", 1980, "union", "id"],
        [None, 1.234, " 12 ", True, "01"],
        [],
        [None, "2,5", 9, False, 1],
        [None, "#N/A", "−3", True, 2],
        [],
        ["Provisional figures"],
    ]
    path = workbook(about=[["Read me"]], data=rows)
    frame = read_table(path, dict.fromkeys(["log wage", "1980", "union"], VALUE) | {"id": LABEL})
    assert frame.index.tolist() == [4, 6, 7]
    assert frame["log wage"].dropna().tolist() == [1.234, 2.5]
    assert frame["1980"].tolist() == [12, 9, -3]
    assert frame.union.dtype == bool
    assert frame.id.tolist() == ["01", "1", "2"]


def test_the_decimal_mark_applies_to_text_cells_only(workbook):
    path = workbook(data=[["y"], [1.234], ["1.234"]])
    with pytest.raises(InputError, match=r"row 3.*--decimal"):
        read_table(path, ["y"])
    assert read_table(path, ["y"], options=ReadOptions(decimal=",")).y.tolist() == [1.234, 1234]


def test_a_stray_word_is_given_with_its_sheet_row(workbook):
    with pytest.raises(InputError, match="row 4 has 'ten'"):
        read_table(workbook(data=[[], ["y", "x"], [1, 1], ["ten", 2], [3, 3]]), ["y"])


def test_sheets_that_both_fit_need_a_choice(workbook):
    path = workbook(men=[["y"], [1]], women=[["y"], [2]])
    with pytest.raises(InputError, match=r"'men', 'women'.*--sheet"):
        read_table(path, ["y"])
    with pytest.raises(InputError, match=r"'all'.*'men', 'women'"):
        read_table(path, ["y"], options=ReadOptions(sheet="all"))
    assert read_table(path, ["y"], options=ReadOptions(sheet="women")).y.tolist() == [2]


def test_the_sheet_is_chosen_in_any_letter_case_and_an_exact_match_wins(workbook):
    path = workbook(notes=[["y"], [0]], Men=[["Y", "X"], [1, 1]], women=[["y", "X"], [2, 2]])
    assert read_table(path, ["y", "x"]).y.tolist() == [2]
    assert read_table(path, ["y"], options=ReadOptions(sheet="MEN")).y.tolist() == [1]


def test_text_cells_stay_text_as_labels(workbook):
    rows = [["text", "zeros", "mixed", "number"], ["10", "01", "10", 10], ["2", 2, 2, 2]]
    path = workbook(data=rows)
    frame = read_table(path, dict.fromkeys(rows[0], LABEL) | {"number": ColumnUse(text=True)})
    assert frame.to_numpy().tolist() == [["10", "01", 10, 10], ["2", "2", 2, 2]]
    for name, first in (("text", 10), ("zeros", 1)):
        with pytest.warns(EstimationWarning, match=f"'{name}' stores text"):
            assert read_table(path, [name])[name].tolist() == [first, 2]


@pytest.mark.parametrize(
    "inside",
    [
        bytes(128) + "EncryptedPackage".encode("utf-16-le"),
        bytes.fromhex("09081000 00060500") + bytes(12) + bytes.fromhex("2f003600 0100"),
    ],
    ids=["xlsx", "xls"],
)
def test_a_password_is_named(tmp_path, inside):
    path = tmp_path / "data.xlsx"
    path.write_bytes(bytes.fromhex("d0cf11e0a1b11ae1").ljust(1024, b"\0") + inside + bytes(512))
    with pytest.raises(InputError, match="password-protected"):
        read_table(path, ["y"])


def test_durations_are_ordered_by_their_length(workbook):
    hours = [-30, 5, 15.5, 16, 24, 30.25, 130]
    rows = [["y", "length"], *([y, each / 24] for y, each in zip(hours, hours, strict=True))]
    path = workbook("[h]:mm", data=rows)
    spelt = ["-30:00:00", "5:00:00", "15:30:00", "16:00:00", "24:00:00", "30:15:00", "130:00:00"]
    assert read_table(path, {"length": LABEL}).length.tolist() == spelt
    for cutoff, limit in (("15:30:00", 15.5), ("24:00", 24), ("-1:00", -1)):
        with warnings.catch_warnings(action="ignore"):
            fit = tsls("y ~ 1", path, subset=f"length > '{cutoff}'")
        assert fit.params.item() == pytest.approx(np.mean([h for h in hours if h > limit]))
        assert set(fit.warning_codes) <= {"few_clusters", "many_regressors", "meaningless_error"}


@pytest.mark.parametrize("number_format", ["[h]:mm", "yyyy-mm-dd", "h:mm"])
@pytest.mark.parametrize("number", [4_000_000_123, 1e300])
def test_a_number_that_is_too_large_for_its_format(workbook, number, number_format):
    path = workbook(
        number_format, data=[["y", "id"], [1, number], [2, number]], notes=[[0, number]]
    )
    assert read_table(path, ["y", "id"]).to_numpy().tolist() == [[1, number], [2, number]]
