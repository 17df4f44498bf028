"""Run the studies, then write or check the output, and give the verdict."""

import textwrap
import traceback
from argparse import Namespace
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from tqdm import tqdm

from replication.atomic import replacing
from replication.commands import DISAGREES, OK, UNUSABLE, say
from replication.commands.run_log import RunLog
from replication.data.catalogue import Source
from replication.data.store import DataStore, named_folder
from replication.errors import InputError
from replication.report.cells import DOUBLY_ROUNDED, compare
from replication.report.monte_carlo import PAPER_DRAWS
from replication.report.outcome import FileUsed, State, StudyOutcome, Verdict
from replication.report.output import check_output, is_current, output_files
from replication.report.render import text_table
from replication.studies import NAMES, cross_check
from replication.studies.study import Settings, Specification

#: Where a run without any microdata writes by default, so that the fuller stored run survives.
_GROUP_MEANS_OUTPUT = "output_group_means"
_INDENTED = textwrap.TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)


def replicate(arguments: Namespace, root: Path, log: RunLog) -> int:
    store = DataStore.configured(root, arguments.data_dir, arguments.offline, say)
    folder = arguments.output or root / "output"
    if folder.exists() and not folder.is_dir():
        raise InputError(f"The output folder {folder} is a file. Give --output a folder.")
    settings = Settings(arguments.seed, arguments.replications, arguments.workers)

    studies, specifications = [], []
    missing: list[Source] = []
    for name in NAMES:
        selected = not arguments.only or name in arguments.only
        study, fitted, lacking = _run(name, store if selected else None, settings, log)
        studies.append(study)
        specifications += fitted
        missing += [source for source in lacking if source not in missing]
        if study.state == "ran":
            print(f"\n{text_table(study.table)}\n", flush=True)
    departures = []
    if studies[-1].state == "ran" and settings.replications < PAPER_DRAWS:
        departures.append(
            f"The simulation had {settings.replications:,} replications where the paper has "
            f"{PAPER_DRAWS:,}, so its comparison is looser."
        )
    verdict = Verdict(studies, departures, download_failed=bool(missing) and not store.offline)
    failed = any(study.state == "failed" or study.unreadable for study in studies)
    has_microdata = any(study.files for study in studies)
    # Whoever checks the output or names a data folder must hear that the data are gone.
    expects_microdata = arguments.check or named_folder(arguments.data_dir)
    is_empty = not has_microdata and (expects_microdata or "ran" not in {s.state for s in studies})
    found = [f"{file.path} (sha256 {file.sha256[:12]})" for file in store.found.values()]
    _list("Data files", found)
    disagrees = bool(verdict.counts["mismatch"] or (arguments.strict and verdict.counts["not_run"]))

    closing, second_opinion = [], None
    if arguments.cross_check:
        with log.timing("cross-check"):
            second_opinion, agreed = _cross_check(specifications)
        closing.append(second_opinion)
        disagrees |= not agreed
    if is_empty:
        closing.append("No microdata were used, so nothing was checked or written.")
    elif arguments.check:
        check = check_output(verdict, folder)
        _list("Differences from the stored output", check.differences)
        closing.append(check.summary)
        if not (folder / "cells").is_dir():
            closing.append(
                f"{folder.absolute()} holds no stored run. Give --output the output folder of a "
                "clone of the repository, or of an earlier run."
            )
        disagrees |= bool(check.differences)
    else:
        with log.timing("tables, figures and report"):
            files = output_files(verdict, second_opinion)
        files["run.log"] = log.text(settings, found).encode(errors="backslashreplace")
        target = folder if has_microdata or arguments.output else root / _GROUP_MEANS_OUTPUT
        _write(target, files)
        closing.append(f"The report is {target / 'report.html'}")
        if target != folder and (folder / "report.html").is_file():
            closing.append(
                f"The stored run was left as it is, with its report {folder / 'report.html'}"
            )
    _print_verdict(verdict, closing)
    if missing:
        _print_missing(missing, store)
    return UNUSABLE if failed or is_empty else DISAGREES if disagrees else OK


def _run(
    name: str, store: DataStore | None, settings: Settings, log: RunLog
) -> tuple[StudyOutcome, list[Specification], list[Source]]:
    """One study, its fits and the files it lacks. Its failure stops no other study.

    `store` is None if it was not selected.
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
        for message in inputs.unreadable.values():
            say(f"{name}: error: {message}")
        if absent := [source for source in inputs.missing if source not in inputs.unreadable]:
            names = " or ".join(source.name for source in absent)
            say(f"{name}: no {names} in {' or '.join(map(str, store.folders))}")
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
            try:
                results = script.estimate(inputs.samples, settings)
            except InputError as error:
                read = " and ".join(str(file.path) for file in inputs.files)
                for remark in inputs.remarks:
                    say(f"{name}: {remark}")
                raise InputError(f"In the data from {read}: {error}") from error
            cells = compare(script.EXHIBITS, results.values)
    except Exception as error:
        say(f"{name}: error: {error if isinstance(error, InputError) else traceback.format_exc()}")
        return not_run("failed"), [], []
    files = [FileUsed(f.path.name, f.sha256, f.pinned, f.source.original) for f in inputs.files]
    outcome = replace(
        outcome,
        state="ran",
        cells=cells,
        files=files,
        notes=results.notes,
        findings=results.findings,
    )
    return outcome, results.specifications, absent


def _cross_check(specifications: list[Specification]) -> tuple[str, bool]:
    if not specifications:
        return "Cross-check: not run, as none of Tables 1-3 was fitted to microdata.", True
    say("cross-check: refitting with linearmodels")
    bar = tqdm(specifications, unit=" fits", leave=False, disable=None)
    gaps = [cross_check.differences(specification) for specification in bar]
    agreed = all(gap < cross_check.AGREEMENT for pair in gaps for gap in pair)
    rho, error = map(max, zip(*gaps, strict=True))
    return (
        f"Cross-check: linearmodels {'agrees' if agreed else 'DISAGREES'} on {len(gaps)} fits. "
        f"As a share of C, the largest difference is {rho:.1e} in rho and {error:.1e} in C."
    ), agreed


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        if is_current(folder, name, content):
            continue
        try:
            with replacing(folder / name) as partial:
                partial.write_bytes(content)
        except OSError as error:
            raise InputError(
                f"{folder / name} cannot be written ({error.strerror}). Choose another --output."
            ) from error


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
    for line in [f"This run's cells: {counts}.", *verdict.remarks_with(""), *closing]:
        print(_INDENTED.fill(line))


def _print_missing(missing: list[Source], store: DataStore) -> None:
    """Unwrapped, so that the folder and the addresses can be copied."""
    why = "nothing is downloaded offline" if store.offline else "the downloads failed"
    print(f"\nMISSING DATA: {why}. Put these files in {store.folders[0]} and run again:")
    for source in missing:
        print(f"  {source.name}", *source.mirrors[:1], sep=", from ")
    if store.offline:
        print("To have them downloaded, run without --offline and REPLICATION_OFFLINE.")
