"""Match the coefficients that a user asks a table to show with those that the fits have."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from mr2sls.errors import InputError, listing

#: A user gives the names of coefficients in the order to show them, or a dict of their labels.
Terms = Sequence[str] | Mapping[str, str] | None


class ChosenTerms(NamedTuple):
    """The rows of a table of coefficients."""

    labels: dict[str, str]  #: The label of each term to show, in order.
    spelling: dict[str, str]  #: For each fit's own name of a term, the name among the `labels`.


def choose_terms(terms: Terms, fitted: list[list[str]]) -> ChosenTerms:
    """Return the rows to show, given each fit's terms. With None, show them all."""
    names = {str(term) for term in chain(*fitted)}
    # formulaic spaces code in its own way, so I(x>0) is named I(x > 0).
    unspaced = {name.replace(" ", ""): name for name in sorted(names) if "(" in name}
    asked = {
        term if term in names else unspaced.get(str(term).replace(" ", ""), term): label
        for term, label in _as_labels(terms).items()
    }
    spelling = _one_spelling(list(asked), fitted)
    known = list(dict.fromkeys(spelling.get(term, term) for term in chain(*fitted)))
    if absent := [term for term in asked if term not in known]:
        choices = listing(known, 12)
        raise InputError(f"No fit has the term {listing(absent)}. Choose among {choices}.")
    return ChosenTerms({term: term for term in known} if terms is None else asked, spelling)


def shared_rows(labels: dict[str, str], fitted: Sequence[Collection[str]]) -> list[list[str]]:
    """Group the terms that have one label, unless a fit has two of them and so needs two rows."""
    groups: list[list[str]] = []
    by_label: dict[str, list[list[str]]] = {}
    for term, label in labels.items():
        for group in by_label.setdefault(label, []):
            if not any(term in own and any(other in own for other in group) for own in fitted):
                group.append(term)
                break
        else:
            groups.append([term])
            by_label[label].append(groups[-1])
    return groups


def _as_labels(terms: Terms) -> dict[str, str]:
    if isinstance(terms, Mapping):
        return {term: str(label) for term, label in terms.items()}
    names = [] if terms is None else [terms] if isinstance(terms, str) else terms
    listed: list[Any] = list(names) if pd.api.types.is_list_like(names) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(
            f"terms is {terms!r}. Give a list of the names of coefficients, or a dict from those "
            "names to their labels."
        )
    return {name: name for name in listed}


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
