"""Text files as people save them: encodings, delimiters and what surrounds the table."""

import gzip
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import ReadOptions, column_names, read_table
from mr2sls.files.decoding import LONGEST_LINE

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "log wage,années,town\n1.5,12,Le Mans\n-0.25,9,Metz\n"
VALUES = {"log wage": [1.5, -0.25], "années": [12, 9], "town": ["Le Mans", "Metz"]}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=tuple(VALUES), name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, options=ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert read(CLEAN.encode(encoding)).to_dict("list") == VALUES


SAVED = {
    "windows lines": (CLEAN.replace("\n", "\r\n") + "\x1a", [2, 3]),
    "old mac lines": (CLEAN.replace("\n", "\r"), [2, 3]),
    "tabs": (CLEAN.replace(",", "\t"), [2, 3]),
    "bars": (CLEAN.replace(",", "|"), [2, 3]),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), [2, 3]),
    "sep line": ("sep=:\n" + CLEAN.replace(",", ":"), [3, 4]),
    "padding": (CLEAN.replace(",", " ,  ").replace("Metz", '"Metz" '), [2, 3]),
    "hard spaces": (CLEAN.replace(" ", "\u00a0"), [2, 3]),
    "decomposed accent": (CLEAN.replace("é", "e\u0301"), [2, 3]),
    "unicode minus": (CLEAN.replace("-", "−"), [2, 3]),
    "title": ("Wages, France\n\n" + CLEAN, [4, 5]),
    "padded title": ("Wages,,\n,,\n" + CLEAN, [4, 5]),
    "empty rows": (CLEAN.replace("\n", "\n\n , ,\n"), [4, 7]),
    "empty column": ("".join(f",{line}\n" for line in CLEAN.splitlines()), [2, 3]),
    "closing delimiter": (CLEAN.replace("s\n", "s,\n").replace("z\n", "z,\n"), [2, 3]),
    "footer": (CLEAN + "\nCensus of 1980, 5% sample\nSource: INSEE,,\n", [2, 3]),
    "write.table": ('"log wage" "années" "town"\n"1" 1.5 12 "Le Mans"\n"2" -.25 9 Metz\n', [2, 3]),
    "aligned": ('"log wage"  années  town\n  1.5  12  "Le Mans" \n-0.25   9  Metz\n', [2, 3]),
    "other faults": ('log wage,années,town,x,x\n1.5,12,Le Mans,"a\nb",1\n-.25,9,Metz,5",?', [2, 4]),
}


@pytest.mark.parametrize(("text", "rows"), SAVED.values(), ids=SAVED)
def test_saved_forms_give_the_clean_values_and_the_editors_rows(read, text, rows):
    frame = read(text)
    assert frame.to_dict("list") == VALUES
    assert frame.index.tolist() == rows


def test_compressed_file_with_upper_case_extension(read):
    packed = gzip.compress(CLEAN.encode())
    assert read(packed, name="DATA.CSV.GZ").to_dict("list") == VALUES
    with pytest.raises(InputError, match="cut short"):
        read(packed[:-12], name="data.csv.gz")


def test_options_settle_what_cannot_be_detected(read):
    text = "1:2:3\n" + CLEAN.replace(",", ":")
    with pytest.raises(InputError, match=r"--header-row.*--delimiter"):
        read(text)
    assert read(text, delimiter=":", header_row=2).to_dict("list") == VALUES
    assert read(CLEAN.replace(",", "\t"), delimiter="tab").to_dict("list") == VALUES


def test_an_assumed_code_page_is_reported_when_it_shows(read):
    content = "y,город,town\n1,a,Омск\n".encode("cp1251")
    with pytest.warns(EstimationWarning, match="--encoding"):
        read(content, ["town"])
    with pytest.raises(InputError, match="--encoding"):
        read(content, ["город"])
    assert read(content, ["town"], encoding="cp1251").town.tolist() == ["Омск"]
    with pytest.raises(InputError, match="Row 1 is not valid utf-8"):
        read(content, ["y"], encoding="utf-8")


def test_one_foreign_byte_leaves_the_rest_as_utf8(read):
    assert read(b"Enqu\xeate\n" + CLEAN.encode()).to_dict("list") == VALUES


@pytest.mark.parametrize("last", ["Total,3", "Provisional,"])
def test_a_footer_that_could_be_an_observation_is_reported(read, last):
    with pytest.warns(EstimationWarning, match="Row 4 .* left out"):
        assert read(f"firm,y\na,1\nb,2\n{last}\n", ["y"]).y.tolist() == [1, 2]


WAGES = np.random.default_rng(0).lognormal(3, 1, (5000, 2)).round(2)


def with_rows(*parts):
    return "y,x\n" + "".join(f"{y},{x}\n" for y, x in np.vstack(parts))


def test_a_summary_with_a_word_among_the_numbers_and_a_ragged_note(read):
    text = with_rows(WAGES[:40]) + f"Summe,{WAGES[:40, 1].sum():.2f}\n"
    with pytest.warns(EstimationWarning, match=r"Row 42 \('Summe'\).* end at row 41"):
        assert np.array_equal(read(text + "Stand,Mai,2020\n", ["y", "x"]), WAGES[:40])
    with pytest.raises(InputError, match="Row 42 has 3 cell"):
        read(with_rows(WAGES[:40]) + "Stand,Mai,2020\n1,2\n", ["y", "x"])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([WAGES[:3000], WAGES[:3000].sum(axis=0), WAGES[3000:]], "Row 3002 .* above it"),
        ([WAGES[:40], WAGES[:40].sum(axis=0), WAGES[40:45], WAGES[40:45].sum(axis=0)], "Row 42 "),
        ([WAGES[:40].sum(axis=0), WAGES[:40]], "Row 2 .* below it"),
    ],
)
def test_other_summaries_are_kept_and_named(read, parts, message):
    with pytest.warns(EstimationWarning, match=message):
        assert np.array_equal(read(with_rows(*parts), ["y", "x"]), np.vstack(parts))


