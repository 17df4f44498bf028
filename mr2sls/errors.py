"""The errors and the warning that the package raises, and messages that several modules share."""

import difflib
import keyword
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal


class InputError(ValueError):
    """The error for a formula, data or an option that cannot be used.

    It is a ``ValueError``. Its message is one line that gives the cause and says what to do.
    """

    __module__ = "mr2sls"


class DamagedFileError(Exception):
    """A file's bytes break the rules of its format. Users get it as an `InputError`."""


@contextmanager
def signs_of_damage(*kinds: type[BaseException]) -> Iterator[None]:
    """Report these `kinds` of error as a damaged file. Put it around a parser's call alone."""
    try:
        yield
    except kinds as error:
        raise DamagedFileError(str(error) or type(error).__name__) from error


#: The kinds of warning. Users match these, so a code is never renamed. docs/warnings.md lists them.
WarningCode = Literal[
    # About a file
    "encoding_assumed",
    "decimal_mark_assumed",
    "list_of_choices",
    "missing_word_kept",
    "rows_left_out",
    "summary_row",
    "short_header",
    "padding_rows",
    # About the text of a formula
    "operator_precedence",
    "moved_to_covariates",
    "nothing_removed",
    "no_power",
    "no_ratio",
    "no_range",
    "hyphen_as_minus",
    # About values in the data
    "text_as_numbers",
    "never_equal",
    "always_true",
    "spelling_differs",
    "text_not_found",
    "alphabetical_order",
    "not_a_date",
    "month_first",
    "implicit_categorical",
    "undefined_term",
    "handled_in_part",
    # About the fit
    "weak_instruments",
    "perfect_first_stage",
    "too_many_moments",
    "many_regressors",
    "few_clusters",
    "time_spacing",
    "large_bandwidth",
    "meaningless_error",
    "zero_variance",
    "negative_variance",
    "empty_confidence_set",
    "few_instruments",
    "dummies_alone",
    "lost_identification",
    "failed_draws",
    "covariance_differs",
    "low_level",
    "placed_by_position",
]


class EstimationWarning(UserWarning):
    """The warning for a fit that succeeded but needs your attention.

    It is a ``UserWarning``. The fit is still returned, and it keeps the text of each warning in its
    ``warnings`` attribute.

    Attributes:
        code: The kind of warning, such as ``"weak_instruments"``. A code stays the same in later
            releases, but the wording of the message may change.
    """

    __module__ = "mr2sls"
    code: str = ""

    def __init__(self, *message: object, code: WarningCode | None = None) -> None:
        super().__init__(*message)
        self.code = code or ""

    # The same warning may come from many parts of the data, and is reported once.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EstimationWarning) and self.args == other.args

    def __hash__(self) -> int:
        return hash(str(self))


Warnings = tuple[EstimationWarning, ...]


def unknown_column(name: str, available: Iterable[object], where: str = "the data") -> InputError:
    """Return the error for an absent column, which suggests the nearest name."""
    names = [str(column) for column in available]
    folded = {column.casefold(): column for column in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    if _is_code(name.casefold(), nearest):
        remedy = "Only a column's name can stand here. Compute it as a column of the data first."
    elif nearest:
        match = folded[nearest[0]]
        remedy = f"Did you mean {match!r}?"
        if not match.isidentifier():
            remedy += f" In a formula, write it in backticks: `{match}`."
    else:
        remedy = f"The columns are {listing(names, 12)}."
    return InputError(f"There is no column {name!r} in {where}. {remedy}")


def _is_code(name: str, nearest: list[str]) -> bool:
    """Return whether a name is a calculation such as 1/n, which the nearest name is not."""
    symbols = set(re.findall(r"[+*/^(<>#\[]|(?<![^\W\d])-|-(?=\d)", name))
    spelt_alike = any(re.sub(r"\W", "_", name) == re.sub(r"\W", "_", each) for each in nearest)
    return bool(nearest) and not symbols <= set(nearest[0]) and not spelt_alike


def require_columns(
    variables: Iterable[str], columns: Iterable[object], where: str = "the data"
) -> None:
    """Raise an error unless each variable is the name of exactly one column."""
    available = list(columns)
    for name in variables:
        if name not in available:
            raise unknown_column(name, available, where)
        if available.count(name) > 1:
            raise InputError(f"Two columns of {where} are named {name!r}. Rename or drop one.")


def listing(names: Iterable[object], most: int = 6) -> str:
    """Return the names in quotes for a message, cut off after `most` of them."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return (", ".join(quoted[:most]) or "none") + more


def quote_name(name: str) -> str:
    """Return a column's name as code in a formula needs it, which may be in backticks."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
