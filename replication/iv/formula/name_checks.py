"""What a formula may have meant, given all the data's column names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from replication.errors import InputError
from replication.files.names import count_matches
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model
from replication.iv.formula.syntax import QUOTED
from replication.iv.formula.syntax_hints import PREFIXES

_RANGE = re.compile(r"(?<![\w.])([^\W\d][\w.]*?)(\d+)\s*([-:])\s*\1(\d+)(?![\w.(])")


def check_against_columns(model: Model, names: Iterable[object], any_case: bool = False) -> Model:
    """The model as these columns show it to be meant, with cautions where that is in doubt.

    A file's columns are found in `any_case`, and a frame's only as they are spelt.
    """
    columns = dict.fromkeys(name for name in names if isinstance(name, str))

    def resolved(option: str, labels: tuple[Expression, ...]) -> tuple[Expression, ...]:
        return tuple(_label(option, label, columns, any_case) for label in labels)

    clusters, absorbed = resolved("cluster", model.clusters), resolved("absorb", model.absorbed)
    model = replace(model, clusters=clusters, absorbed=absorbed)
    return replace(model, cautions=(*model.cautions, *_cautions(model, columns)))


def _label(option: str, label: Expression, columns: dict[str, None], any_case: bool) -> Expression:
    """`a^b` is the column of that very name, where there is one."""
    text = label.text
    if text in columns or (any_case and count_matches([text], columns)[0]):
        return Expression.column(text, categorical=True)
    # Stata's and R's ways to combine columns, to mark them as categories, and to list them.
    combined = re.sub(r"\s*[#:*^]+\s*", "^", re.sub(r"\bi\.|\bC\((.*?)\)", r"\1", text))
    spelt = re.split(r"[+,\s]+", combined.strip())
    parts = {part for each in spelt for part in each.split("^")}
    if parts == set(label.variables) or count_matches(parts, columns)[0] < len(parts):
        return label
    raise InputError(
        f"There is no column {text!r} in the data. {option} takes names of columns, with ^ between "
        f"those to combine: pass {spelt if len(spelt) > 1 else spelt[0]!r}."
    )


def _cautions(model: Model, columns: dict[str, None]) -> list[str]:
    parts = (model.formula, model.auxiliary_text, model.subset.text if model.subset else "")
    text = QUOTED.sub(" ", " ; ".join(parts))
    prefixed = [name for name in model.variables if "." in name and _spelling(name)]
    if not (prefixed or re.search(r"\w-\w", text) or _RANGE.search(text)):
        return []
    known = {name.casefold() for name in columns}
    absent = [name for name in model.variables if columns and name.casefold() not in known]
    for name in prefixed:
        if name in absent:
            raise InputError(f"There is no column {name!r} in the data. {_spelling(name)}")
    return [*_hyphens(text, columns, absent), *dict.fromkeys(_ranges(model, text, columns))]


def _spelling(name: str) -> str | None:
    found = ((re.fullmatch(pattern, name), remedy) for pattern, remedy in PREFIXES.items())
    return next((match.expand(remedy) for match, remedy in found if match), None)


def _hyphens(text: str, columns: Iterable[str], absent: list[str]) -> Iterator[str]:
    for name in columns:
        if "-" not in name or not re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", text):
            continue
        remedy = f"For the column {name!r}, write it in backticks: `{name}`."
        if lacking := [part for part in name.split("-") if part in absent]:
            raise InputError(f"There is no column {lacking[0]!r} in the data. {remedy}")
        yield (
            f"The hyphen in {name} was read as a minus sign. If that is meant, put spaces around "
            f"it. {remedy}"
        )


def _ranges(model: Model, text: str, columns: dict[str, None]) -> Iterator[str]:
    terms = model.covariates + model.endogenous + model.instruments + model.auxiliary
    alone = {term[0].text for term in terms if len(term) == 1}
    for match in _RANGE.finditer(text):
        stem, low, symbol, high = match.groups()
        first, last, second = stem + low, stem + high, f"{stem}{int(low) + 1:0{len(low)}}"
        if int(high) - int(low) < 2 or second not in columns:
            continue
        if symbol == ":":  # beside one of its own factors, it is an ordinary interaction
            names = ([factor.text for factor in term] for term in terms)
            doubtful = [first, last] in names and not alone & {first, last}
            fitted = f"their product. Write I({first} * {last}) if that is meant"
        else:  # a minus sign that removed nothing has its caution already
            said = any(repr(last) in caution for caution in model.cautions)
            doubtful = first in alone and last not in model.variables and not said
            fitted = f"{first} without {last}"
        if doubtful:
            yield (
                f"{match[0]} is not a range of variables, and was fitted as {fitted}. For the "
                f"range, name each: {first} + {second} + ... + {last}."
            )
