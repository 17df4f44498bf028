"""R files, written here byte by byte in the forms that R has and Python's writers lack."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest
import rdata

from mr2sls.errors import InputError
from mr2sls.files import ReadOptions, read_table
from mr2sls.files.r.objects import parse

pytestmark = pytest.mark.filterwarnings("error")


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


NULL, NA = ints(254), -(2**31)


def string(text):
    return ints(9, -1) if text is None else ints(9 | 8 << 12, len(text.encode())) + text.encode()


def symbol(name):
    return ints(1) + string(name)


def pairs(**items):
    return b"".join(ints(2 | 1 << 10) + symbol(k) + v for k, v in items.items()) + NULL


def vector(kind, items, attributes):
    head = ints(kind | bool(attributes) << 9, len(items))
    return head + b"".join(items) + (pairs(**attributes) if attributes else b"")


def reals(*values, **attributes):
    return vector(14, [struct.pack(">d", value) for value in values], attributes)


def integers(*values, **attributes):
    return vector(13, list(map(ints, values)), attributes)


def texts(*values, **attributes):
    return vector(16, list(map(string, values)), attributes)


def r_list(*classes, **items):
    attributes = {"names": texts(*items)} | ({"class": texts(*classes)} if classes else {})
    return vector(19, list(items.values()), attributes)


def frame(**columns):
    return r_list("data.frame", **columns)


def cons(first, rest):
    return ints(2) + first + rest


def compact(form, state, **attributes):
    return ints(238) + cons(symbol(form), cons(symbol("base"), NULL)) + state + pairs(**attributes)


@pytest.fixture
def save(tmp_path):
    def save(single=None, **workspace):
        path = tmp_path / ("data.RData" if workspace else "data.rds")
        header = b"RDX3\n" * bool(workspace) + b"X\n" + ints(3, 262658, 197888, 5) + b"UTF-8"
        path.write_bytes(gzip.compress(header + (single or pairs(**workspace))))
        return path

    return save


def deferred(numbers, penalty=0):
    return compact("deferred_string", cons(numbers, integers(penalty)))


DOWN = compact("compact_intseq", reals(3, 3, -1))
COLUMNS = {
    "3:1": (DOWN, [3, 2, 1]),
    "-1:1": (compact("compact_intseq", reals(3, -1, 1)), [-1, 0, 1]),
    "real range": (compact("compact_realseq", reals(2, 2**32, -1)), [2**32, 2**32 - 1]),
    "wrapped range": (compact("wrap_integer", cons(DOWN, integers(0, 0))), [3, 2, 1]),
    "wrapped NA": (compact("wrap_integer", cons(integers(1, NA), integers(0, 0))), [1, None]),
    "range as factor": (
        compact(
            "compact_intseq", reals(2, 2, -1), levels=texts("a", "b"), **{"class": texts("factor")}
        ),
        ["b", "a"],
    ),
    "addNA": (
        integers(1, 2, NA, levels=texts("a", None), **{"class": texts("factor")}),
        ["a", "<NA>", None],
    ),
    "user-missing text": (texts("yes", "DK", "no", na_values=texts("DK")), ["yes", None, "no"]),
    "user-missing range": (reals(1, 97, 99, na_range=reals(97, np.inf)), [1, None, None]),
    "partly labelled": (reals(1, 50, labels=reals(50, names=texts("top"))), [1, 50]),
    "date": (reals(18262, **{"class": texts("Date")}), [18262]),
}


@pytest.mark.parametrize(("column", "values"), COLUMNS.values(), ids=COLUMNS)
def test_columns(save, column, values):
    read = read_table(save(frame(x=column)), ["x"]).x
    assert [None if pd.isna(value) else value for value in read] == values


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (deferred(DOWN), ["3", "2", "1"]),
        (deferred(integers(100000, NA)), ["100000", None]),
        (deferred(reals(1e5, 0.1 + 0.2, np.nan, 1 / 3)), ["1e+05", "0.3", None, "0." + "3" * 15]),
        (deferred(reals(1e5), penalty=9), ["100000"]),
    ],
    ids=["range", "integers", "doubles", "scipen"],
)
def test_as_character_is_spelt_as_r_spells_it(save, column, values):
    assert parse(save(column).read_bytes(), None).value == values


def test_frames_in_lists_are_named_as_r_reaches_them(save):
    one, two = frame(x=reals(1)), frame(x=reals(2))
    assert read_table(save(r_list(data=one, note=texts("?"))), ["x"]).x.tolist() == [1]
    path = save(r_list(men=one, others=r_list(women=two)))
    with pytest.raises(InputError, match=r"'men', 'others\$women'.*--sheet"):
        read_table(path, ["x"])
    assert read_table(path, ["x"], options=ReadOptions(sheet="others$women")).x.tolist() == [2]
    with pytest.raises(InputError, match=r"'\[\[1\]\]', '\[\[2\]\]'"):
        read_table(save(vector(19, [one, two], {})), ["x"])
    with pytest.raises(InputError, match="'a', 'a#2'"):
        read_table(save(vector(19, [one, two], {"names": texts("a", "a")})), ["x"])


def test_a_workspaces_own_frame_is_read_whatever_lies_around_it(save):
    part = frame(x=reals(1))
    formula = (ints(6) + symbol("+") + ints(2)) * 2000 + symbol("x") + NULL * 2000
    environment = ints(4, 0, 253) + pairs(copy=part, unbound=ints(252)) + NULL + NULL
    path = save(
        fit=r_list("lm", model=part, terms=formula),
        scope=environment,
        base=ints(250),
        package=ints(248, 0, 1) + string("package:stats"),
        raw=ints(24, 3) + b"abc",
        pieces=r_list(first=part),
        data=frame(x=reals(1, 2)),
    )
    assert read_table(path, ["x"]).x.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"no data frame.*saveRDS"):
        read_table(save(r_list("lm", model=part)), ["x"])


def test_files_that_r_wrote_agree_in_every_encoding():
    """The `rdata` package ships R's own output, among it byte code, S4 objects and connections."""
    paths = sorted((rdata.TESTDATA_PATH / "generated").iterdir())
    for path in paths:
        parse(path.read_bytes(), None)
    names = ["int", "float", "string", "bool"]
    frames = [read_table(p, names) for p in paths if "dtypes_with_na__" in p.name]
    assert len(frames) > 5 and frames[0].isna().any().all()
    for other in frames:
        pd.testing.assert_frame_equal(other, frames[0])
