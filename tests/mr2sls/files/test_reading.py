"""Failures that any format can meet."""

from functools import partial
from unittest.mock import Mock

import pandas as pd
import pyreadstat
import pytest
import rdata

from mr2sls.errors import InputError
from mr2sls.files import ReadOptions, read_table

TABLE = b"wage,educ\n1,2\n"


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("data.csv", None, {}, "no such file"),
        (".", None, {}, "This is a folder"),
        ("data.dta", b"", {}, "The file is empty"),
        ("data.doc", TABLE, {}, r"extension.*\.csv"),
        ("data.csv", b"\n<!DOCTYPE html><title>404</title>", {}, "web page"),
        ("data.rda", b"version https://git-lfs.github.com/spec/v1\n", {}, "git lfs pull"),
        ("data.xlsx", TABLE, {}, "not in Excel format"),
        ("data.sas7bdat", TABLE, {}, "not in SAS format"),
        ("data.csv", b"wages,educ\n1,2\n", {}, "Did you mean 'wages'"),
        ("data.csv", b"Wage,WAGE\n1,2\n", {}, "each of 'WAGE', 'Wage' could be meant"),
        ("data.dta", TABLE, {"header_row": 2}, "--header-row does not apply to Stata"),
        ("data.csv", TABLE, {"sheet": "a"}, "--sheet does not apply"),
        ("data.csv", TABLE, {"encoding": "klingon"}, "--encoding 'klingon'"),
        ("data.csv", TABLE, {"delimiter": ";;"}, "--delimiter must"),
        ("data.csv", TABLE, {"decimal": ";"}, "--decimal must"),
        ("data.csv", TABLE, {"header_row": 0}, "counts from 1"),
        ("data.csv", TABLE, {"header_row": 9}, "Row 9 is empty"),
    ],
)
def test_one_line_names_the_file_and_the_fault(tmp_path, name, content, options, message):
    path = tmp_path / name
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError) as error:
        read_table(path, ["wage"], options=ReadOptions(**options))
    (line,) = str(error.value).splitlines()
    assert line.startswith(f"{path}: ")
    assert error.match(message)


def test_letter_case_matters_only_where_it_tells_columns_apart(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("Survey of 1980\nWAGE;d;D\n1;2;3\n")
    assert read_table(path, ["wage", "D", "d"]).to_dict("list") == {"wage": [1], "D": [3], "d": [2]}
    with pytest.raises(InputError, match="no column 'wage'"):
        read_table(path, ["wage", "WAGE"])
    with pytest.raises(InputError, match="'Wage', 'wage' could each mean the column 'WAGE'"):
        read_table(path, ["wage", "Wage"])


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("a.csv", "mr2sls.files.text.splitting.split_rows"),
        ("a.dta", "mr2sls.files.stata._numbers"),
        ("a.sav", "pyreadstat.read_sav"),
        ("a.xlsx", "mr2sls.files.excel._value"),
        ("a.rds", "mr2sls.files.r.objects._ObjectParser._value"),
    ],
)
@pytest.mark.parametrize("error", [TypeError, AttributeError, KeyError, ValueError])
def test_a_programming_error_is_not_called_damage(tmp_path, monkeypatch, name, step, error):
    frame, path = pd.DataFrame({"wage": [1.0, 2.0]}), tmp_path / name
    writers = {"a.csv": frame.to_csv, "a.dta": frame.to_stata, "a.xlsx": frame.to_excel}
    writers["a.sav"] = partial(pyreadstat.write_sav, frame)
    writers["a.rds"] = partial(rdata.write_rds, data=frame)
    writers[name](path)
    monkeypatch.setattr(step, Mock(side_effect=error("a slip")))
    with pytest.raises(error, match="a slip") as caught:
        read_table(path, ["wage"])
    assert caught.type is error
