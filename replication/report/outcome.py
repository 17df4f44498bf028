"""What one run found: each study's cells, and the verdict on them all."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from replication.report.cells import STATUSES, Cell, Status
from replication.report.tables import Table, build_table

State = Literal["ran", "no data", "failed", "not selected"]


class FileUsed(NamedTuple):
    name: str
    sha256: str
    pinned: bool | None
    original: bool
    repository: str = ""  #: on GitHub, where someone has published it


@dataclass(frozen=True)
class StudyOutcome:
    name: str
    state: State
    cells: list[Cell]  #: all `not_run` unless the study ran
    files: list[FileUsed] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  #: files that would let more be run
    notes: list[str] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)  #: originals that could not be read
    remarks: list[str] = field(default_factory=list)  #: about the files that were read

    @property
    def group_means(self) -> list[Cell]:
        """The cells that were computed from group means."""
        return [cell for cell in self.cells if cell.from_group_means]

    @property
    def lacks_data(self) -> bool:
        """Whether it was asked for and was not run on any microdata."""
        return self.state in ("no data", "failed") or bool(self.group_means and not self.files)

    @property
    def table(self) -> Table:
        return build_table(self.cells, self.notes)


@dataclass(frozen=True)
class Verdict:
    studies: list[StudyOutcome]
    #: Ways in which the run departs from the paper's design, such as fewer replications.
    departures: list[str] = field(default_factory=list)
    download_failed: bool = False  #: whether a missing file was asked for in vain
    addresses: dict[str, str] = field(default_factory=dict)  #: of the missing files, by name

    @property
    def cells(self) -> list[Cell]:
        """The cells of the studies that this run was asked for."""
        return [c for study in self.studies if study.state != "not selected" for c in study.cells]

    @property
    def counts(self) -> dict[Status, int]:
        counts = Counter(cell.status for cell in self.cells)
        return {status: counts[status] for status in STATUSES}

    @property
    def kind(self) -> Literal["DIFFERS", "INCOMPLETE", "COMPLETE"]:
        if self.counts["mismatch"]:
            return "DIFFERS"
        whole = all(study.state == "ran" for study in self.studies) and not self.departures
        return "COMPLETE" if whole and not self.counts["not_run"] else "INCOMPLETE"

    @property
    def headline(self) -> str:
        total = sum(len(study.cells) for study in self.studies)
        ran, differ = len(self.cells) - self.counts["not_run"], self.counts["mismatch"]
        if not ran:
            return f"None of the paper's {total} numbers was computed."
        found = f"{differ} of them disagree{'s' * (differ == 1)}" if differ else "all agree"
        if self.download_failed or any(study.lacks_data for study in self.studies):
            return (
                f"Only {ran} of the paper's {total} numbers were computed"
                + (f", and {found} with it" if differ else "")
                + f". {self.counts['not_run']} could not be run, so they are unchecked."
            )
        return f"{ran} of the paper's {total} numbers were computed, and {found} with it."

    @property
    def remarks(self) -> list[str]:
        """What was not run, and what else a reader must know."""
        remarks = []
        for study in self.studies:
            if cells := study.group_means:
                cohorts = ", ".join(sorted({cell.key.panel for cell in cells}))
                remarks.append(
                    f"{_counted(cells, study)} were computed from group means, not from the "
                    f"microdata (men born {cohorts}). The report marks each with a g."
                )
            remarks += _not_run(study)
            remarks += study.remarks
        return remarks + self._remarks_on_files() + self.departures

    def _remarks_on_files(self) -> list[str]:
        remarks = [
            f"{name} could not be read, so any copy that is present was used in its place. Correct "
            "what its error names, and run again."
            for name in sorted({name for study in self.studies for name in study.unreadable})
        ]
        unpinned = {f.name for study in self.studies for f in study.files if f.pinned is False}
        remarks += [
            f"{name} is not the pinned file: its hash differs. It was used all the same."
            for name in sorted(unpinned)
        ]
        return remarks


def _counted(cells: list[Cell], study: StudyOutcome) -> str:
    """Say how many of these cells are in the study's table, and how many in the text."""
    in_text = sum(cell.key.exhibit == "text" for cell in cells)
    in_table = f"{len(cells) - in_text} numbers of Table {study.table.number}"
    return f"{in_table}, and {in_text} numbers in the text," if in_text else in_table


def _not_run(study: StudyOutcome) -> list[str]:
    """Say which of a study's numbers were not run and why, if any were not."""
    absent = [cell for cell in study.cells if cell.status == "not_run"]
    start = f"{_counted(absent, study)} were not computed"
    if study.state == "not selected":
        return [f"{start}: their study was not selected. Run without --only to include it."]
    if study.state == "failed":
        return [f"{start}: their study failed. Correct what its error names, and run again."]
    if study.state == "ran":
        start += f" (men born {', '.join(sorted({cell.key.panel for cell in absent}))})"
    return [f"{start}, for lack of {' and '.join(study.missing)}."] if absent else []
