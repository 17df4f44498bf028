"""Put several fits side by side, as a journal prints them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from mr2sls.errors import InputError
from mr2sls.formula.syntax import shortened
from mr2sls.results.display import table_notes
from mr2sls.results.display.chosen_terms import Terms, choose_terms, shared_rows
from mr2sls.results.display.printing import Grid, Printable, Row, Starred, significant
from mr2sls.results.display.user_rows import DefaultRow, with_user_rows
from mr2sls.results.estimates import Estimates, Fact
from mr2sls.results.jackknife_result import JackknifeResult
from mr2sls.results.late_result import LATEResult
from mr2sls.results.remarks.fit_warnings import MEANINGLESS_BELOW, ON_CLUSTER_DUMMIES

Result = Estimates | JackknifeResult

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
    _lines: int = 3  #: The number of rows that each coefficient takes.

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
        if self._has_stars:
            estimates = slice(None, None, self._lines)
            coefficients[estimates] = (
                [name, *map(Starred, rest)] for name, *rest in coefficients[estimates]
            )
        return Grid("", self._header, [*filter(None, [coefficients, facts])], {}, self._remarks)


def compare(
    fits: Iterable[Estimates | JackknifeResult] | Mapping[str, Estimates | JackknifeResult],
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    std_errors: Literal["both", "mr", "conventional"] = "both",
    stars: bool | Sequence[float] = False,
    digits: int | None = None,
    rows: Mapping[str, Sequence[object] | pd.Series | None] | None = None,
    notes: bool | Literal["legend"] = True,
) -> Comparison:
    """Make a regression table with a column for each fit.

    Headings, labels and extra rows are plain text. A ``%`` or ``$`` in them is printed as it is.

    Args:
        fits: A list of results, or a dict from the headings of the columns to the results.
        terms: The names of the coefficients to show, in order, or a dict from those names to their
            labels. By default, the table shows all. The dict may also label an outcome. ``d:t`` and
            ``t:d`` share a row, and so do terms of different fits that have one label. A dummy gets
            a row for each base level that the fits measure it against.
        std_errors: With ``"both"``, the multiple-LATEs-robust (MR) standard error is in parentheses
            and the conventional one is in brackets. ``"mr"`` and ``"conventional"`` show just that
            one, in parentheses. A ``JackknifeResult`` always shows its own, and its degrees of
            freedom.
        stars: Whether to mark an estimate with one, two or three stars if its p-value is below
            0.1, 0.05 or 0.01, or other thresholds, such as ``(0.05, 0.01, 0.001)``. The p-value
            comes from the standard error in parentheses.
        digits: The number of decimal places of the estimates and standard errors. A starred
            estimate that would round to zero gets more. The default is four significant digits.
        rows: Extra rows, as a dict from each row's label to a list with a cell for each fit, such
            as ``{"Region effects": ["No", "Yes"]}``. A Series is matched with the headings by its
            labels. A float or a confidence set is rounded as the estimates are, and ``None`` leaves
            a cell empty. A row replaces any default row of its name, and ``None`` in place of the
            list removes that row, as in ``{"Estimator": None, "First-stage F": None}``.
        notes: By default, notes under the table explain the standard errors and the stars, and
            repeat the fits' warnings. ``"legend"`` gives only the explanation, for a paper's
            readers, and ``False`` gives nothing.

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
    named, style = _named(fits), _Style(_checked_digits(digits), _star_levels(stars), std_errors)
    if not isinstance(std_errors, str) or std_errors not in ("both", "mr", "conventional"):
        raise InputError(f"std_errors is {std_errors!r}. Give 'both', 'mr' or 'conventional'.")
    if not isinstance(notes, bool | np.bool_) and not (
        isinstance(notes, str) and notes == "legend"
    ):
        raise InputError(f"notes is {notes!r}. Give True or False, or 'legend'.")
    outcomes = [_fit_of(result).outcome for result in named.values()]
    fitted = [list(result.params.index) for result in named.values()]
    terms, outcomes = _label_outcomes(terms, outcomes, fitted)
    labels, spelling = choose_terms(terms, fitted)
    columns = {heading: _Column.of(fit, spelling, labels) for heading, fit in named.items()}
    shown = list(columns.values())
    header = [
        DefaultRow(["Estimator", *(column.estimator for column in shown)]),
        DefaultRow(["Outcome", *outcomes]),
    ]
    groups = shared_rows(labels, [column.table.index for column in shown])
    facts = _fact_rows(shown, labels, groups, std_errors)
    above, below = with_user_rows(header, facts, rows, list(columns), style.number)
    lines = 3 if std_errors == "both" or any(column.is_jackknife for column in shown) else 2
    tables = {heading: column.table for heading, column in columns.items()}
    stacked = pd.concat(tables, names=["model"]).reset_index()
    return Comparison(
        stacked[stacked["term"].isin(labels)].reset_index(drop=True),
        [["", *columns], *above],
        [list(_coefficient_rows(labels, groups, shown, style, lines)), below],
        _notes(columns, style, for_readers=isinstance(notes, str)) if notes else (),
        bool(style.stars),
        lines,
    )


class _Style(NamedTuple):
    """How the coefficients are printed."""

    digits: int | None
    #: An estimate gets a star for each of these that its p-value is below.
    stars: tuple[float, ...]
    std_errors: str

    def number(self, value: float) -> str:
        return significant(value) if self.digits is None else f"{value:z.{self.digits}f}"

    def showing(self, estimate: float, error: float) -> "_Style":
        """Return the style, with more digits if the estimate would otherwise print as zero."""
        if self.digits is None or round(estimate, self.digits):
            return self
        enough = (d for d in range(self.digits, 9) if round(estimate, d) and round(error, d))
        return self._replace(digits=next(enough, None))


