"""The options that estimators share, listed once."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import wraps
from numbers import Real
from typing import Any, TypedDict, TypeVar, Unpack, cast

from replication.errors import InputError
from replication.iv.formula.expressions import Expression
from replication.iv.formula.factors import parse_condition
from replication.iv.formula.model import Model
from replication.iv.formula.parse import parse_formula

Names = str | Sequence[str] | None
Function = TypeVar("Function", bound=Callable[..., Any])


class KeywordOptions(TypedDict, total=False):
    """All but `cluster`, which `tsls` also takes by position. Its docstring describes them."""

    weights: str | None
    absorb: Names
    subset: str | None
    frequency: str | None
    time: str | None
    bandwidth: int | None
    homoskedastic: bool
    keep_singletons: bool
    small_sample: bool | None
    progress: bool | None


class Options(KeywordOptions, total=False):
    cluster: Names


_KINDS = {"cluster": Names} | KeywordOptions.__annotations__
_DEFAULTS = {name: False if kind is bool else None for name, kind in _KINDS.items()}


def estimator(**refused: str) -> Callable[[Function], Function]:
    """Spell out `**options` in a function's signature, and refuse those named, for that reason."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS[name], annotation=kind
            )
            for name, kind in _KINDS.items()
            if name not in signature.parameters and name not in refused
        ]

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            for name, value in options.items():
                if name in refused and value is not None and value is not False:
                    raise InputError(f"{function.__name__} cannot take {name}: {refused[name]}.")
                if name not in _KINDS and name not in (parameter.name for parameter in own):
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument {name!r}"
                    )
            return function(*arguments, **options)

        vars(checked)["__signature__"] = signature.replace(parameters=[*own, *shared])
        return cast(Function, checked)

    return decorate


def parse_model(formula: str, **options: Unpack[Options]) -> Model:
    time = _column("time", options.get("time"))
    model = replace(
        parse_formula(formula),
        weights=_column("weights", options.get("weights")),
        clusters=_labels("cluster", options.get("cluster")),
        absorbed=_labels("absorb", options.get("absorb")),
        subset=_condition(options.get("subset")),
        frequency=_column("frequency", options.get("frequency")),
        time=time and replace(time, categorical=True),
        bandwidth=_bandwidth(options.get("bandwidth")),
        homoskedastic=bool(_switch("homoskedastic", options.get("homoskedastic"))),
        keep_singletons=bool(_switch("keep_singletons", options.get("keep_singletons"))),
        small_sample=_switch("small_sample", options.get("small_sample")),
        progress=options.get("progress"),
    )
    _check_combination(model)
    return model


def _check_combination(model: Model) -> None:
    if (ways := len(model.clusters)) > 2:
        raise InputError(f"cluster takes one or two variables, not {ways}. Remove some.")
    if model.keep_singletons and not model.absorbed:
        raise InputError("keep_singletons applies to absorbed effects. Pass absorb, or remove it.")
    if model.time and not model.bandwidth:
        raise InputError("time needs a bandwidth. Pass the number of lags plus one.")
    if model.bandwidth and not model.time:
        raise InputError("bandwidth needs time. Pass the name of the column that has the periods.")
    errors = {"cluster": model.clusters, "time": model.time, "homoskedastic": model.homoskedastic}
    if len(given := [name for name, value in errors.items() if value]) > 1:
        raise InputError(
            f"{' and '.join(given)} assume different things of the errors. Pass only one of them."
        )


def _condition(text: Any) -> Expression | None:
    if text is None:
        return None
    if not isinstance(text, str) or not text.strip():
        raise InputError("subset takes a condition as text, such as 'age > 25'.")
    return parse_condition(text)


def _bandwidth(value: Any) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or value < 1 or float(value) % 1:
        raise InputError(f"bandwidth is {value!r}. Give the number of lags plus one, at least 1.")
    return int(float(value))


def _switch(option: str, value: Any) -> bool | None:
    if not (value is None or (isinstance(value, Hashable) and value in (True, False))):
        raise InputError(f"{option} is {value!r}. Pass True, False or None.")
    return None if value is None else bool(value)


def _column(option: str, name: Any) -> Expression | None:
    if not isinstance(name, str | None):
        raise InputError(f"{option} takes the name of a column. Add the values to the data first.")
    return None if name is None else Expression.column(name)


def _labels(option: str, names: Names) -> tuple[Expression, ...]:
    listed = () if names is None else [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(
            f"{option} takes the name of a column, or a list of names. Add the values to the "
            "data first."
        )
    # state^year and year^state are one variable.
    return tuple({frozenset(e.variables): e for e in map(_label, listed)}.values())


def _label(text: str) -> Expression:
    names = tuple(dict.fromkeys(name.strip() for name in text.split("^")))
    if "^" in text and all(names):
        return Expression.crossing(text, names)
    return Expression.column(text, categorical=True)
