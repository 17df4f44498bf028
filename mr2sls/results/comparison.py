"""Put several fits side by side, as a journal prints them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from mr2sls.errors import InputError, listing
from mr2sls.results.display.chosen_terms import Terms, choose_terms
from mr2sls.results.display.printing import Grid, Printable, Row, Starred, significant
from mr2sls.results.estimates import Estimates, Fact
from mr2sls.results.jackknife_result import JackknifeResult
from mr2sls.results.late_result import LATEResult
from mr2sls.results.remarks.fit_warnings import MEANINGLESS_BELOW, ON_CLUSTER_DUMMIES

Result = Estimates | JackknifeResult
NumberFormat = Callable[[float], str]

#: An estimate gets a star for each of these that its p-value is below.
_STAR_LEVELS = (0.1, 0.05, 0.01)
_MOST_DIGITS = 15


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """A table with a column for each fit, which ``compare`` returns.

    It prints as text, and a notebook displays it as HTML.
    """

    _table: pd.DataFrame
    _header: list[Row]
    _panels: list[list[Row]]
    _remarks: tuple[str, ...]
    _has_stars: bool = False

    def to_frame(self) -> pd.DataFrame:
        """Return the coefficients at full precision.

        Returns:
            A data frame with the rows of each fit's ``Summary.to_frame``, for the terms that are
            shown. They are in that fit's order, and have their names and not their labels. The
            first column, ``model``, has the fit's heading.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import compare, liml, tsls
            >>> formula, data = "lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load()
            >>> table = compare([tsls(formula, data), liml(formula, data)], terms=["educ"])
            >>> table.to_frame()["estimate"].round(3).tolist()
            [0.278, 0.284]
        """
        return self._table.copy()

    def _grid(self) -> Grid:
        coefficients, facts = map(list, self._panels)
        if self._has_stars:  # every third row has estimates
            coefficients[::3] = ([name, *map(Starred, rest)] for name, *rest in coefficients[::3])
        return Grid("", self._header, [coefficients, facts], {}, self._remarks)


def compare(
    fits: Iterable[Estimates | JackknifeResult] | Mapping[str, Estimates | JackknifeResult],
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    stars: bool = False,
    digits: int | None = None,
    rows: Mapping[str, Sequence[object] | None] | None = None,
    notes: bool = True,
) -> Comparison:
    """Make a regression table with a column for each fit.

    Under each estimate, the multiple-LATEs-robust (MR) standard error is in parentheses and the
    conventional one is in brackets. The column of a ``JackknifeResult`` has the jackknife standard
    error in parentheses, and its degrees of freedom under that.

    Headings, labels and extra rows are plain text. A ``%`` or ``$`` in them is printed as it is.

    Args:
        fits: A list of results, or a dict from the headings of the columns to the results.
        terms: The names of the coefficients to show, in order, or a dict from those names to their
            labels. By default, the table shows all. ``d:t`` and ``t:d`` share one row. The dict
            may also label an outcome.
        stars: Whether to mark an estimate with one, two or three stars if its p-value is below
            0.1, 0.05 or 0.01. The p-value comes from the standard error in parentheses.
        digits: The number of decimal places of the estimates and standard errors. By default, they
            have four significant digits.
        rows: Extra rows, as a dict from each row's label to a list with a cell for each fit, such
            as ``{"Region effects": ["No", "Yes"]}``. A float is rounded as the estimates are, and
            ``None`` leaves a cell empty. To remove a row that the table has by default, give its
            label with ``None`` in place of the list, as in ``{"Absorbed": None}``.
        notes: Whether to print the notes under the table. They explain the standard errors and the
            stars, and repeat the warnings of the fits.

    Returns:
        The table, which prints as text and converts to LaTeX, HTML or a data frame.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import compare, tsls
        >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
        >>> table = compare([fit, fit.jackknife()], terms=["educ"], stars=True, digits=3)
        >>> str(table).splitlines()[5].split()
        ['educ', '0.278***', '0.278***']
    """
    named, number = _named(fits), _number_format(digits)
    for name, value in {"stars": stars, "notes": notes}.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} is {value!r}. Give True or False.")
    outcomes = [_fit_of(result).outcome for result in named.values()]
    fitted = [list(result.params.index) for result in named.values()]
    terms, outcomes = _label_outcomes(terms, outcomes, fitted)
    labels, spelling = choose_terms(terms, fitted)
    columns = {heading: _Column.of(fit, spelling, labels) for heading, fit in named.items()}
    header = [
        ["", *columns],
        ["Estimator", *(column.estimator for column in columns.values())],
        ["Outcome", *outcomes],
    ]
    panels = [
        list(_coefficient_rows(labels, list(columns.values()), number, stars)),
        _with_extra_rows(_fact_rows(columns.values(), labels), rows, len(columns), number),
    ]
    tables = {heading: column.table for heading, column in columns.items()}
    stacked = pd.concat(tables, names=["model"]).reset_index()
    return Comparison(
        stacked[stacked["term"].isin(labels)].reset_index(drop=True),
        header,
        panels,
        (" ".join(_legend(columns, stars)), *_warnings(columns)) if notes else (),
        bool(stars),
    )


class _Column(NamedTuple):
    """What the table shows of one result."""

    estimator: str
    table: pd.DataFrame  #: The summary's frame, by term.
    facts: dict[Fact, str]
    warnings: tuple[str, ...]
    is_jackknife: bool

    @classmethod
    def of(cls, result: Result, spelling: dict[str, str], shown: Collection[str]) -> "_Column":
        table = result.summary().to_frame().set_index("term").rename(spelling)
        facts = {_renamed(fact, spelling): value for fact, value in result._column_facts().items()}
        is_shown = table.index.isin(shown)
        if isinstance(result, LATEResult):  # it has facts about every row
            facts = {f: value for f, value in facts.items() if isinstance(f, str) or f[1] in shown}
        if isinstance(result, JackknifeResult):
            has_gaps = table["std_error"][is_shown].isna().any()
            warnings = (*result._warnings, *(result.notes if has_gaps else ()))
            return cls(result._method, table, facts, warnings, True)
        warnings = (*result._column_warnings(), *_on_cluster_dummies(result, is_shown))
        return cls(result.method, table, facts, warnings, False)

    def cells(self, term: str, number: NumberFormat, stars: bool) -> list[str]:
        """Return a term's estimate, and the two cells under it."""
        if term not in self.table.index:
            return ["", "", ""]
        row = self.table.loc[term]
        estimate = number(row["estimate"])
        if stars:
            estimate += "*" * sum(row["p_value"] < p for p in _STAR_LEVELS)
        if self.is_jackknife:
            return [estimate, f"({number(row['std_error'])})", f"df = {row['df']:,.1f}"]
        conventional = number(row["conventional_std_error"])
        return [estimate, f"({number(row['std_error'])})", f"[{conventional}]"]