class _Column(NamedTuple):
    """What the table shows of one result."""

    estimator: str
    table: pd.DataFrame  #: The summary's frame, by term.
    facts: dict[Fact, str]
    warnings: tuple[str, ...]
    is_jackknife: bool
    fit: Estimates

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
            return cls(result._method, table, facts, warnings, True, result._fit)
        warnings = (*result._column_warnings(), *_on_cluster_dummies(result, is_shown))
        return cls(result.method, table, facts, warnings, False, result)

    def cells(self, term: str | None, style: _Style) -> list[str]:
        """Return a term's estimate, and the two cells under it."""
        if term is None:
            return ["", "", ""]
        row = self.table.loc[term]
        kind = "conventional_" * (style.std_errors == "conventional" and not self.is_jackknife)
        estimate, error = row["estimate"], row[f"{kind}std_error"]
        stars = "*" * sum(row[f"{kind}p_value"] < p for p in style.stars)
        number = (style.showing(estimate, error) if stars else style).number
        if self.is_jackknife:
            last = f"df = {row['df']:,.1f}"
        else:
            last = f"[{number(row['conventional_std_error'])}]" * (style.std_errors == "both")
        return [number(estimate) + stars, f"({number(error)})", last]

    def reference(self, term: str) -> str:
        """Return what a dummy is measured against, such as "base 1990", or else nothing."""
        references = (self.fit._references or {}).items()
        return "; ".join(sorted(text for name, text in references if f":{name}[" in f":{term}"))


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
    labels: dict[str, str],
    groups: list[list[str]],
    columns: list[_Column],
    style: _Style,
    lines: int,
) -> Iterator[Row]:
    """Yield the rows of each group of terms, apart for each base level that its dummies have."""
    for group in groups:
        own = [next((t for t in group if t in column.table.index), None) for column in columns]
        found = {at: columns[at].reference(term) for at, term in enumerate(own) if term is not None}
        bases = set(found.values()) - {""}
        for base in dict.fromkeys(found.values()) if len(bases) > 1 else [None]:
            label = labels[group[0]] + (f" ({shortened(base)})" if base else "")
            terms = (t if base in (None, found.get(at)) else None for at, t in enumerate(own))
            cells = [column.cells(term, style) for column, term in zip(columns, terms, strict=True)]
            yield from list(map(list, zip([label, "", ""], *cells, strict=True)))[:lines]


def _fact_rows(
    columns: list[_Column], labels: dict[str, str], groups: list[list[str]], std_errors: str
) -> list[DefaultRow]:
    """Return the rows beneath the coefficients, such as the number of observations.

    They come in the order of the fit that has the most of them.
    """
    first = {term: group[0] for group in groups for term in group}
    by_fit = [{_renamed(f, first): cell for f, cell in column.facts.items()} for column in columns]
    rows = []
    for fact in dict.fromkeys(chain(*sorted(by_fit, key=len, reverse=True))):
        cells = [own.get(fact, "") for own in by_fit]
        if not isinstance(fact, str):
            label = ", ".join(_renamed(fact, labels))
            rows.append(DefaultRow([label, *cells], frozenset([fact[0], ", ".join(fact)])))
        elif (fact, std_errors) != ("C assumes", "mr"):
            rows.append(DefaultRow([fact, *cells]))
    return rows


def _renamed(fact: Fact, names: dict[str, str]) -> Fact:
    return fact if isinstance(fact, str) else (fact[0], names.get(fact[1]) or fact[1])


def _notes(columns: dict[str, _Column], style: _Style, for_readers: bool) -> tuple[str, ...]:
    is_jackknife = {heading: column.is_jackknife for heading, column in columns.items()}
    legend = list(table_notes.legend(style.std_errors, style.stars, is_jackknife))
    if not for_readers:
        warnings = {heading: column.warnings for heading, column in columns.items()}
        return " ".join(legend), *table_notes.warnings_once(warnings)
    clusters = {name: " and ".join(column.fit.n_clusters) for name, column in columns.items()}
    shows_mr = style.std_errors != "conventional" and not all(is_jackknife.values())
    weak = [name for name, own in columns.items() if "weak_instruments" in own.fit.warning_codes]
    legend[1:1] = table_notes.for_readers(clusters, weak, shows_mr)
    return (" ".join(legend),)


def _checked_digits(digits: Any) -> int | None:
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if digits is not None and (not is_whole or digits not in range(_MOST_DIGITS + 1)):
        raise InputError(
            f"digits is {digits!r}. Give a number of decimal places from 0 to {_MOST_DIGITS}."
        )
    return None if digits is None else int(digits)


def _star_levels(stars: Any) -> tuple[float, ...]:
    if isinstance(stars, bool | np.bool_):
        return _STAR_LEVELS if stars else ()
    levels = list(stars) if pd.api.types.is_list_like(stars) else []
    are_pvalues = all(isinstance(p, Real) and 0 < float(p) < 1 for p in levels)
    if not levels or not are_pvalues or len(set(levels)) < len(levels):
        raise InputError(
            f"stars is {stars!r}. Give True or False, or different thresholds between 0 and 1, "
            "such as (0.05, 0.01, 0.001)."
        )
    return tuple(sorted(map(float, levels), reverse=True))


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
        raise InputError(
            "compare takes a list of results, such as [tsls(...), liml(...)], or a dict from "
            "headings to results."
        )
    return named
