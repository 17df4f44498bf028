"""Multiple-LATEs-robust standard errors for 2SLS (Lee 2018), and other IV estimators.

The names in `__all__` are the public interface. Every submodule is internal. A fit goes through the
folders in this order: `formula`, `files`, `design`, `engine`, `inference` and `results`. The
functions in `estimators` call them in turn.
"""

# ruff: noqa: F403, F405

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mr2sls.errors import EstimationWarning, InputError

if TYPE_CHECKING:
    from mr2sls.interface import *

__version__ = "1.3.0"
__all__ = [
    "BootstrapResult",
    "ChiSquaredTest",
    "Comparison",
    "Estimates",
    "EstimationWarning",
    "IVResult",
    "InputError",
    "JackknifeResult",
    "LATEResult",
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
        return getattr(import_module("mr2sls.interface"), name)
    raise AttributeError(f"module 'mr2sls' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
