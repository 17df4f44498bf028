"""Issue the warnings that a finished result holds."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Protocol, TypeVar, cast

from mr2sls.errors import EstimationWarning, WarningCode


class _HasWarnings(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def warning_codes(self) -> tuple[str, ...]: ...


Result = TypeVar("Result", bound=_HasWarnings)


def issue_warnings(result: Result) -> Result:
    """Issue the result's warnings as coming from the user's own line, and return the result."""
    package = f"{Path(__file__).parent.parent}{os.sep}"
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message, code in zip(result.warnings, result.warning_codes, strict=True):
        warnings.warn(EstimationWarning(message, code=cast(WarningCode, code)), stacklevel=level)
    return result
