"""The paper's tables as grids of cells. LaTeX, HTML and the terminal all print these grids."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from replication.report.cells import Cell, Key

Cells = dict[Key, Cell]

LABELS = {
    "worked": "Worked for pay",
    "weeks": "Weeks worked",
    "hours": "Hours/week",
    "income": "Labor income",
    "both": "2SLS (both)",
    "two_boys": "IV (two-boys)",
    "two_girls": "IV (two-girls)",
    "ols": "OLS",
    "bought_condoms": "Bought condoms",
    "number_of_condoms": "Number of condoms bought",
    "reported_buying": "Reported buying condoms",
    "reported_sex": "Reported sex at follow-up",
    "rho1": "ρ₁",
    "rho2": "ρ₂",
} | {f"col{number}": f"({number})" for number in range(0, 9, 2)}

MARKS = {"rounding": "†", "mismatch": "‡"}
_MARK_NOTES = {
    "rounding": "† One off the published last digit, and equal to it if rounded twice.",
    "mismatch": "‡ Differs from the published value.",
    "not_run": "Not run: the data were missing. The 1940–49 cohort is only in NEW7080.dta. Run "
    "again without the offline option to download what is missing, or see data_raw/README.md.",
}
GROUP_MEANS_MARK = "ᵍ"
_GROUP_MEANS_NOTE = (
    f"{GROUP_MEANS_MARK} Computed from group means, not from the microdata: the counts, means and "
    "covariances of schooling and log wage by year and quarter of birth. They do not determine "
    "columns (6) and (8). For 1940–49 the wage's covariances are unknown, so C, MR and the p-value "
    "of J are not run."
)
_ERRORS = "C is the conventional robust standard error and MR the multiple-LATEs-robust one."


@dataclass(frozen=True)
class Entry:
    text: str = ""
    cells: tuple[Cell, ...] = ()
    span: int = 1
    bold: bool = False

    @property
    def mark(self) -> str:
        origin = GROUP_MEANS_MARK * any(cell.from_group_means for cell in self.cells)
        return origin + next((MARKS[c.status] for c in self.cells if c.status in MARKS), "")


Row = list[Entry]


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    labels: int  #: how many columns at the left are not numbers
    header: list[Row]
    panels: list[list[Row]]
    notes: tuple[str, ...] = ()

    @property
    def number(self) -> int:
        return int(self.name.removeprefix("table"))

    @property
    def with_headings(self) -> tuple[list[Row], list[tuple[Row, list[Row]]]]:
        """The header, and each panel's heading and rows, if headings replace the first column."""
        header = [[*[Entry()] * (first.span - 1), *rest] for first, *rest in self.header]
        panels = [
            ([r[0] for r in rows if r[0].text], [r[1:] for r in rows]) for rows in self.panels
        ]
        return header, panels

    @property
    def width(self) -> int:
        return sum(entry.span for entry in self.header[-1])


def build_table(cells: Iterable[Cell], notes: Sequence[str] = (), alone: bool = True) -> Table:
    """The table that one study's cells fill. If it stands `alone`, it says how to get the data."""
    own = {cell.key: cell for cell in cells if cell.key.exhibit != "text"}
    table = _BUILDERS[next(iter(own)).exhibit](own)
    statuses = {cell.status for cell in own.values() if alone or cell.status != "not_run"}
    marks = [note for status, note in _MARK_NOTES.items() if status in statuses]
    if any(cell.from_group_means for cell in own.values()):
        marks.insert(0, _GROUP_MEANS_NOTE)
    return replace(table, notes=(*notes, *marks))


def _table1(cells: Cells) -> Table:
    panels = []
    for cohort, origin in zip(_panels(cells), ("IV", "V", "VI"), strict=True):
        size = _count(cells, cohort, "n")
        side = [Entry(f"Table {origin}:"), Entry("Men born"), Entry(cohort.replace("-", "–"))]
        side.append(replace(size, text=f"n = {size.text}".replace(" = not", ": not")))
        panels.append(
            [
                [label, Entry(LABELS[row]), *_entries(cells, cohort, row, "rho se_c se_mr j_p f")]
                for label, row in zip_longest(side, _rows(cells, cohort), fillvalue=Entry())
                if isinstance(row, str)
            ]
        )
    caption = (
        "The return to a year of schooling in Angrist and Krueger (1991), by their tables and "
        f"columns. In column (0) the instruments are three quarter-of-birth dummies. {_ERRORS}"
    )
    header = _header("", "Column", "ρ̂", "C", "MR", "J p-value (dof)", "F")
    return Table("table1", caption, 2, [header], panels)


