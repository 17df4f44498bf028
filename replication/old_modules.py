"""Stand in for the modules that pickles of releases 1.0.0 to 1.2.0 name, and which have gone."""

import sys
from pkgutil import resolve_name
from typing import Any

import mr2sls

NAMES = """errors iv iv.diagnostics iv.percentile_t iv.summary iv.results iv.estimators iv.inference
    iv.estimators.percentile_t iv.inference.diagnostics iv.inference.quadratic_forms
    iv.results.bootstrap_result iv.results.comparison iv.results.estimates iv.results.instrumented
    iv.results.iv_result iv.results.jackknife iv.results.jackknife_result iv.results.printing
    iv.results.summary iv.results.ujive_result"""
#: Those pickles also hold these two classes, which are not public.
_INTERNAL = {
    "JackknifeSummary": "mr2sls:Summary",
    "Starred": "mr2sls.results.display.printing:Starred",
}

sys.modules.update({f"replication.{name}": sys.modules[__name__] for name in NAMES.split()})


def __getattr__(name: str) -> Any:
    if name in mr2sls.__all__ or name in _INTERNAL:
        return resolve_name(_INTERNAL.get(name, f"mr2sls:{name}"))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
