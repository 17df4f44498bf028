"""Put several fits side by side, as a journal prints them."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from replication.errors import InputError, listing
from replication.iv.results.estimates import Estimates
from replication.iv.results.printing import Grid, Printable, Row, significant

_LEGEND = (
    "Standard errors: multiple-LATEs-robust (MR) in parentheses, conventional (C) in brackets."
)
_FORMATS = {"estimate": "{}", "std_error": "({})", "conventional_std_error": "[{}]"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """A table with a column for each fit. `compare` makes it.

    It prints as text, and displays as HTML in a notebook.
    """

    _table: pd.DataFrame
    _header: list[Row]
    _panels: list[list[Row]]
    _remarks: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return the coefficients at full precision.

        Returns:
            The rows of each fit's `Summary.to_frame` for the terms that are shown, in that fit's
            order and without their labels. A first column, `model`, has the fit's heading.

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
        return Grid("", self._header, self._panels, {}, self._remarks)


def compare(
    fits: Iterable[Estimates] | Mapping[str, Estimates],
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
) -> Comparison:
    """Tabulate several fits side by side, with MR and C under each estimate.

    Args:
        fits: A list of results, or a dict of them by the headings of their columns.
        terms: The coefficients to show, in order, or a dict of their labels. By default, all.

    Returns:
        The table, which prints as text and converts to LaTeX, HTML or a frame.

    Example:
        >>> from linearmodels.datasets import card
        >>> from mr2sls import compare, liml, tsls
        >>> formula, data = "lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load()
        >>> table = compare([tsls(formula, data), liml(formula, data)], terms=["educ"])
        >>> str(table).splitlines()[5].split()
        ['educ', '0.2775', '0.2840']
    """
    named = _named(fits)
    asked = [] if terms is None else [terms] if isinstance(terms, str) else list(terms)
    spelling = _one_spelling(asked, [list(fit.params.index) for fit in named.values()])
    tables = {
        name: fit.summary().to_frame().set_index("term").rename(spelling)
        for name, fit in named.items()
    }
    labels = _labels(terms, asked, tables.values())
    stacked = pd.concat(tables, names=["model"]).reset_index()
    header = [
        ["", *named],
        ["Estimator", *(fit.method for fit in named.values())],
        ["Outcome", *(fit.outcome for fit in named.values())],
    ]
    return Comparison(
        stacked[stacked["term"].isin([term for term, _ in labels])].reset_index(drop=True),
        header,
        [_coefficient_rows(labels, tables.values()), _fact_rows(named.values(), spelling)],
        (_LEGEND, *_warnings(named)),
    )


def _labels(
    terms: object, asked: list[str], tables: Iterable[pd.DataFrame]
) -> list[tuple[str, str]]:
    """Return each term to show with its label, or refuse a term that no fit has."""
    known = list(dict.fromkeys(term for table in tables for term in table.index))
    if absent := [term for term in asked if term not in known]:
        raise InputError(f"No fit has the term {listing(absent)}. They have {listing(known, 12)}.")
    if isinstance(terms, Mapping):
        return [(term, str(label)) for term, label in terms.items()]
    return [(term, term) for term in (known if terms is None else asked)]


def _coefficient_rows(labels: list[tuple[str, str]], tables: Collection[pd.DataFrame]) -> list[Row]:
    """Return three rows for each term: its estimates, and MR and C beneath them."""
    rows = []
    for term, label in labels:
        for column, template in _FORMATS.items():
            cells = [
                template.format(significant(table.at[term, column])) if term in table.index else ""
                for table in tables
            ]
            rows.append([label if column == "estimate" else "", *cells])
    return rows


def _fact_rows(fits: Iterable[Estimates], spelling: dict[str, str]) -> list[Row]:
    """Return the rows beneath the coefficients, such as the number of observations.

    They come in the order of the fit that has the most of them.
    """
    renamed = {f"First-stage F, {old}": f"First-stage F, {new}" for old, new in spelling.items()}
    facts_by_fit = [
        {renamed.get(name, name): value for name, value in fit._column_facts().items()}
        for fit in fits
    ]
    order = dict.fromkeys(chain(*sorted(facts_by_fit, key=len, reverse=True)))
    return [[name, *(facts.get(name, "") for facts in facts_by_fit)] for name in order]


def _warnings(named: dict[str, Estimates]) -> list[str]:
    """Return each distinct warning once, after the headings of the fits that have it."""
    headings: dict[str, list[str]] = {}
    for name, fit in named.items():
        for warning in fit.warnings:
            headings.setdefault(warning, []).append(name)
    return [f"{', '.join(names)}: {warning}" for warning, names in headings.items()]


def _one_spelling(asked: list[str], fitted: list[list[str]]) -> dict[str, str]:
    """Map the spellings of a product, such as d:t and t:d, to the one asked for or the first.

    If one fit has both spellings, they are different columns, and each keeps its name.
    """

    def factors(term: str) -> tuple[str, ...]:
        return tuple(sorted(str(term).split(":")))

    counts = [Counter(map(factors, set(terms))) for terms in [asked, *fitted]]
    colliding = {key for counter in counts for key, count in counter.items() if count > 1}
    terms = [term for term in chain(asked, *fitted) if factors(term) not in colliding]
    first_spelling = {factors(term): term for term in reversed(terms)}
    return {term: first_spelling[factors(term)] for term in terms}


def _named(fits: Iterable[Estimates] | Mapping[str, Estimates]) -> dict[str, Estimates]:
    """Return the fits by the headings of their columns, which by default are (1), (2) and so on."""
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    else:
        listed = fits if isinstance(fits, Iterable) else []
        named = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    if not named or not all(isinstance(fit, Estimates) for fit in named.values()):
        raise InputError("compare takes a list of results, such as [tsls(...), liml(...)].")
    return named
