"""Issue the warnings that a finished result holds."""

import inspect
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol, TypeVar, cast

from mr2sls.errors import EstimationWarning, WarningCode


class _HasWarnings(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def warning_codes(self) -> tuple[str, ...]: ...


Result = TypeVar("Result", bound=_HasWarnings)


def issue_warnings(result: Result, start: int = 0) -> Result:
    """Issue the result's warnings from this position on, and return the result."""
    coded = zip(result.warnings[start:], result.warning_codes[start:], strict=True)
    issue(EstimationWarning(text, code=cast(WarningCode, code)) for text, code in coded)
    return result


def issue(found: Iterable[EstimationWarning | None]) -> None:
    """Issue these warnings as coming from the user's own line. None is no warning."""
    package = f"{Path(__file__).parents[2]}{os.sep}"
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for warning in filter(None, found):
        warnings.warn(warning, stacklevel=level)
