"""Multiple-LATEs-robust 2SLS (Lee 2018). The code is in `replication`, whose names these are."""

from typing import TYPE_CHECKING

from replication import __version__ as __version__

if TYPE_CHECKING:
    from replication import *  # noqa: F403
else:
    import replication as _replication

    __all__ = _replication.__all__
    __dir__ = _replication.__dir__

    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(_replication, name)
        raise AttributeError(f"module 'mr2sls' has no attribute {name!r}")