def _fit_of(result: Result) -> Estimates:
    return result._fit if isinstance(result, JackknifeResult) else result


def _on_cluster_dummies(fit: Estimates, is_shown: np.ndarray) -> list[str]:
    """Return the fit's note on dummies for its clusters, if the table may show one of them."""
    if fit.effective_clusters is None:
        return []
    is_meaningless = (fit.effective_clusters < MEANINGLESS_BELOW)[is_shown].any()
    return [note for note in fit.notes if is_meaningless and note.startswith(ON_CLUSTER_DUMMIES)]


def _label_outcomes(
    terms: Terms, outcomes: list[str], fitted: list[list[str]]
) -> tuple[Terms, list[str]]:
    """Return the `terms` that name coefficients, and the outcomes with any labels applied."""
    if not isinstance(terms, Mapping) or not terms:
        return terms, outcomes
    only_outcomes = set(outcomes).difference(*fitted)
    rest = {name: label for name, label in terms.items() if name not in only_outcomes}
    return rest or None, [str(terms.get(outcome, outcome)) for outcome in outcomes]


def _coefficient_rows(
    labels: dict[str, str], columns: list[_Column], number: NumberFormat, stars: bool
) -> Iterator[Row]:
    for term, label in labels.items():
        cells = [column.cells(term, number, stars) for column in columns]
        yield from map(list, zip([label, "", ""], *cells, strict=True))


