"""What the verdict says of a run, and the exit status that goes with it."""

from dataclasses import replace

import pytest

from replication import run as replicate
from replication.cli import run_all
from replication.data import catalogue
from replication.report.cells import Key, compare, published
from replication.report.outcome import FileUsed, StudyOutcome, Verdict
from replication.studies import NAMES

PAPER = {key: float(text) for key, text in published().items()}
RHO = Key("table2", "worked", "both", "rho")
FILE = FileUsed("a.dta", "", pinned=True, original=False)


def study(table, state="ran", values=PAPER, **fields):
    cells = compare({table: None}, values if state == "ran" else {})
    return StudyOutcome(table, state, cells, **{"files": [FILE] * (state == "ran")} | fields)


def size(table):
    return sum(key.exhibit == table for key in PAPER)


@pytest.mark.parametrize("state", ["no data", "failed", "not selected"])
@pytest.mark.parametrize("is_wrong", [False, True])
def test_the_headline_says_all_agree_only_if_nothing_differs_or_lacks_data(state, is_wrong):
    ran = study("table2", values=PAPER | {RHO: 0.0} if is_wrong else PAPER)
    said = Verdict([ran, study("table3", state)]).headline
    assert f"{size('table2')} of the paper's {size('table2') + size('table3')} numbers" in said
    assert ("1 of them disagrees" in said) == is_wrong
    assert ("all agree" in said) == (state == "not selected" and not is_wrong)
    assert (f"{size('table3')} could not be run" in said) == (state != "not selected")


def test_a_run_without_any_number_says_so():
    assert Verdict([study("table3", "no data")]).headline.startswith("None of the paper's")


def test_group_means_are_a_lack_of_data_only_if_no_file_was_read():
    values = {key: value for key, value in PAPER.items() if key.statistic != "se_mr"}
    assert "all agree" in Verdict([study("table1", values=values)]).headline
    alone = Verdict([study("table1", values=values, files=[])])
    assert alone.headline.startswith("Only") and "from group means" in alone.remarks[0]


@pytest.mark.parametrize(
    ("outcome", "remark"),
    [
        (study("table3", "failed"), "study failed"),
        (study("table3", "not selected"), "was not selected"),
        (study("table3", "no data", missing=["b.dta"]), "for lack of b.dta"),
        (study("table3", unreadable=["b.dta"]), "b.dta could not be read"),
        (study("table3", files=[FILE._replace(pinned=False)]), "a.dta is not the pinned file"),
        (study("table3", remarks=["It has other units."]), "It has other units."),
    ],
)
def test_each_thing_that_a_reader_must_know_has_one_remark(outcome, remark):
    unpinnable = study("table2", files=[FILE._replace(name="c.dta", pinned=None)])
    (said,) = Verdict([unpinnable, outcome]).remarks
    assert remark in said


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command as if its first study had this outcome, and the others agreed."""

    def command(first, *arguments, lacking=()):
        outcomes = [first, study("table2"), study("table3"), study("table4")]
        by_name = dict(zip(NAMES, outcomes, strict=True))
        monkeypatch.setattr(replicate, "_run_study", lambda name, *_: (by_name[name], [], lacking))
        monkeypatch.setattr("replication.report.output.report_html", lambda *_: "")
        status = run_all(tmp_path, list(arguments))
        return status, " ".join(capsys.readouterr().out.split())

    return command


WHOLE = study("table1")
WRONG = study("table1", values=dict.fromkeys(PAPER, 0.0))


@pytest.mark.parametrize(
    ("first", "usual", "strict"),
    [
        (WHOLE, 0, 0),
        (study("table1", "not selected"), 0, 0),
        (study("table1", "no data"), 0, 1),
        (WRONG, 1, 1),
        (study("table1", "failed"), 2, 2),
        (replace(WHOLE, unreadable=["b.dta"]), 2, 2),
        (replace(WRONG, unreadable=["b.dta"]), 2, 2),
    ],
)
def test_the_exit_status_is_that_of_the_manual(run, first, usual, strict):
    assert (run(first)[0], run(first, "--strict")[0]) == (usual, strict)


def test_check_fails_without_a_stored_run_and_with_another(run):
    assert run(WHOLE, "--check")[0] == 1
    assert run(WHOLE)[0] == run(WHOLE, "--check", "--cross-check")[0] == 0
    run(WRONG)
    assert run(WHOLE, "--check")[0] == 1


@pytest.mark.parametrize(("count", "kind"), [(9999, "INCOMPLETE"), (10_000, "COMPLETE")])
def test_a_run_is_complete_only_with_the_papers_replications(run, count, kind):
    status, out = run(WHOLE, "--replications", str(count))
    assert status == 0 and f" {kind}: " in out
    assert ("comparison is looser" in out) == (kind == "INCOMPLETE")


@pytest.mark.parametrize("offline", ["0", "1"])
@pytest.mark.parametrize("lacking", [[], [catalogue.NEW7080]])
def test_only_a_download_that_failed_takes_away_all_agree(run, monkeypatch, offline, lacking):
    """No study is really run, so nothing is downloaded."""
    monkeypatch.setenv("REPLICATION_OFFLINE", offline)
    out = run(WHOLE, lacking=lacking)[1]
    assert ("all agree" in out) == (offline == "1" or not lacking)
    assert out.count(" NEW7080.dta, from") == len(lacking)
