"""Rows of descriptions under the header, as survey tools export them."""

import pandas as pd
import pytest

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files import ReadOptions, read_table
from mr2sls.files.column_use import LABEL, VALUE
from replication.cli import main

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["id", "age", "vote", "town"]
ANSWERS = [[100 + row, 20 + row, "yes" if row % 2 else "no", "ABC"[row % 3]] for row in range(30)]
QUESTIONS = ["Response ID", "How old are you?\nIn years", "Did you vote?", "Town"]
IMPORT_IDS = [f'{{"ImportId":"{name}"}}' for name in NAMES]
EXPORTS = {
    "Qualtrics": [QUESTIONS, IMPORT_IDS],
    "older Qualtrics": [QUESTIONS],
    "SurveyMonkey": [["", "", "Response", "A"]],
    "questions and units": [QUESTIONS, ["", "years", "", ""]],
}


@pytest.fixture(params=["data.csv", "data.xlsx"])
def save(request, tmp_path):
    def save(rows, columns=NAMES):
        frame, path = pd.DataFrame(rows, columns=NAMES)[columns], tmp_path / request.param
        (frame.to_csv if path.suffix == ".csv" else frame.to_excel)(path, index=False)
        return path

    return save


@pytest.mark.parametrize("rows", EXPORTS.values(), ids=EXPORTS)
@pytest.mark.parametrize("columns", [["vote"], NAMES])
def test_the_refusal_gives_the_flag_that_works(save, rows, columns):
    path = save(rows + ANSWERS)
    with pytest.raises(InputError, match=f"in row 2.*--skip-rows {len(rows)} "):
        read_table(path, dict.fromkeys(columns, VALUE) | {"vote": LABEL})
    frame = read_table(path, NAMES, options=ReadOptions(skip_rows=len(rows)))
    assert frame.to_numpy().tolist() == ANSWERS


def test_a_file_of_nothing_but_categories(save):
    with pytest.raises(InputError, match="--skip-rows 1 "):
        read_table(save([QUESTIONS, *ANSWERS], ["vote", "town"]), {"vote": LABEL})


def test_skipping_too_few_or_too_many(save):
    path = save(EXPORTS["Qualtrics"] + ANSWERS)
    with pytest.raises(InputError, match="--skip-rows 2 "):
        read_table(path, ["vote"], options=ReadOptions(skip_rows=1))
    with pytest.warns(EstimationWarning, match="looks like an observation"):
        read_table(path, ["vote"], options=ReadOptions(skip_rows=3))


def test_an_unusual_first_observation_is_kept(save):
    assert len(read_table(save([[1, "refused", "maybe", "Z"], *ANSWERS]), ["vote", "town"])) == 31
    path = save([["", "refused", "maybe", "Z"], *ANSWERS])
    assert len(read_table(path, ["vote"], options=ReadOptions(skip_rows=0))) == 31


def test_the_flag(save, capsys):
    path = save(EXPORTS["Qualtrics"] + ANSWERS)
    assert main(["fit", str(path), "age ~ vote", "--skip-rows", "2", "--format", "json"]) == 0
    assert '"nobs": 30' in capsys.readouterr().out


def test_import_ids_are_never_offered_as_observations(save):
    path = save(EXPORTS["Qualtrics"] + ANSWERS)
    with pytest.raises(InputError, match=r"--skip-rows 2 .* under the header\.$"):
        read_table(path, ["vote"], options=ReadOptions(skip_rows=0))
