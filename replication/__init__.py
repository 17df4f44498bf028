"""Multiple-LATEs-robust 2SLS (Lee 2018), and a replication of the paper.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from replication.errors import EstimationWarning, InputError

if TYPE_CHECKING:
    from replication.iv import (
        BootstrapResult,
        ChiSquaredTest,
        Comparison,
        Estimates,
        IVResult,
        JackknifeResult,
        Summary,
        TSLSResult,
        UJIVEResult,
        bootstrap,
        compare,
        efficient_gmm,
        from_linearmodels,
        gmm,
        liml,
        propensity_iv,
        tsls,
        ujive,
    )

__version__ = "1.2.0"
__all__ = [
    "BootstrapResult",
    "ChiSquaredTest",
    "Comparison",
    "Estimates",
    "EstimationWarning",
    "IVResult",
    "InputError",
    "JackknifeResult",
    "Summary",
    "TSLSResult",
    "UJIVEResult",
    "bootstrap",
    "compare",
    "efficient_gmm",
    "from_linearmodels",
    "gmm",
    "liml",
    "propensity_iv",
    "tsls",
    "ujive",
]


def __getattr__(name: str) -> Any:
    # NumPy and pandas load on first use, so that `mr2sls --help` answers at once.
    if name in __all__:
        return getattr(import_module("replication.iv"), name)
    raise AttributeError(f"module 'replication' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
