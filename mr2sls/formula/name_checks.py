"""Check a formula against all the data's column names, which can show what the user meant."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from mr2sls.errors import EstimationWarning, InputError
from mr2sls.files.names import count_matches
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Model, term_name
from mr2sls.formula.syntax import QUOTED
from mr2sls.formula.syntax_hints import PREFIXES

_RANGE = re.compile(r"(?<![\w.])([^\W\d][\w.]*?)(\d+)\s*([-:])\s*\1(\d+)(?![\w.(])")


def check_against_columns(model: Model, names: Iterable[object], any_case: bool = False) -> Model:
    """Return the model as these column names show it to be meant, with any new warnings.

    A file's columns are found in `any_case`, and a frame's only as they are spelt.
    """
    columns = dict.fromkeys(name for name in names if isinstance(name, str))

    def resolved(option: str, labels: tuple[Expression, ...]) -> tuple[Expression, ...]:
        return tuple(_resolve_label(option, label, columns, any_case) for label in labels)

    clusters, absorbed = resolved("cluster", model.clusters), resolved("absorb", model.absorbed)
    model = replace(model, clusters=clusters, absorbed=absorbed)
    return model.with_warnings(*_check_spellings(model, columns))


def _resolve_label(
    option: str, label: Expression, columns: dict[str, None], any_case: bool
) -> Expression:
    """Resolve a name in cluster or absorb: a^b is one column if the data have that very name.

    Other programs' spellings, such as a#b, are refused with the spelling that works.
    """

    def is_column(name: str) -> bool:
        return name in columns or (any_case and count_matches([name], columns)[0] > 0)

    text = label.text
    if is_column(text):
        return Expression.column(text, categorical=True)
    if all(map(is_column, label.variables)):
        return label
    # Stata's and R's ways to combine columns, to mark them as categories, and to list them.
    combined = re.sub(r"\s*[#:*^]+\s*", "^", re.sub(r"\bi\.|\bC\((.*?)\)", r"\1", text))
    spelt = re.split(r"[+,\s]+", combined.strip())
    parts = {part for each in spelt for part in each.split("^")}
    if parts == set(label.variables) or count_matches(parts, columns)[0] < len(parts):
        return label
    raise InputError(
        f"There is no column {text!r} in the data. {option} takes names of columns, with ^ "
        "between the names that you want to combine, so pass "
        f"{spelt if len(spelt) > 1 else spelt[0]!r}."
    )


def _check_spellings(model: Model, columns: dict[str, None]) -> list[EstimationWarning]:
    """Refuse or warn of Stata's prefixes, hyphens in names, and ranges such as x1-x5."""
    parts = (model.formula, model.auxiliary_text, model.subset.text if model.subset else "")
    text = QUOTED.sub(" ", " ; ".join(parts))
    if (
        not re.search(r"\w-\w", text)
        and not _RANGE.search(text)
        and "." not in "".join(model.variables)
    ):
        return []  # which saves a look at every column of a wide file
    absent = _absent_variables(model, columns)
    for name in absent:
        if hint := _stata_prefix_hint(name):
            raise InputError(f"There is no column {name!r} in the data. {hint}")
    ranges = (_range_warning(model, match, columns) for match in _RANGE.finditer(text))
    return [*_hyphen_warnings(text, columns, absent), *dict.fromkeys(filter(None, ranges))]


def _absent_variables(model: Model, columns: dict[str, None]) -> list[str]:
    known = {name.casefold() for name in columns}
    return [name for name in model.variables if known and name.casefold() not in known]


def _stata_prefix_hint(name: str) -> str | None:
    """Return how to write a name such as i.year here, or None if it has no such prefix."""
    found = ((re.fullmatch(pattern, name), remedy) for pattern, remedy in PREFIXES.items())
    return next((match.expand(remedy) for match, remedy in found if match), None)


def _hyphen_warnings(
    text: str, columns: Iterable[str], absent: list[str]
) -> Iterator[EstimationWarning]:
    """Warn if a-b was read as a minus sign although a column has that name."""
    for name in columns:
        if "-" not in name or not re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", text):
            continue
        remedy = f"For the column {name!r}, write it in backticks: `{name}`."
        if lacking := [part for part in name.split("-") if part in absent]:
            raise InputError(f"There is no column {lacking[0]!r} in the data. {remedy}")
        yield EstimationWarning(
            f"The hyphen in {name} was read as a minus sign. If you mean that, put spaces around "
            f"it. {remedy}",
            code="hyphen_as_minus",
        )


def _range_warning(
    model: Model, match: re.Match[str], columns: dict[str, None]
) -> EstimationWarning | None:
    """Warn if x1:x5 or x1-x5 was probably meant as a range, because the data have x2."""
    stem, low, symbol, high = match.groups()
    first, last, second = stem + low, stem + high, f"{stem}{int(low) + 1:0{len(low)}}"
    if int(high) - int(low) < 2 or second not in columns:
        return None
    terms = model.covariates + model.endogenous + model.instruments + model.auxiliary
    names = set(map(term_name, terms))
    if symbol == ":":  # beside one of its own factors, it is an ordinary interaction
        doubtful = f"{first}:{last}" in names and not names & {first, last}
        fitted = f"their product. Write I({first} * {last}) if you mean that"
    else:  # a minus sign that removed nothing has its own warning
        doubtful = first in names and last not in {*model.variables, *model.not_removed}
        fitted = f"{first} without {last}"
    if not doubtful:
        return None
    return EstimationWarning(
        f"{match[0]} is not a range of variables, and was fitted as {fitted}. To use the whole "
        f"range, name each variable: {first} + {second} + ... + {last}.",
        code="no_range",
    )
