"""What people put around a table never changes its fit without a word."""

import csv
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mr2sls import InputError, tsls
from mr2sls.files import read_table
from tests.support import same_fit

pytestmark = pytest.mark.slow
FORMULA = "y ~ x + [d ~ z]"
OTHERS = ["count", "std", "min", "max", "median"]


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    rows, level = (
        draw(st.sampled_from([60, 60, 150, 150, 2100])),
        draw(st.sampled_from([0, 5, 3000])),
    )
    z, shock, noise = rng.normal(size=(3, rows))
    x = rng.integers(draw(st.sampled_from([2, 19])), size=rows)
    frame = pd.DataFrame({"y": z + x + shock + noise, "x": x, "d": z + shock, "z": z})
    frame[["y", "d", "z"]] += level
    frame.loc[rng.choice(rows, draw(st.sampled_from([0, 5]))), "d"] = np.nan
    return frame.round(draw(st.sampled_from([2, 4, 12])))


def written(rows, folder, form):
    rows = [[None if pd.isna(cell) else cell for cell in row] for row in rows]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path := Path(folder, "a.xlsx"))
        return path
    delimiter, mark = form
    with (path := Path(folder, "a.csv")).open("w", newline="") as file:
        texts = (["" if c is None else str(c).replace(".", mark) for c in row] for row in rows)
        csv.writer(file, delimiter=delimiter).writerows(texts)
    return path


def observations(frame):
    return [[f"P{at}", *row] for at, row in enumerate(frame.astype(object).to_numpy())]


FORMS = st.sampled_from(["xlsx", ",.", ";,", "\t."])


@given(tables(), FORMS, st.data())
def test_a_closing_block_is_left_out(frame, form, drawing):
    kinds = drawing.draw(st.lists(st.sampled_from(OTHERS), unique=True, max_size=3))
    kinds.insert(drawing.draw(st.integers(0, 1)), drawing.draw(st.sampled_from(["sum", "mean"])))
    label = drawing.draw(st.sampled_from(["Σ", "Ergebnis", "", "Total"]))
    block = [[label * (kind in ("sum", "mean")) or None, *frame.agg(kind)] for kind in kinds]
    notes = drawing.draw(st.sampled_from([[], [[], ["Quelle", "Amt"]], [["Stand", "Mai", *"abc"]]]))
    with tempfile.TemporaryDirectory() as folder:
        rows = [["name", *frame], *observations(frame), *block, *notes]
        fit = tsls(FORMULA, written(rows, folder, form))
    same_fit(fit, tsls(FORMULA, frame))
    assert "rows_left_out" in fit.warning_codes


@given(tables(), FORMS, st.sampled_from(["sum", "mean"]), st.sampled_from([1, 7, 50]))
def test_a_summary_in_the_middle_is_named(frame, form, kind, end):
    rows, groups = [["name", *frame]], [frame[:end], frame[end : end + 4], frame[end + 4 :]]
    for number, group in enumerate(groups):
        rows += [*observations(group), [f"Teil {number}", *group.agg(kind).round(6)]]
    with tempfile.TemporaryDirectory() as folder:
        fit = tsls(FORMULA, written(rows, folder, form))
    (warning,) = (w for w, c in zip(fit.warnings, fit.warning_codes, strict=True) if "summ" in c)
    assert f"('Teil {int(end == 1)}')" in warning


@given(tables(), st.sampled_from(",;\t"), st.data())
def test_a_header_that_is_one_name_short(frame, delimiter, drawing):
    ids = drawing.draw(st.sampled_from(["{}", "r{}"]))
    quoting = drawing.draw(
        st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
    )
    has_row_names, remark = drawing.draw(st.booleans()), drawing.draw(st.sampled_from([np.nan, 7]))
    frame = frame.assign(remark=remark).rename(lambda at: ids.format(at + 1)).rename_axis("id")
    header, *rows = frame.to_csv(sep=delimiter, quoting=quoting).replace('""', "").splitlines()
    header = header.partition(delimiter)[2] if has_row_names else header.rpartition(delimiter)[0]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.csv")).write_text("\n".join([header, *rows]))
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                read = read_table(path, [*"yxdz"])
        except InputError as error:
            assert "header" in str(error)
            return
    # A file just like R's own is taken to be R's.
    is_like_r = quoting == csv.QUOTE_NONNUMERIC and ids == "{}" and remark == 7
    is_right = np.array_equal(read, frame[[*"yxdz"]], equal_nan=True)
    is_warned_of = [each.message.code for each in caught] == ["short_header"]
    assert is_right or is_warned_of or (is_like_r and not has_row_names)