def test_real_data_have_no_summary_rows(read):
    for name in ("birthweight", "card", "fertility", "fringe", "jobtraining", "mroz", "wage_panel"):
        data = import_module(f"linearmodels.datasets.{name}").load().select_dtypes("number")
        text = data.to_csv(index=False)
        for first in range(0, data.shape[1], 4):
            assert len(read(text, list(data)[first : first + 4])) == len(data)


@pytest.mark.parametrize(
    ("text", "first", "other"),
    [
        ('"id";"y"\n"1";"5";\n"2";"6";\n', [5, 6], "start"),
        ('"y","note"\n"1",5,\n"2",6,\n', [5, 6], "end"),
        ('"y","x"\n"Fiat",5,1\n"Volvo",6,1\n', [5, 6], "end"),
        ("y,x,\n1,5,0\n2,6,0\n", [1, 2], "start"),
    ],
)
def test_a_short_header_with_two_readings(read, text, first, other):
    with pytest.warns(EstimationWarning, match=f"add a name at the {other} of the header"):
        assert read(text, ["y"]).y.tolist() == first


def test_total_as_a_recurring_label_is_data(read):
    assert read("firm,y\nTotal,1\nEni,2\nTotal,3\n", ["y"]).y.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y,x\n1,2\n3,4,5\n6,7\n", "Row 3 has 3 cell.* but the header has 2"),
        ("y,x\n1,2\n3,4,\n6,7\n", "Row 3 has 3 cell"),
        ("y,x\n1,2\n3,4\n6", "Row 4 has 1 cell"),
        ("y,x\n1,5,2\n3,5,4\n", "Row 2 has 3 cell"),
        ('y,x\n1,a\n2,"b\n3,c\n4,d\n', "quote in row 3"),
        ('y,x\n1,"a\n2,"b\n3,c\n', "quote in row 2"),
        ("y,x,y\n1,2,3\n", "'y' heads both column 1 and column 3"),
        ("y,x\n", "no rows"),
        ("\n \n", "Every row is empty"),
        ("y,x\n1,\0\n", "Row 2 holds a zero byte"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, ["y", "x"])


def test_a_long_file_round_trips_exactly(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=4001) * 10.0 ** rng.integers(-300, 300, 4001)
    text = pd.DataFrame({"y": values, "x": 1}).to_csv(index=False) + "\nSource: simulated\n"
    frame = read(text, ["y"])
    assert frame.y.tolist() == values.tolist()
    assert frame.index.tolist() == list(range(2, 4003))


def test_column_names_skip_the_title(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text("Wages in France\n" + CLEAN, encoding="utf-8")
    assert column_names(path) == list(VALUES)


@pytest.mark.parametrize("name", ["data.csv", "data.csv.gz"])
def test_an_endless_line_is_refused_before_the_rest_is_read(read, name):
    content = b"y,x\n1,2\n" + b"3," * (LONGEST_LINE // 2 + 2**21)
    if name.endswith("gz"):
        content = gzip.compress(content, 1)[:-12]  # reading to the end would find the cut
    with pytest.raises(InputError, match="Row 3 is longer than the limit of 16 MB"):
        read(content, ["y"], name)


def test_very_wide_files_and_long_cells_are_within_the_limit(read):
    rows = [[f"v{at}" for at in range(40_000)], *([str(row)] * 40_000 for row in range(3))]
    rows[1][1] = '"' + "a long\nanswer, " * 20_000 + '"'
    frame = read("\n".join(map(",".join, rows)), ["v39999"])
    assert frame.v39999.to_dict() == {2: 0, 20_003: 1, 20_004: 2}


def test_half_a_million_cells_are_too_many_but_as_many_words_are_not(read):
    with pytest.raises(InputError, match="Row 1 has 500,001 cells, and the limit"):
        read("a," * 500_000, ["y"])
    assert read("y,answer\n1," + "a " * 600_000, ["y"]).y.tolist() == [1]


@pytest.mark.parametrize(("opening", "closing"), [(20, 21), (20, 150), (30_000, 30_100)])
@pytest.mark.parametrize("row", ["{0}\t{1}", "{1}\t{0}"])
def test_two_stray_quotes_do_not_swallow_the_rows_between(read, opening, closing, row):
    notes = {1: "note", opening: '"Untitled', closing: 'pipe 12"'}
    lines = (row.format(n if n > 1 else "y", notes.get(n, "plain")) for n in range(1, 90_000))
    with pytest.raises(InputError, match=f"quote in row {opening} and one in row {closing}"):
        read("\n".join(lines), ["y"])


@pytest.mark.parametrize("cells", [["NA", "NA", "1"], ["", ".", "NA"], ["red", "blue", "red"]])
def test_two_stray_quotes_do_not_swallow_rows_that_have_few_numbers(read, cells):
    notes = {20: '"Untitled', 40: 'pipe 12"'}
    lines = (f"{cells[n % 3]},{notes.get(n, 'plain')}" for n in range(2, 60))
    with pytest.raises(InputError, match="quote in row 20 and one in row 40"):
        read("\n".join(["y,note", *lines]), ["y"])


def test_an_address_of_several_lines_is_one_cell(read):
    text = "y,address,x\n" + '1,"Flat 2, High St\nLeeds, Yorks",5\n' * 3
    assert read(text, ["y", "x"]).to_numpy().tolist() == [[1, 5]] * 3
