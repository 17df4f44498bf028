"""Compare a run with the output that is stored."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from replication.report import beyond
from replication.report.cells import Cell, from_csv
from replication.report.outcome import StudyOutcome
from replication.report.render import latex_table
from replication.report.tables import build_table

#: Builds of BLAS add in different orders. That moves a cell by about 1e-12 of its size.
_LAST_BITS = 1e-9
#: An original file may hold the same data at another precision than the copy that gave the
#: stored cells. It is held to this share of the last printed digit.
_OTHER_COPY = 0.01
#: The group means of 1940-49 are known to seven digits or more, and a weak instrument magnifies
#: their rounding. Against microdata, a cell from group means is held to this share of that digit.
_ROUNDED_MEANS = 0.1
#: The numbers beyond the paper are stored to eight digits. With an original file they are held to
#: three, as a weak instrument magnifies the rounding of the data.
_EIGHT_DIGITS, _THREE_DIGITS = 1e-7, 1e-3


def is_same_but_for_last_bits(name: str, stored: str, new: str) -> bool:
    """Whether two versions of an output file of numbers differ only as builds of BLAS do."""
    is_beyond = any(name == exhibit.file for exhibit in beyond.EXHIBITS)
    tolerance = _EIGHT_DIGITS if is_beyond else _LAST_BITS

    def same(old: str, computed: str) -> bool:
        try:
            return old == computed or math.isclose(float(old), float(computed), rel_tol=tolerance)
        except ValueError:
            return False

    fields = (re.split("[,\n]", text) for text in (stored, new))
    return all(same(*pair) for pair in zip_longest(*fields, fillvalue="?"))


def _from_microdata(cells: list[Cell]) -> set[str]:
    return {c.key.panel for c in cells if c.computed is not None and not c.from_group_means}


@dataclass
class Check:
    differences: list[str] = field(default_factory=list)
    compared: int = 0
    by_group_means: int = 0  #: those of the compared cells that this run took from group means
    gained: int = 0  #: cells that ran now and not in the stored run
    #: by file, the numbers beyond the paper that were compared
    refits: Counter[str] = field(default_factory=Counter)
    unverified: int = 0  #: cells that are stored and did not run now
    skipped: list[int] = field(default_factory=list)  #: the tables that lacked data or failed
    absent: list[str] = field(default_factory=list)  #: files beyond the paper that are not stored
    #: the cohorts and outcomes that the stored cells have from microdata
    _stored_panels: set[str] = field(default_factory=set)

    @property
    def summary(self) -> str:
        count = len(self.differences)
        sentences = [
            f"CHECK FAILED: {count} difference{'s' * (count > 1)} from the stored output."
            if count
            else f"Check passed: {self.compared} stored cells and their tables were reproduced."
        ]
        if self.refits and not count:
            *files, last = (f"{number} numbers in {name}" for name, number in self.refits.items())
            sentences.append(f"So were {', '.join(files)}{' and ' * bool(files)}{last}.")
        if self.by_group_means:
            sentences.append(f"This run took {self.by_group_means} of the cells from group means.")
        if self.gained:
            sentences.append(f"{self.gained} more ran here than in the stored run.")
        if self.unverified:
            sentences.append(f"{self.unverified} stored cells were not run, so not checked.")
        sentences += [f"Table {number} was not run, so not checked." for number in self.skipped]
        sentences += [f"{name} is not stored, so it was not checked." for name in self.absent]
        return " ".join(sentences)

    def study(self, study: StudyOutcome, folder: Path) -> None:
        name = f"cells/{study.name}.csv"
        text = self._read(folder, name)
        if text is None:
            return
        try:
            stored = from_csv(text)
        except (ValueError, csv.Error) as error:
            self.differences.append(f"{name} cannot be read: {error}.")
            return
        keys, by_key = [cell.key for cell in stored], {cell.key: cell for cell in stored}
        expected = [cell.key for cell in study.cells]
        if sorted(keys) != sorted(expected):
            odd = [key for key in {*keys, *expected} if keys.count(key) != expected.count(key)]
            self.differences += [
                f"{name}: {k} is missing, repeated or unknown." for k in sorted(odd)
            ]
            return
        self._stored_panels = _from_microdata(stored)
        other_copy = any(file.original for file in study.files)
        for cell in study.cells:
            self._cell(name, by_key[cell.key], cell, other_copy)
        # The stored table must print the stored cells, whatever data this run had.
        table = build_table([by_key[key] for key in expected], study.notes)
        self.text(folder, f"{table.name}.tex", latex_table(table))

    def beyond_the_paper(self, exhibit: beyond.Exhibit, study: StudyOutcome, folder: Path) -> None:
        """Compare the exhibit's file, after the study's cells. Earlier releases lack the file."""
        name = exhibit.file
        if exhibit.finding not in study.findings:
            return
        if not (folder / name).exists():
            self.absent.append(name)
            return
        computed = exhibit.numbers(study.findings[exhibit.finding])
        try:
            stored = exhibit.from_csv(self._read(folder, name) or "")
        except (ValueError, csv.Error) as error:
            self.differences.append(f"{name} cannot be read: {error}.")
            return
        tolerance = _THREE_DIGITS if any(file.original for file in study.files) else _EIGHT_DIGITS
        ran = _from_microdata(study.cells)
        for key in computed | stored:
            where, old, new = f"{name}: {'/'.join(key)}", stored.get(key), computed.get(key)
            if key not in stored or key not in computed:
                self.differences.append(f"{where} is missing or unknown.")
            elif old is not None and new is not None:
                self.refits[name] += 1
                if not math.isclose(old, new, rel_tol=tolerance):
                    self.differences.append(f"{where}: stored {old:.8g}, computed {new:.8g}.")
            elif old is not None and key[0] in ran:
                self.differences.append(f"{where} is stored, and could not be computed.")
            elif new is not None and key[0] in self._stored_panels:
                self.differences.append(f"{where} is stored as not run, although its table ran.")

    def text(self, folder: Path, name: str, expected: str) -> None:
        stored = self._read(folder, name)
        if stored is None:
            return
        lines = zip_longest(stored.splitlines(), expected.splitlines(), fillvalue="")
        self.differences += [
            f"{name}, line {number}: stored '{old.strip()}', expected '{new.strip()}'."
            for number, (old, new) in enumerate(lines, start=1)
            if old != new
        ]

    def exists(self, folder: Path, name: str) -> bool:
        if not (present := (folder / name).is_file()):
            self.differences.append(f"{name} is not stored. Run without --check to write it.")
        return present

    def _read(self, folder: Path, name: str) -> str | None:
        if not self.exists(folder, name):
            return None
        return (folder / name).read_text(encoding="utf-8-sig", errors="replace")

    def _cell(self, name: str, old: Cell, new: Cell, other_copy: bool) -> None:
        where = f"{name}: {new.key}"
        if old.published != new.published:
            self.differences.append(f"{where}: published is {new.published}, not {old.published}.")
        if old.computed is None or new.computed is None:
            self.gained += new.computed is not None
            self.unverified += old.computed is not None
            return
        self.compared += 1
        self.by_group_means += new.from_group_means
        share = _OTHER_COPY if other_copy else 0
        if old.from_group_means != new.from_group_means:
            share = _ROUNDED_MEANS
        slack = share / 10 ** (new.digits or 4)
        close = math.isclose(old.computed, new.computed, rel_tol=_LAST_BITS, abs_tol=slack)
        if not close or old.status != new.status:
            self.differences.append(
                f"{where}: stored {old.computed:.12g} ({old.status}), computed "
                f"{new.computed:.12g} ({new.status})."
            )
