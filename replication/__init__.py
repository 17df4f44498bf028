"""The replication of Lee (2018): its studies, their data, the report and the run.

`load_samples` gives the analysis samples. The estimators are in `mr2sls`, whose public names this
package gives too. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import mr2sls
from mr2sls import __version__ as __version__
from replication import old_modules as old_modules

if TYPE_CHECKING:
    from mr2sls import *  # noqa: F403
    from replication.samples import load_samples

__all__ = [*mr2sls.__all__, "load_samples"]


def __getattr__(name: str) -> Any:
    if name == "load_samples":  # pandas loads on first use, so that --help answers at once
        return import_module("replication.samples").load_samples
    if name in mr2sls.__all__:
        return getattr(mr2sls, name)
    raise AttributeError(f"module 'replication' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
