"""Run the studies, then write or check the output, and give the verdict."""

import textwrap
import traceback
from argparse import Namespace
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from importlib import import_module
from operator import methodcaller
from pathlib import Path
from types import ModuleType

from mr2sls.commands import DISAGREES, OK, UNUSABLE, say
from mr2sls.errors import InputError
from replication.atomic import Writer, write_all
from replication.cross_check import cross_check
from replication.data.catalogue import Source
from replication.data.store import DataStore, named_folder
from replication.export import export
from replication.report.cells import DOUBLY_ROUNDED, compare
from replication.report.monte_carlo import PAPER_DRAWS
from replication.report.outcome import FileUsed, State, StudyOutcome, Verdict
from replication.report.output import check_output, is_current, output_files
from replication.report.render import text_table
from replication.run_log import RunLog, environment
from replication.studies import NAMES
from replication.studies.study import Inputs, Results, Settings, Specification

#: Where a run without any microdata writes by default, so that the fuller stored run survives.
_GROUP_MEANS_OUTPUT = "output_group_means"
_INDENTED = textwrap.TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)


@dataclass
class _Run:
    """What the studies gave, and the files that they lacked."""

    studies: list[StudyOutcome] = field(default_factory=list)
    specifications: list[Specification] = field(default_factory=list)
    missing: list[Source] = field(default_factory=list)

    @property
    def has_microdata(self) -> bool:
        return any(study.files for study in self.studies)

    @property
    def failed(self) -> bool:
        return any(study.state == "failed" or study.unreadable for study in self.studies)

    def is_empty(self, expects_microdata: bool) -> bool:
        """Return whether nothing ran, or only group means where microdata were expected."""
        nothing_ran = all(study.state != "ran" for study in self.studies)
        return not self.has_microdata and (expects_microdata or nothing_ran)


def replicate(arguments: Namespace, root: Path, log: RunLog) -> int:
    """Run the command, and return its exit status."""
    store = DataStore.configured(root, arguments.data_dir, arguments.offline, say)
    settings = Settings(arguments.seed, arguments.replications, arguments.workers)
    if arguments.export:
        _check_folder(arguments.export, "export")
        names, is_whole = export(arguments.only or NAMES, store, settings, arguments.export)
        _list(f"Exported to {arguments.export.absolute()}", names)
        if not (arguments.check or arguments.cross_check or arguments.output):
            return DISAGREES if arguments.strict and not is_whole else OK
    _check_folder(folder := arguments.output or root / "output", "output")
    run = _run_studies(arguments.only or NAMES, store, settings, log)
    download_failed = bool(run.missing) and not store.offline
    addresses = {source.name: source.mirrors[0] for source in run.missing}
    verdict = Verdict(run.studies, _departures(run, settings), download_failed, addresses)
    found = [f"{file.path} (sha256 {file.sha256[:12]})" for file in store.found.values()]
    _list("Data files", found)

    second_opinions: list[str] = []
    agreed = passed = True
    if arguments.cross_check:
        say("cross-check: refitting with proposition2.py and linearmodels")
        with log.timing("cross-check"):
            second_opinions, agreed = cross_check(run.specifications, verdict.cells)
    closing = [*second_opinions]
    # Whoever checks the output or names a data folder must hear that the data are gone.
    is_empty = run.is_empty(bool(arguments.check or named_folder(arguments.data_dir)))
    if is_empty:
        closing.append("No microdata were used, so nothing was checked or written.")
    elif arguments.check:
        sentences, passed = _check(verdict, folder)
        closing += sentences
    else:
        with log.timing("tables, figures and report"):
            files = output_files(verdict, second_opinions, environment())
        files["run.log"] = log.text(settings, found).encode(errors="backslashreplace")
        target = folder if run.has_microdata or arguments.output else root / _GROUP_MEANS_OUTPUT
        closing += _what_is_replaced(target, verdict)
        _write(target, files)
        closing += _where_the_reports_are(target, stored=folder)
    _print_verdict(verdict, closing)
    _print_missing(run.missing, store)
    return _exit_status(verdict, arguments.strict, run.failed or is_empty, agreed and passed)


def _check_folder(folder: Path, option: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"The {option} folder {folder} is a file. Set --{option} to a folder.")


def _run_studies(
    selected: Collection[str], store: DataStore, settings: Settings, log: RunLog
) -> _Run:
    """Run each selected study, and print its table as soon as it is ready."""
    run = _Run()
    for name in NAMES:
        study, fitted, lacking = _run_study(
            name, store if name in selected else None, settings, log
        )
        run.studies.append(study)
        run.specifications += fitted
        run.missing += [source for source in lacking if source not in run.missing]
        if study.state == "ran":
            print(f"\n{text_table(study.table)}\n", flush=True)
    return run


def _departures(run: _Run, settings: Settings) -> list[str]:
    """Say how the run departed from the paper, if it did."""
    if run.studies[-1].state != "ran" or settings.replications >= PAPER_DRAWS:
        return []
    return [
        f"The simulation had {settings.replications:,} replications where the paper has "
        f"{PAPER_DRAWS:,}, so its comparison is looser."
    ]


def _check(verdict: Verdict, folder: Path) -> tuple[list[str], bool]:
    """Compare the run with the stored output. Return closing sentences, and whether it passed."""
    check = check_output(verdict, folder)
    _list("Differences from the stored output", check.differences)
    sentences = [check.summary]
    if not (folder / "cells").is_dir():
        sentences.append(
            f"{folder.absolute()} holds no stored run. Give --output the output folder of a clone "
            "of the repository, or of an earlier run."
        )
    return sentences, not check.differences