def _table2(cells: Cells) -> Table:
    def row(outcome: str, estimator: str) -> Row:
        rho, c, mr, j, f = _entries(cells, outcome, estimator, "rho se_c se_mr j_p f")
        first = Entry(LABELS[outcome] if estimator == "both" else "")
        errors = [c, mr] if mr.cells else [replace(c, span=2)]
        return [first, Entry(LABELS[estimator]), rho, *errors, j, f]

    panels = [[row(panel, name) for name in _rows(cells, panel)] for panel in _panels(cells)]
    caption = (
        "The effect of a third child on married women's work in Angrist and Evans (1998), "
        f"n = {_count(cells, 'all', 'n').text}. {_ERRORS} They coincide with one instrument, and "
        "for OLS."
    )
    header = _header("Outcome", "Estimator", "ρ̂", "C", "MR", "J p-value (dof)", "F")
    return Table("table2", caption, 2, [header], panels)


def _table3(cells: Cells) -> Table:
    def rows(outcome: str) -> list[Row]:
        words = LABELS[outcome].split()
        half = (len(words) + 1) // 2
        statistics = "rho se_c_cluster se_mr_cluster se_c se_mr"
        return [
            [
                Entry(" ".join(line)),
                Entry(LABELS[row]),
                *_entries(cells, outcome, row, statistics),
                *tests,
            ]
            for line, row, tests in (
                (words[:half], "rho1", _entries(cells, outcome, "model", "j_p cd")),
                (words[half:], "rho2", [Entry(), Entry()]),
            )
        ]

    caption = (
        "The effect of learning one's HIV test result (ρ₁), and its further effect when the "
        f"result is positive (ρ₂), in Thornton (2008): {_count(cells, 'all', 'n').text} people in "
        f"{_count(cells, 'all', 'clusters').text} villages, which are the clusters. {_ERRORS} CD "
        "is the Cragg–Donald statistic."
    )
    header = [
        [Entry(span=3), Entry("Clustered", span=2), Entry("Not clustered", span=2), Entry(span=2)],
        _header("Outcome", "", "ρ̂", "C", "MR", "C", "MR", "J p-value (dof)", "CD"),
    ]
    return Table("table3", caption, 2, header, [rows(panel) for panel in _panels(cells)])


def _table4(cells: Cells) -> Table:
    statistics = "rho_mean rho_sd se_c_mean se_mr_mean j_reject"
    panels = [
        [
            [
                Entry("" if position else LABELS[outcome]),
                Entry(f"{int(row[1:]):,}"),
                *_entries(cells, outcome, row, statistics),
            ]
            for position, row in enumerate(_rows(cells, outcome))
        ]
        for outcome in _panels(cells)
    ]
    caption = (
        "2SLS on random subsamples of the Angrist and Evans (1998) data, with two boys, two girls "
        f"and a multiple second birth as instruments. {_ERRORS} A good standard error has a mean "
        "close to the s.d. of ρ̂."
    )
    header = [
        [Entry(span=2), Entry("ρ̂", span=2), *_header("C", "MR", "J rejects")],
        _header("Outcome", "n", "mean", "s.d.", "mean", "mean", "at 5%"),
    ]
    return Table("table4", caption, 2, header, panels)


_BUILDERS: dict[str, Callable[[Cells], Table]] = {
    "table1": _table1,
    "table2": _table2,
    "table3": _table3,
    "table4": _table4,
}


def _header(*titles: str) -> Row:
    return [Entry(title) for title in titles]


def _panels(cells: Cells) -> list[str]:
    return list(dict.fromkeys(key.panel for key in cells if key.panel != "all"))


def _rows(cells: Cells, panel: str) -> list[str]:
    return list(dict.fromkeys(k.row for k in cells if k.panel == panel and k.row != "sample"))


def _find(cells: Cells, panel: str, row: str, statistic: str) -> Cell | None:
    return cells.get(Key(next(iter(cells)).exhibit, panel, row, statistic))


def _count(cells: Cells, panel: str, statistic: str) -> Entry:
    cell = _find(cells, panel, "sample", statistic)
    assert cell is not None
    return Entry(cell.shown() if cell.computed is None else f"{cell.computed:,.0f}", (cell,))


def _entries(cells: Cells, panel: str, row: str, statistics: str) -> Row:
    entries = []
    for statistic in statistics.split():
        cell = _find(cells, panel, row, statistic)
        df = _find(cells, panel, row, "j_df") if statistic == "j_p" else None
        if cell is None:
            entries.append(Entry("–"))
        elif df and df.computed is not None:
            entries.append(Entry(f"{cell.shown()} ({df.shown()})", (cell, df)))
        elif cell.computed is None:
            entries.append(Entry(cell.shown(), (cell, df) if df else (cell,)))
        else:
            bold = statistic.startswith("se_mr") or statistic == "rho_sd"
            entries.append(Entry(cell.shown(), (cell,), bold=bold))
    return entries
