"""Table 1 refitted with UJIVE. These numbers are not the paper's, so they have their own file."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

FILE = "table1_ujive.csv"
FINDING = "table1_ujive"
_HEADER = ["cohort", "column", "statistic", "computed"]
_NOT_RUN = "not run"

Key = tuple[str, str, str]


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


#: By cohort and column; None where it was not run.
Refits = Mapping[tuple[str, str], Refit | None]


def numbers(refits: Refits) -> dict[Key, float | None]:
    return {
        (*key, field.name): getattr(refit, field.name) if refit else None
        for key, refit in refits.items()
        for field in fields(Refit)
    }


def to_csv(refits: Refits) -> str:
    """Eight digits, as builds of BLAS differ beyond them where the instruments are weak."""
    rows = [[*k, _NOT_RUN if v is None else f"{v:#.8g}"] for k, v in numbers(refits).items()]
    return "".join(",".join(row) + "\n" for row in [_HEADER, *rows])


def from_csv(text: str) -> dict[Key, float | None]:
    """Raises ValueError if the text is not such a file."""
    header, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
    found = {(a, b, c): None if value == _NOT_RUN else float(value) for a, b, c, value in rows}
    if header != _HEADER or len(found) < len(rows):
        raise ValueError(f"its header is not {','.join(_HEADER)}, or a row is repeated")
    return found
