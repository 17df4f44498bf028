"""The error and the warning that users may catch, and the wording that several places share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The formula, the data or an option cannot be used. The message names cause and remedy."""


class DamagedFileError(Exception):
    """A file's bytes break the rules of its format. Users get it as an `InputError`."""


@contextmanager
def signs_of_damage(*kinds: type[BaseException]) -> Iterator[None]:
    """Around a call of a parser that raises these `kinds` of error on bytes that it cannot read."""
    try:
        yield
    except kinds as error:
        raise DamagedFileError(str(error) or type(error).__name__) from error


class EstimationWarning(UserWarning):
    """The fit succeeded, but something about it calls for care."""


def unknown_column(name: str, available: Iterable[object], where: str = "the data") -> InputError:
    """The error for a column that is not there, with the nearest name that is."""
    names = [str(column) for column in available]
    folded = {column.casefold(): column for column in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    if nearest:
        match = folded[nearest[0]]
        remedy = f"Did you mean {match!r}?"
        if not match.isidentifier():
            remedy += f" In a formula, write it in backticks: `{match}`."
    else:
        remedy = f"The columns are {listing(names, 12)}."
    return InputError(f"There is no column {name!r} in {where}. {remedy}")


def require_columns(
    variables: Iterable[str], columns: Iterable[object], where: str = "the data"
) -> None:
    available = list(columns)
    for name in variables:
        if name not in available:
            raise unknown_column(name, available, where)
        if available.count(name) > 1:
            raise InputError(f"Two columns of {where} are named {name!r}. Rename or drop one.")


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quoted names for a message, cut off after `most` of them."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return (", ".join(quoted[:most]) or "none") + more
