"""The fast ways through a text file give what the careful way gives, errors included."""

import csv
import gzip
import io
import random
import warnings
from collections import Counter

import pytest

from mr2sls.errors import InputError
from mr2sls.files import ReadOptions, read_table
from mr2sls.files.column_use import LABEL, VALUE, ColumnUse
from mr2sls.files.text import column_buffer, splitting

ODD_CELLS = [
    *["", " ", "NA", ".", ".a", "NAN", "inf", "-0", "+3", "007", " 7 ", "\u00a07", "0x1F", "1e3"],
    *["1,234", "1.234", "1,234.5", "1,2", "−4", "12%", "-99", "TRUE", "refused", str(2**53 + 1)],
    *["a\nb", "a\n\n b", 'say "so"', "é", "漢", "\ufeffa", "a;b", "a b", "\t"],
]
ODD_LINES = ["", " ", "{0}{0}{0}", '""{0}\u00a0{0}{0}', "1{0}2", "1{0}2{0}3{0}4{0}5", "\0", "Total"]
DAMAGE = ['"', ' "a"', '"a"b', '5"', " ", "\r"]
FOOTERS = ["", "", "\nSource: simulated\n", "Total{0}1{0}2{0}3\n", "{0}{0}{0}\n" * 60]


def messy_file(rng):
    delimiter, decimal = rng.choice([",.", ",.", ",,", ";,", ";.", "\t.", " .", "|,"])
    makers = [
        lambda: f"{rng.gauss(0, 9):.{rng.choice([1, 3, 3])}f}".replace(".", decimal),
        lambda: str(rng.randrange(-5, 300)),
        lambda: rng.choice(["1", "2", "3"]),
        lambda: rng.choice(["north", "south, far", "two\nlines", "Genève"]),
    ]
    columns, mess = rng.choices(makers, k=4), rng.choice([0, 0.002, 0.01])
    text, closing = io.StringIO(), [""] * (rng.random() < 0.2)
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    text.write(rng.choice(["", "A title\n\n"]))
    writer.writerow("abcd")
    for _ in range(150):
        cells = [rng.choice(ODD_CELLS) if rng.random() < mess else make() for make in columns]
        writer.writerow([cell if rng.random() > 0.01 else "NA" for cell in cells] + closing)
        if rng.random() < mess:
            text.write(rng.choice(ODD_LINES).format(delimiter) + "\n")
        if rng.random() < mess / 2:
            text.write(rng.choice(DAMAGE))
    whole = text.getvalue() + rng.choice(FOOTERS).format(delimiter)
    whole = whole.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    data = whole.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    return gzip.compress(data) if rng.random() < 0.2 else data


def outcome(path, arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read_table(path, **arguments)
        except InputError as error:
            return str(error)
    cells = frame.astype(object).where(frame.notna(), None).to_dict("split")
    return cells, [dtype.kind in "if" for dtype in frame.dtypes], [str(w.message) for w in caught]


def request(rng):
    uses = [VALUE, VALUE, VALUE, VALUE, LABEL, ColumnUse(text=True)]
    columns = {name: rng.choice(uses) for name in rng.sample("abcd", 3)}
    options = ReadOptions(na=rng.choice([(), ("-99", "refused")]))
    return {"columns": columns, "options": options}


@pytest.mark.slow
def test_fast_and_careful_agree_on_messy_files(tmp_path, monkeypatch):
    path, seen, in_bulk = tmp_path / "data.csv", Counter(), splitting.split_in_bulk

    def counted(*arguments):
        piece = in_bulk(*arguments)
        seen["declined" if piece is None else "in bulk"] += 1
        return piece

    monkeypatch.setattr("mr2sls.files.decoding.BLOCK_BYTES", 300)
    monkeypatch.setattr("mr2sls.files.decoding._FIRST_BLOCK_BYTES", 100)
    monkeypatch.setattr("mr2sls.files.text.delimited._BYTES_A_COLUMN", 1)
    monkeypatch.setattr("mr2sls.files.text.table_finder._TAIL_ROWS", 12)
    monkeypatch.setattr("mr2sls.files.text.table_finder._HEAD_ROWS", 12)
    monkeypatch.setattr(splitting, "split_in_bulk", counted)
    for seed in range(40):
        rng = random.Random(seed)
        path.write_bytes(messy_file(rng))
        arguments = request(rng)
        fast = outcome(path, arguments)
        with monkeypatch.context() as patch:
            patch.setattr(splitting, "split_in_bulk", lambda *_: None)
            patch.setattr(column_buffer.ColumnBuffer, "_cast", lambda *_: None)
            assert fast == outcome(path, arguments), seed
        seen["refused" if isinstance(fast, str) else "read"] += 1
    assert min(seen[kind] for kind in ("declined", "in bulk", "refused", "read")) >= 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("twelve,a", "row 150003 has 'twelve'"),
        ("1,a,b", "Row 150003 has 3 cell"),
        ('1,"a', "quote in row 150003"),
        ("1,\0", "Row 150003 holds a zero byte"),
    ],
)
def test_a_fault_deep_in_a_file_is_given_with_its_row(tmp_path, line, message):
    path, many = tmp_path / "data.csv", "12.5,abcdefghijk\r\n" * 150_000
    path.write_bytes(f"y,x\r\n\r\n{many}{line}\r\n{many}".encode())
    with pytest.raises(InputError, match=message):
        read_table(path, ["y"])
