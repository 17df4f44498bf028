"""The type that a column gets, and which of its cells are missing."""

import shlex

import pandas as pd
import pytest

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import ReadOptions, read_table
from mr2sls.files.column_use import VALUE, ColumnUse
from mr2sls.files.options import as_typed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(cells, label=False, text=False, delimiter=";", beside="0", unused="0", **options):
        path = tmp_path / "data.csv"
        grid = [("other", "unused", "x"), *((beside, unused, cell) for cell in cells)]
        rows = [delimiter.join(f'"{cell}"' for cell in row) for row in grid]
        path.write_text("\n".join(rows), encoding="utf-8")
        uses = {"other": VALUE, "x": ColumnUse(value=not label, text=text)}
        frame = read_table(path, uses, ReadOptions(**options))
        return [None if pd.isna(value) else value for value in frame.x]

    return read


@pytest.mark.parametrize(
    ("cells", "context", "values"),
    [
        (["1", ".", ".a", ".z", "NA", "#N/A", ""], {}, [1] + [None] * 6),
        (["+1", "−2", "1e3", "-inf"], {}, [1, -2, 1000, float("-inf")]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1.234.567", "2.000"], {}, [1234567, 2000]),
        (["1 234,5", "1'000", "0,125"], {}, [1234.5, 1000, 0.125]),
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1.234"], {"delimiter": ","}, [1.234]),
        (["1,234"], {"beside": "0,125"}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234", "2,000"], {"decimal": "."}, [1.234, 2000]),
        (["1", "-99", "-99.0", "refused"], {"na": ("-99", "refused")}, [1, None, None, None]),
        (["None", "Some", "NA", "3"], {}, ["None", "Some", None, "3"]),
        (["2020-01-05", "2020-01-06"], {}, ["2020-01-05", "2020-01-06"]),
    ],
)
def test_values(read, cells, context, values):
    assert read(cells, **context) == values


def test_booleans(read):
    assert list(map(str, read(["TRUE", "false", "NA"]))) == ["True", "False", "None"]


@pytest.mark.parametrize(
    ("cells", "context"),
    [
        (["7", "1.234"], {}),
        (["7", "1,234"], {"delimiter": ","}),
        (["7", "1.234"], {"beside": "0,5"}),
        (["2.5", "1,234"], {}),
        (["7", "1,234"], {"delimiter": ",", "unused": "1,2"}),
        (["7", "1,234"], {"delimiter": "\t", "unused": "0,125"}),
        (["7", "1.234"], {"unused": "0.125"}),
    ],
)
def test_thousands_are_never_guessed(read, cells, context):
    with pytest.raises(InputError, match=r"'x' has '1.234' in row 3.*--decimal"):
        read(cells, **context)


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "twelve", "3"],
        ["1", "none", "none", "none", "2"],
        ["1.5", "2,5", "3.5"],
        ["1", "0x1F", "3"],
        ["", "12%", "15%"],
        ["", "$5", "$6"],
        ["", "１２", "１３"],
        ["TRUE", "maybe", "FALSE"],
    ],
)
def test_a_stray_cell_never_turns_numbers_into_text(read, cells):
    with pytest.raises(InputError, match=r"'x'.* row 3 has") as error:
        read(cells)
    assert repr(cells[1]) in str(error.value)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "2", "."], [1, 2, None]),
        (["01", "1"], ["01", "1"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1", "2", "2b"], ["1", "2", "2b"]),
        (["1,234", "5"], ["1,234", "5"]),
        ([2**53, 2**53 + 1, ""], [2**53, 2**53 + 1, None]),
        ([10**20, 10**20 + 1], [str(10**20), str(10**20 + 1)]),
    ],
)
def test_labels_stay_distinct(read, cells, values):
    assert read(cells, label=True) == values


def test_na_among_codes_is_the_users_call(read):
    codes = ["ZA", "NA", "BW", ""]
    with pytest.raises(InputError, match=r"'NA' in row 3.*--na NA.*--na \"\""):
        read(codes, label=True)
    assert read(codes, label=True, na=("NA",)) == ["ZA", None, "BW", None]
    assert read(codes, label=True, na=("",)) == ["ZA", "NA", "BW", None]