def _what_is_replaced(folder: Path, verdict: Verdict) -> list[str]:
    """Say so if a report of fewer tables is about to replace one of more."""
    left_out = (study.name for study in verdict.studies if study.state != "ran")
    if not any((folder / "cells" / f"{name}.csv").exists() for name in left_out):
        return []
    return [
        "report.html and tables.tex now describe only this partial run. A whole run, or git "
        "restore in a clone, brings the others back. Give --output to leave them alone."
    ]


def _where_the_reports_are(written: Path, stored: Path) -> list[str]:
    sentences = [f"The report is {written / 'report.html'}"]
    if written != stored and (stored / "report.html").is_file():
        sentences.append(f"The stored run was not changed. Its report is {stored / 'report.html'}")
    return sentences


def _exit_status(verdict: Verdict, strict: bool, unusable: bool, checks_passed: bool) -> int:
    if unusable:
        return UNUSABLE
    disagrees = verdict.counts["mismatch"] or (strict and verdict.counts["not_run"])
    return OK if checks_passed and not disagrees else DISAGREES


def _run_study(
    name: str, store: DataStore | None, settings: Settings, log: RunLog
) -> tuple[StudyOutcome, list[Specification], list[Source]]:
    """Return a study's outcome, its fits and the files that it lacks. Its failure stops no other.

    `store` is None if the study was not selected.
    """
    script = import_module(f"replication.studies.{name}")

    def not_run(state: State) -> StudyOutcome:
        return StudyOutcome(name, state, compare(script.EXHIBITS, {}))

    if store is None:
        return not_run("not selected"), [], []
    try:
        say(f"{name}: reading the data")
        with log.timing(f"{name}: reading"):
            inputs = script.load(store)
        absent = _report_missing(name, inputs, store)
        outcome = replace(
            not_run("no data"),
            missing=[source.name for source in inputs.missing],
            unreadable=[source.name for source in inputs.unreadable],
            remarks=inputs.remarks,
        )
        if not (inputs.samples or inputs.has_group_means):
            return outcome, [], absent
        say(f"{name}: fitting")
        with log.timing(f"{name}: fitting"):
            results = _estimate(name, script, inputs, settings)
            cells = compare(script.EXHIBITS, results.values)
    except Exception as error:
        say(f"{name}: error: {error if isinstance(error, InputError) else traceback.format_exc()}")
        return not_run("failed"), [], []
    files = [
        FileUsed(f.path.name, f.sha256, f.pinned, f.source.original, f.source.repository)
        for f in inputs.files
    ]
    outcome = replace(
        outcome,
        state="ran",
        cells=cells,
        files=files,
        notes=results.notes,
        findings=results.findings,
    )
    return outcome, results.specifications, absent


def _report_missing(name: str, inputs: Inputs, store: DataStore) -> list[Source]:
    """Say which of a study's files are unreadable or absent, and return the absent ones."""
    for message in inputs.unreadable.values():
        say(f"{name}: error: {message}")
    if absent := [source for source in inputs.missing if source not in inputs.unreadable]:
        names = " or ".join(source.name for source in absent)
        say(f"{name}: there is no {names} in {' or '.join(map(str, store.folders))}")
    return absent


def _estimate(name: str, script: ModuleType, inputs: Inputs, settings: Settings) -> Results:
    """Fit a study's models. If the data do not allow that, name the files in the error."""
    try:
        return script.estimate(inputs.samples | inputs.other_samples, settings)
    except InputError as error:
        for remark in inputs.remarks:
            say(f"{name}: {remark}")
        read = " and ".join(str(file.path) for file in inputs.files)
        raise InputError(f"In the data from {read}: {error}") from error


def _write(folder: Path, files: dict[str, bytes]) -> None:
    writers: dict[str, Writer] = {
        name: methodcaller("write_bytes", content)
        for name, content in files.items()
        if not is_current(folder, name, content)
    }
    write_all(folder, writers, "--output")


def _list(title: str, lines: list[str]) -> None:
    if lines:
        print(f"{title}:", *lines, sep="\n  ", end="\n\n")


def _print_verdict(verdict: Verdict, closing: list[str]) -> None:
    def described(status: str) -> list[str]:
        return [
            f"{DOUBLY_ROUNDED.get(cell.key, cell.key)}: "
            f"computed {cell.shown(3 * bool(cell.digits))}, published {cell.published}"
            for cell in verdict.cells
            if cell.status == status
        ]

    _list("Equal to the paper if rounded twice", described("rounding"))
    _list("Mismatches with the paper", described("mismatch"))
    counts = ", ".join(f"{n} {status.replace('_', ' ')}" for status, n in verdict.counts.items())
    print(f"{verdict.kind}: {verdict.headline}")
    for line in [f"This run's cells: {counts}.", *verdict.remarks, *closing]:
        print(_INDENTED.fill(line))


def _print_missing(missing: list[Source], store: DataStore) -> None:
    """Print the files to fetch, unwrapped so that the folder and addresses can be copied."""
    if not missing:
        return
    why = "nothing is downloaded offline" if store.offline else "the downloads failed"
    print(f"\nMISSING DATA: {why}. Put these files in {store.folders[0]} and run again:")
    for source in missing:
        print(f"  {source.name}", *source.mirrors[:1], sep=", from ")
    if store.offline:
        print(
            "To download them automatically, run without --offline and unset REPLICATION_OFFLINE."
        )
