"""A cell is one published number, the number computed for it, and how they compare."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Decimal, localcontext
from functools import cache
from importlib import resources
from typing import Literal, NamedTuple, get_args

from replication.report.monte_carlo import Average

Status = Literal["match", "rounding", "simulated", "mismatch", "not_run"]
Value = float | Average

STATUSES: tuple[Status, ...] = get_args(Status)
COLUMNS = ["exhibit", "panel", "row", "statistic", "published", "computed", "status"]


class Key(NamedTuple):
    exhibit: str
    panel: str
    row: str
    statistic: str

    def __str__(self) -> str:
        return "/".join(self)


#: The paper seems to have rounded these to one more digit first. They must match by that rule.
DOUBLY_ROUNDED = {
    Key("table2", "weeks", "both", "se_mr"): "Table 2, weeks worked, MR standard error of 2SLS",
    Key("table2", "weeks", "ols", "rho"): "Table 2, weeks worked, OLS estimate",
}


@dataclass(frozen=True)
class Cell:
    key: Key
    published: str  #: as printed
    computed: float | None
    status: Status
    from_group_means: bool = False  #: and not from the microdata

    @property
    def digits(self) -> int:
        return _digits(self.published)

    def shown(self, extra_digits: int = 0) -> str:
        """The computed number, printed as the paper prints its own."""
        if self.computed is None:
            return "not run"
        if not math.isfinite(self.computed):
            return "undefined"
        digits = 4 if self.published == "0" else self.digits  # a share, printed like the others
        text = f"{_rounded(Decimal(self.computed), digits + extra_digits):f}"
        if text.lstrip("-").startswith("0.") and self.published.lstrip("-").startswith("."):
            return text.replace("0.", ".", 1)
        return text


@cache
def published() -> dict[Key, str]:
    text = resources.files(__package__).joinpath("published.csv").read_text(encoding="utf-8")
    return {Key(*row[:4]): row[4] for row in list(csv.reader(io.StringIO(text)))[1:]}


def compare(
    exhibits: Mapping[str, Sequence[str] | None], values: Mapping[Key, Value]
) -> list[Cell]:
    """A cell for each published number in `exhibits`, which lists panels, or None for all."""
    cells = [
        Cell(key, printed, float(values[key]), _status(key, printed, values[key]))
        if key in values
        else Cell(key, printed, None, "not_run")
        for key, printed in published().items()
        if key.exhibit in exhibits and key.panel in (exhibits[key.exhibit] or [key.panel])
    ]
    return _with_origin(cells)


def to_csv(cells: Iterable[Cell]) -> str:
    def number(cell: Cell) -> str:
        if cell.computed is None:
            return ""
        whole = not cell.digits and cell.computed.is_integer()
        return f"{cell.computed:.0f}" if whole else f"{cell.computed:#.12g}"

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([*cell.key, cell.published, number(cell), cell.status] for cell in cells)
    return text.getvalue()


def from_csv(text: str) -> list[Cell]:
    """Raises ValueError if the text is not a cell file."""
    header, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
    if header != COLUMNS:
        raise ValueError(f"its header is not {','.join(COLUMNS)}")
    cells = []
    for row in rows:
        status = next((status for status in STATUSES if status == row[-1]), None)
        if len(row) != len(COLUMNS) or status is None or (status == "not_run") == bool(row[5]):
            raise ValueError(f"the row {','.join(row)} is not a cell")
        cells.append(Cell(Key(*row[:4]), row[4], float(row[5]) if row[5] else None, status))
    return _with_origin(cells)


def _with_origin(cells: list[Cell]) -> list[Cell]:
    """Mark the cells that came from group means, which a cell file has no column for.

    Microdata give all of a cohort's numbers in Table 1, and group means give only some.
    """
    partial = {c.key.panel for c in cells if c.key.exhibit == "table1" and c.computed is None}
    return [
        replace(cell, from_group_means=cell.key.panel in partial and cell.computed is not None)
        for cell in cells
    ]


def _status(key: Key, printed: str, value: Value) -> Status:
    digits = _digits(printed)
    if not math.isfinite(float(value)):
        return "mismatch"
    if isinstance(value, Average):
        return "simulated" if value.agrees_with(float(printed), 0.5 / 10**digits) else "mismatch"
    exact = Decimal(float(value))
    if _rounded(exact, digits) == Decimal(printed):
        return "match"
    if key in DOUBLY_ROUNDED and _rounded(_rounded(exact, digits + 1), digits) == Decimal(printed):
        return "rounding"
    return "mismatch"


def _digits(printed: str) -> int:
    return len(printed.partition(".")[2])


def _rounded(number: Decimal, digits: int) -> Decimal:
    with localcontext(prec=400):  # room for any float
        return number.quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP)
