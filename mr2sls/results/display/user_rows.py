"""Add the user's own rows to a table of several fits, and replace or remove its default rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mr2sls.errors import EstimationWarning, InputError, listing
from mr2sls.results.display.printing import Row, intervals
from mr2sls.results.remarks.issuing import issue


class DefaultRow(NamedTuple):
    """A row that the table has unless the user says otherwise."""

    row: Row
    #: The other names that it answers to, such as "Effective F" for "Effective F, Schooling".
    aliases: frozenset[str] = frozenset()

    def is_named(self, label: object) -> bool:
        return label == self.row[0] or label in self.aliases


def with_user_rows(
    header: list[DefaultRow],
    facts: list[DefaultRow],
    rows: object,
    headings: Sequence[str],
    number: Callable[[float], str],
) -> tuple[list[Row], list[Row]]:
    """Return the rows above and below the coefficients. New rows come first among those below."""
    if not isinstance(rows, Mapping | None):
        raise InputError("rows must be a dict, such as {'Region effects': ['No', 'Yes']}.")
    defaults = [*header, *facts]
    kept: dict[int, Row] = {at: default.row for at, default in enumerate(defaults)}
    added, replaced = [], {}
    for label, given in (rows or {}).items():
        places = [at for at, default in enumerate(defaults) if default.is_named(label)]
        kept = {at: row for at, row in kept.items() if at not in places}
        if given is not None:
            row = [str(label), *(_text(cell, number) for cell in _cells(label, given, headings))]
            if places and places[0] not in replaced:
                replaced[places[0]] = row
            else:
                added.append(row)
        elif not places:
            names = listing((default.row[0] for default in defaults), 12)
            raise InputError(f"The table has no row {label!r} to remove. It has {names}.")
    shown = sorted((kept | replaced).items())
    above = [row for at, row in shown if at < len(header)]
    return above, added + [row for at, row in shown if at >= len(header)]


def _cells(label: object, given: Any, headings: Sequence[str]) -> list[object]:
    """Return a cell for each column. A Series is placed by its labels, if they are the headings."""
    is_series = isinstance(given, pd.Series)
    names = [str(name).removesuffix(".0") for name in given.index] if is_series else []
    wanted = [heading.removesuffix(".0") for heading in headings]
    if len({*names}) == len(names) > 0 and ({*names} >= {*wanted} or {*names} <= {*wanted}):
        by_name = dict(zip(names, given, strict=True))
        return [by_name.get(heading) for heading in wanted]
    is_list = pd.api.types.is_list_like(given, allow_sets=False)
    if (
        not is_list
        or isinstance(given, Mapping | pd.DataFrame)
        or (len(cells := list(given)) != len(headings))
    ):
        raise InputError(
            f"The row {label!r} needs a list with one cell for each fit, which is {len(headings)} "
            "in all. Use None for an empty cell."
        )
    if is_series and (given.index.name is not None or names != list(map(str, range(len(names))))):
        message = (
            f"The row {label!r} is labelled {listing(names)}, but the columns are "
            f"{listing(headings)}."
        )
        remedy = "Use the headings as its labels, or pass a list in the order of the columns."
        if any(name in wanted and name != own for name, own in zip(names, wanted, strict=True)):
            raise InputError(f"{message} {remedy}")
        message += f" Its cells were placed in their own order. {remedy}"
        issue([EstimationWarning(message, code="placed_by_position")])
    return cells


def _text(cell: object, number: Callable[[float], str]) -> str:
    if isinstance(cell, list) and all(isinstance(p, tuple) and len(p) == 2 for p in cell):
        return intervals(cell, number) or "empty"  # a confidence set
    if pd.isna(cell) is True:
        return ""
    return number(float(cell)) if isinstance(cell, float | np.floating) else str(cell)
