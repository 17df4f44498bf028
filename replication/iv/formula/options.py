"""The options that estimators share, listed once."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, TypedDict, TypeVar, Unpack, cast

from replication.errors import InputError
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model
from replication.iv.formula.parse import parse_formula

Names = str | Sequence[str] | None
Function = TypeVar("Function", bound=Callable[..., Any])


class KeywordOptions(TypedDict, total=False):
    """All but `cluster`, which `tsls` also takes by position. Its docstring describes them."""

    weights: str | None
    absorb: Names
    small_sample: bool | None
    progress: bool | None


class Options(KeywordOptions, total=False):
    cluster: Names


_KINDS = {"cluster": Names} | KeywordOptions.__annotations__


def estimator(**refused: str) -> Callable[[Function], Function]:
    """Spell out `**options` in a function's signature, and refuse those named, for that reason."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in _KINDS.items()
            if name not in signature.parameters and name not in refused
        ]

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            for name, value in options.items():
                if name in refused and value is not None:
                    raise InputError(f"{function.__name__} cannot take {name}: {refused[name]}.")
                if name not in _KINDS and name not in signature.parameters:
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument {name!r}"
                    )
            return function(*arguments, **options)

        vars(checked)["__signature__"] = signature.replace(parameters=[*own, *shared])
        return cast(Function, checked)

    return decorate


def parse_model(formula: str, **options: Unpack[Options]) -> Model:
    model = parse_formula(formula)
    clusters, weights = _labels("cluster", options.get("cluster")), options.get("weights")
    if len(clusters) > 2:
        raise InputError(f"cluster takes one or two variables, not {len(clusters)}. Remove some.")
    if weights is not None and not isinstance(weights, str):
        raise InputError("weights takes the name of a column. Add the weights to the data first.")
    if (small_sample := options.get("small_sample")) not in (None, True, False):
        raise InputError(f"small_sample is {small_sample!r}. Pass True, False or None.")
    return replace(
        model,
        weights=None if weights is None else Expression.column(weights),
        clusters=clusters,
        absorbed=_labels("absorb", options.get("absorb")),
        small_sample=small_sample,
        progress=options.get("progress"),
    )


def _labels(option: str, names: Names) -> tuple[Expression, ...]:
    listed = () if names is None else [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(
            f"{option} takes the name of a column, or a list of names. Add the values to the "
            "data first."
        )
    return tuple(Expression.column(name, categorical=True) for name in dict.fromkeys(listed))