def test_codes_are_text_only_where_the_formula_treats_them_so(read):
    codes = ["01", "10", "", "2"]
    assert read(codes, label=True, text=True) == ["01", "10", None, "2"]
    assert read(codes, label=True) == read(codes) == [1, 10, None, 2]
    assert read(["TRUE", "FALSE"], label=True, text=True) == ["TRUE", "FALSE"]


@pytest.mark.parametrize(
    ("cells", "context"),
    [
        (["1", "2", "3", "1,2"], {}),
        (["1", "2", "3", "3,1"], {"delimiter": ","}),
        (["1", "2", "10", "2,10"], {"beside": "0,125"}),
        (["4", "1,3", "1,2", "2,5"], {"beside": "0.5"}),
        (["1", "2", "3", "1,2", "2,4"], {"delimiter": ","}),
        (["1", "2", "5", "1,5"], {"delimiter": ","}),
    ],
)
def test_a_list_of_choices_is_not_quietly_a_decimal(read, cells, context):
    first = next(cell for cell in cells if "," in cell)
    with pytest.warns(EstimationWarning, match=rf"'{first}'.*C\(x\).*--decimal"):
        numbers = read(cells, **context)
    assert numbers == read(cells, decimal=",", delimiter=context.get("delimiter", ";"))
    assert read(cells, label=True, **context) == cells


@pytest.mark.parametrize(
    "cells",
    [["1", "1,5", "2", "4,5", "4", "5"], ["1", "1,3", "2", "3", "3,3"], ["12,5", "7,25", "3"]],
    ids=["half points", "grades", "prices"],
)
def test_true_decimal_commas_are_read_quietly(read, cells):
    assert read(cells) == [float(cell.replace(",", ".")) for cell in cells]


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ";"), ("1.234", "\t")])
@pytest.mark.parametrize("unused", ["0", "0,125", "0.125"])
def test_a_mark_that_only_the_delimiter_suggests_is_warned_of(read, cell, delimiter, unused):
    with pytest.warns(EstimationWarning, match="read as a decimal.*--decimal"):
        assert read([cell], delimiter=delimiter, unused=unused) == [1.234]


@pytest.mark.parametrize("late", [False, True])
def test_a_mark_is_proven_by_any_row_of_a_column_that_is_used(tmp_path, late):
    rows = ["1,234\t1"] * 3000 + ["1,234\t0,125"]
    (tmp_path / "a.tsv").write_text("\n".join(["x\ty", *(rows if late else reversed(rows))]))
    assert set(read_table(tmp_path / "a.tsv", ["x", "y"]).x) == {1.234}


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["2", "1,000", "3"], {"na": ("1,000",)}, [2, None, 3]),
        (["1", "1000"], {"na": ("1,000",), "decimal": "."}, [1, None]),
        (["1", "1000"], {"na": ("1,000",), "decimal": ","}, [None, 1000]),
        (["1", "1000000"], {"na": ("1,000,000",)}, [1, None]),
        (["1", "9.9990"], {"na": ("9.999",), "delimiter": ","}, [1, None]),
        ([2**60, 2**60 + 1], {"na": (f"+{2**60}", "0.5")}, [None, 2**60 + 1]),
    ],
)
def test_a_missing_code_is_one_number(read, cells, options, values):
    assert read(cells, **options) == values


@pytest.mark.parametrize(("code", "delimiter"), [("1,000", ","), ("1.000", ";")])
def test_a_missing_code_with_two_readings_is_refused(read, code, delimiter):
    with pytest.raises(InputError, match="may be a decimal or thousands"):
        read(["1", "2"], na=(code,), delimiter=delimiter)


@pytest.mark.parametrize("value", ["..", "-x", "not known", "it's", "$5", 'a"b', "a\\"])
def test_a_hint_can_be_typed_as_it_stands(value):
    typed = as_typed("--na", value)
    assert shlex.split(typed) == ([f"--na={value}"] if value == "-x" else ["--na", value])
    assert typed.endswith(f'"{value}"') or {*value} & {*'$"\\'}  # cmd.exe has no single quotes