def _with_extra_rows(facts: list[Row], rows: object, count: int, number: NumberFormat) -> list[Row]:
    """Return the user's own rows, of `count` cells each, and then the `facts` that they keep."""

    def text(cell: object) -> str:
        if pd.isna(cell) is True:
            return ""
        return number(float(cell)) if isinstance(cell, float | np.floating) else str(cell)

    if rows is None:
        return facts
    if not isinstance(rows, Mapping):
        raise InputError("rows must be a dict, such as {'Region effects': ['No', 'Yes']}.")
    extra, removable = [], [row[0] for row in facts]
    for label, given in rows.items():
        if given is None and label in removable:
            facts = [row for row in facts if row[0] != label]
        elif given is None:
            raise InputError(
                f"The table has no row {label!r} to remove. It has {listing(removable, 12)}."
            )
        elif _is_list(given) and len(cells := list(given)) == count:
            extra.append([str(label), *map(text, cells)])
        else:
            raise InputError(
                f"The row {label!r} needs a list with one cell for each fit, which is {count} in "
                "all. Use None for an empty cell."
            )
    return extra + facts


def _is_list(given: object) -> bool:
    return pd.api.types.is_list_like(given, allow_sets=False) and not isinstance(given, Mapping)


def _fact_rows(columns: Iterable[_Column], labels: dict[str, str]) -> list[Row]:
    """Return the rows beneath the coefficients, such as the number of observations.

    They come in the order of the fit that has the most of them.
    """
    by_fit = [column.facts for column in columns]
    order = dict.fromkeys(chain(*sorted(by_fit, key=len, reverse=True)))
    shown = (_renamed(fact, labels) for fact in order)
    return [
        [name if isinstance(name, str) else ", ".join(name), *(f.get(fact, "") for f in by_fit)]
        for name, fact in zip(shown, order, strict=True)
    ]


def _renamed(fact: Fact, names: dict[str, str]) -> Fact:
    return fact if isinstance(fact, str) else (fact[0], names.get(fact[1]) or fact[1])


def _legend(columns: dict[str, _Column], stars: bool) -> Iterator[str]:
    """Yield the sentences that explain the standard errors and the stars."""
    jackknifed = [heading for heading, column in columns.items() if column.is_jackknife]
    if len(jackknifed) < len(columns):
        yield (
            "Standard errors: multiple-LATEs-robust (MR) in parentheses, conventional (C) in "
            "brackets."
        )
    if jackknifed:
        yield (
            f"In {', '.join(jackknifed)}, the parentheses hold jackknife standard errors, and "
            "tests use Student's t with df degrees of freedom."
        )
    if stars:
        levels = (f"{'*' * count} p < {p}" for count, p in enumerate(_STAR_LEVELS, start=1))
        yield f"Stars use the standard errors in parentheses: {', '.join(levels)}."


def _warnings(columns: dict[str, _Column]) -> list[str]:
    """Return each distinct warning once, after the headings of the fits that have it."""
    headings: dict[str, list[str]] = {}
    for heading, column in columns.items():
        for warning in column.warnings:
            headings.setdefault(warning, []).append(heading)
    return [f"{', '.join(names)}: {warning}" for warning, names in headings.items()]


def _number_format(digits: object) -> NumberFormat:
    if digits is None:
        return significant
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if not is_whole or digits not in range(_MOST_DIGITS + 1):
        raise InputError(
            f"digits is {digits!r}. Give a number of decimal places from 0 to {_MOST_DIGITS}."
        )
    return lambda value: f"{value:z.{digits}f}"


def _named(fits: Iterable[Result] | Mapping[str, Result]) -> dict[str, Result]:
    """Return the fits by the headings of their columns, which by default are (1), (2) and so on."""
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
        if len(named) < len(fits):
            raise InputError("Two fits have headings that print alike. Rename one.")
    else:
        listed = fits if isinstance(fits, Iterable) else []
        named = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    if not named or not all(isinstance(fit, Result) for fit in named.values()):
        raise InputError("compare takes a list of results, such as [tsls(...), liml(...)].")
    return named
