"""Let the other estimators describe and refuse the arguments that they share with `tsls`."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from mr2sls.errors import InputError
from mr2sls.estimators.tsls import tsls

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def like_tsls(
    **refused: str,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Complete an estimator's docstring with what `tsls` says of the arguments that it leaves out.

    `refused` has the reason for each option of `tsls` that the estimator lacks. Passing one then
    raises `InputError`, and not a bare `TypeError`. A value of None or False is ignored.
    """

    def decorate(estimator: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        @wraps(estimator)
        def checked(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
            for name in [name for name in options if name in refused]:
                value = options.pop(name)
                if value is not None and value is not False:
                    raise InputError(f"{estimator.__name__} cannot take {name}: {refused[name]}.")
            return estimator(*arguments, **options)

        if docstring := inspect.getdoc(estimator):  # python -OO leaves none
            own = _arguments(docstring)
            described = _arguments(inspect.getdoc(tsls) or "") | own
            whole = "".join(described[name] for name in inspect.signature(estimator).parameters)
            checked.__doc__ = docstring.replace("".join(own.values()), whole)
        return checked

    return decorate


def _arguments(docstring: str) -> dict[str, str]:
    """Return the lines that describe each argument, by its name."""
    entries = re.finditer(r"^    ([a-z_]+): .*\n(?:        .*\n)*", docstring, re.MULTILINE)
    return {entry[1]: entry[0] for entry in entries}
