"""The replication of Lee (2018): its studies, their data, the report and the run.

The estimators are in `mr2sls`, whose public names this package gives too. Every submodule is
internal.
"""

from typing import TYPE_CHECKING, Any

import mr2sls
from mr2sls import __version__ as __version__
from replication import old_modules as old_modules

if TYPE_CHECKING:
    from mr2sls import *  # noqa: F403

__all__ = [*mr2sls.__all__]


def __getattr__(name: str) -> Any:
    if name in mr2sls.__all__:
        return getattr(mr2sls, name)
    raise AttributeError(f"module 'replication' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
