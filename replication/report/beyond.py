"""The numbers beyond the paper, which have files of their own and do not count in the verdict.

They are Table 1 refitted with UJIVE and with its weak-instrument sets, the two LATEs of Table 2,
and Table 3 with the jackknife.
"""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

_NOT_RUN = "not run"

Key = tuple[str, str, str]
#: These are an exhibit's records by panel and by row or column, with None for one that was not run.
Records = Mapping[tuple[str, str], Any]


@dataclass(frozen=True)
class Refit:
    """One column of one cohort."""

    tsls: float
    tsls_se_mr: float
    ujive: float
    ujive_se: float
    ujive_se_c: float
    #: The ends of the 95% weak-instrument set. If the lower is above the upper, the set is the
    #: two rays outside them.
    set_lower: float
    set_upper: float

    @property
    def is_bounded(self) -> bool:
        return -math.inf < self.set_lower <= self.set_upper < math.inf

    @property
    def pieces(self) -> list[tuple[float, float]]:
        if self.set_lower <= self.set_upper:
            return [(self.set_lower, self.set_upper)]
        return [(-math.inf, self.set_upper), (self.set_lower, math.inf)]

    @property
    def excludes_zero(self) -> bool:
        return not any(lower <= 0 <= upper for lower, upper in self.pieces)


@dataclass(frozen=True)
class WeakSet:
    """The 95% weak-instrument set for the 2SLS estimand, in one column of one cohort."""

    n_pieces: int
    first_lower: float  #: The ends of the first piece, and then of the last, which may be the same.
    first_upper: float
    last_lower: float
    last_upper: float
    mr_lower: float  #: The ends of the 95% MR interval.
    mr_upper: float

    @property
    def pieces(self) -> list[tuple[float, float]]:
        """The first piece and the last."""
        both = [(self.first_lower, self.first_upper), (self.last_lower, self.last_upper)]
        return both[: self.n_pieces]

    @property
    def excludes_zero(self) -> bool:
        return self.first_lower > 0 or self.last_upper < 0


@dataclass(frozen=True)
class TwoLATEs:
    """One outcome of Table 2. Each instrument's estimate controls for the other instrument."""

    two_boys: float
    two_boys_se: float
    two_girls: float
    two_girls_se: float
    two_boys_weight: float
    weight_se: float
    difference: float  #: Two girls less two boys.
    difference_se: float
    p_value: float


@dataclass(frozen=True)
class Jackknifed:
    """One coefficient of Table 3, with standard errors that are clustered by village."""

    estimate: float
    se_c: float
    se_mr: float
    se_jackknife: float  #: The plain jackknife's.
    se_adjusted: float
    df: float
    p_value: float
    village: int  #: The one whose deletion moves the estimate most.
    estimate_without_it: float


@dataclass(frozen=True)
class Exhibit:
    """A kind of record, and the file that stores such records with a row for each number."""

    finding: str  #: The name under which a study reports the records.
    key_columns: tuple[str, str]
    record: type

    @property
    def file(self) -> str:
        return f"{self.finding}.csv"

    @property
    def _header(self) -> list[str]:
        return [*self.key_columns, "statistic", "computed"]

    def numbers(self, records: Records) -> dict[Key, float | None]:
        return {
            (*key, field.name): getattr(record, field.name) if record else None
            for key, record in records.items()
            for field in fields(self.record)
        }

    def to_csv(self, records: Records) -> str:
        """Write eight digits, as builds of BLAS differ beyond them where instruments are weak."""
        rows = [[*key, _as_text(value)] for key, value in self.numbers(records).items()]
        return "".join(",".join(row) + "\n" for row in [self._header, *rows])

    def from_csv(self, text: str) -> dict[Key, float | None]:
        """Read the numbers, or raise ValueError if the text is not such a file."""
        header, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
        found = {(a, b, c): None if value == _NOT_RUN else float(value) for a, b, c, value in rows}
        if header != self._header or len(found) < len(rows):
            raise ValueError(f"its header is not {','.join(self._header)}, or a row is repeated")
        return found


UJIVE = Exhibit("table1_ujive", ("cohort", "column"), Refit)
JACKKNIFE = Exhibit("table3_jackknife", ("outcome", "coefficient"), Jackknifed)
WEAK_SETS = Exhibit("table1_weak_sets", ("cohort", "column"), WeakSet)
LATES = Exhibit("table2_lates", ("outcome", "instruments"), TwoLATEs)
EXHIBITS = (UJIVE, WEAK_SETS, LATES, JACKKNIFE)


def _as_text(value: float | None) -> str:
    if value is None:
        return _NOT_RUN
    return str(value) if isinstance(value, int) else f"{value:#.8g}"
