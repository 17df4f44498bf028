"""Several fits side by side, as a journal prints them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from replication.errors import InputError, listing
from replication.iv.results.estimates import Estimates
from replication.iv.results.printing import Grid, Printable, Row, significant

_LEGEND = (
    "Standard errors: multiple-LATEs-robust (MR) in parentheses, conventional (C) in brackets."
)
_SHAPES = {"estimate": "{}", "std_error": "({})", "conventional_std_error": "[{}]"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    _table: pd.DataFrame
    _header: list[Row]
    _panels: list[list[Row]]
    _remarks: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The rows of each fit's `summary().to_frame()`, after a column `model`."""
        return self._table.copy()

    def _grid(self) -> Grid:
        return Grid("", self._header, self._panels, {}, self._remarks)


def compare(
    fits: Iterable[Estimates] | Mapping[str, Estimates],
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
) -> Comparison:
    """A table of several fits, with MR and C under each estimate.

    Args:
        fits: A list of results, or a dict of them by the headings of their columns.
        terms: The coefficients to show, in order, or a dict of their labels. By default, all.
    """
    named = _named(fits)
    asked = [] if terms is None else [terms] if isinstance(terms, str) else list(terms)
    spelling = _one_spelling(asked, [list(fit.params.index) for fit in named.values()])
    tables = {
        name: fit.summary().to_frame().set_index("term").rename(spelling)
        for name, fit in named.items()
    }
    known = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    chosen = known if terms is None else asked
    if absent := [term for term in chosen if term not in known]:
        raise InputError(f"No fit has the term {listing(absent)}. They have {listing(known, 12)}.")

    def row(term: str, column: str) -> Row:
        label = str(terms[term]) if isinstance(terms, Mapping) else term
        cells = [
            _SHAPES[column].format(significant(table.at[term, column]))
            if term in table.index
            else ""
            for table in tables.values()
        ]
        return [label if column == "estimate" else "", *cells]

    renamed = {f"First-stage F, {old}": f"First-stage F, {new}" for old, new in spelling.items()}
    facts = [
        {renamed.get(name, name): value for name, value in fit._column_facts().items()}
        for fit in named.values()
    ]
    order = dict.fromkeys(name for own in sorted(facts, key=len, reverse=True) for name in own)
    warned: dict[str, list[str]] = {}
    for name, fit in named.items():
        for warning in fit.warnings:
            warned.setdefault(warning, []).append(name)
    whole = pd.concat(tables, names=["model"]).reset_index()
    return Comparison(
        whole[whole["term"].isin(chosen)].reset_index(drop=True),
        [
            ["", *named],
            ["Estimator", *(fit.method for fit in named.values())],
            ["Outcome", *(fit.outcome for fit in named.values())],
        ],
        [
            [row(term, column) for term in chosen for column in _SHAPES],
            [[name, *(own.get(name, "") for own in facts)] for name in order],
        ],
        (_LEGEND, *(f"{', '.join(names)}: {warning}" for warning, names in warned.items())),
    )


def _one_spelling(asked: list[str], fitted: list[list[str]]) -> dict[str, str]:
    """One name for a product such as d:t and t:d: the one that was asked for, or else the first.

    Names that stand side by side in one fit are different terms, whatever their colons.
    """

    def factors(term: str) -> tuple[str, ...]:
        return tuple(sorted(str(term).split(":")))

    counts = [Counter(map(factors, set(terms))) for terms in [asked, *fitted]]
    distinct = {key for own in counts for key, count in own.items() if count > 1}
    first: dict[tuple[str, ...], str] = {}
    return {
        term: first.setdefault(factors(term), term)
        for term in chain(asked, *fitted)
        if factors(term) not in distinct
    }


def _named(fits: Iterable[Estimates] | Mapping[str, Estimates]) -> dict[str, Estimates]:
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    else:
        listed = fits if isinstance(fits, Iterable) else []
        named = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    if not named or not all(isinstance(fit, Estimates) for fit in named.values()):
        raise InputError("compare takes a list of results, such as [tsls(...), liml(...)].")
    return named
