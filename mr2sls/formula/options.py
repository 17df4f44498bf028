"""Check the options that the estimators share, and join them to the formula in a `Model`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from numbers import Real
from typing import Any

from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.formula.factors import parse_condition
from mr2sls.formula.model import Model
from mr2sls.formula.parse import parse_formula

#: This is the name of one column, or a list of names.
Names = str | Sequence[str] | None


def parse_model(
    formula: str,
    *,
    cluster: Names = None,
    weights: str | None = None,
    absorb: Names = None,
    subset: str | None = None,
    frequency: str | None = None,
    time: str | None = None,
    bandwidth: int | None = None,
    homoskedastic: bool = False,
    keep_singletons: bool = False,
    small_sample: bool | None = None,
    progress: bool | None = None,
) -> Model:
    """Return the model that a formula and its options describe. `tsls` documents the options."""
    periods = _column("time", time)
    model = replace(
        parse_formula(formula),
        weights=_column("weights", weights),
        clusters=_grouping_variables("cluster", cluster),
        absorbed=_grouping_variables("absorb", absorb),
        subset=_condition(subset),
        frequency=_column("frequency", frequency),
        time=replace(periods, categorical=True) if periods else None,
        bandwidth=_bandwidth(bandwidth),
        homoskedastic=bool(_switch("homoskedastic", homoskedastic)),
        keep_singletons=bool(_switch("keep_singletons", keep_singletons)),
        small_sample=_switch("small_sample", small_sample),
        progress=progress,
    )
    _check_combination(model)
    _check_one_kind_of_variance(model)
    return model


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of an estimator's `arguments` that are options of `parse_model`."""
    return {name: value for name, value in arguments.items() if name in _OPTIONS}


_OPTIONS = list(signature(parse_model).parameters)[1:]


def _check_combination(model: Model) -> None:
    """Refuse too many cluster variables, and an option that lacks the one that it goes with."""
    if (ways := len(model.clusters)) > 2:
        raise InputError(f"cluster takes one or two variables, not {ways}. Remove some.")
    if model.keep_singletons and not model.absorbed:
        raise InputError(
            "keep_singletons applies to absorbed fixed effects only. Pass absorb too, or remove "
            "keep_singletons."
        )
    if model.time and not model.bandwidth:
        raise InputError("time needs a bandwidth. Set bandwidth to the number of lags plus one.")
    if model.bandwidth and not model.time:
        raise InputError(
            "bandwidth needs time. Set time to the name of the column that has the periods."
        )


def _check_one_kind_of_variance(model: Model) -> None:
    variance_options = {
        "cluster": model.clusters,
        "time": model.time,
        "homoskedastic": model.homoskedastic,
    }
    if len(given := [name for name, value in variance_options.items() if value]) > 1:
        raise InputError(
            f"{' and '.join(given)} assume different things about the error term. Pass only one "
            "of them."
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
        raise InputError(
            f"bandwidth is {value!r}. It must be a whole number of at least 1. Pass the number of "
            "lags plus one."
        )
    return int(float(value))


def _switch(option: str, value: Any) -> bool | None:
    """Return an option that must be True, False or None."""
    if not (value is None or (isinstance(value, Hashable) and value in (True, False))):
        raise InputError(f"{option} is {value!r}. Pass True, False or None.")
    return None if value is None else bool(value)


def _column(option: str, name: Any) -> Expression | None:
    if not isinstance(name, str | None):
        raise InputError(f"{option} takes the name of a column. Add the values to the data first.")
    return None if name is None else Expression.column(name)


def _grouping_variables(option: str, names: Names) -> tuple[Expression, ...]:
    """Return the variables that cluster or absorb names, each once."""
    if names is None:
        return ()
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
        raise InputError(
            f"{option} takes the name of a column, or a list of names. Add the values to the "
            "data first."
        )
    # state^year and year^state are one variable, as they have the same columns.
    by_columns = {frozenset(each.variables): each for each in map(_grouping_variable, listed)}
    return tuple(by_columns.values())


def _grouping_variable(text: str) -> Expression:
    """Return one such variable, which may be a combination of columns such as state^year."""
    names = tuple(dict.fromkeys(name.strip() for name in text.split("^")))
    if "^" in text and all(names):
        return Expression.crossing(text, names)
    return Expression.column(text, categorical=True)
