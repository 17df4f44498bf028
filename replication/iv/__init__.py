"""Instrumental-variables estimation. It knows nothing of the paper's studies.

A fit goes through the folders in this order: `formula`, `design`, `engine`, `inference` and
`results`. The functions in `estimators` call them in turn.
"""

# ruff: noqa: F401
# `replication.__all__` lists these names, and imports this file when one is first used.

import sys

from replication.iv.estimators.bootstrap import bootstrap
from replication.iv.estimators.efficient_gmm import efficient_gmm
from replication.iv.estimators.from_linearmodels import from_linearmodels
from replication.iv.estimators.gmm import gmm
from replication.iv.estimators.liml import liml
from replication.iv.estimators.propensity_iv import propensity_iv
from replication.iv.estimators.tsls import tsls
from replication.iv.estimators.ujive import ujive
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.results import Estimates, TSLSResult
from replication.iv.results.bootstrap_result import BootstrapResult
from replication.iv.results.comparison import Comparison, compare
from replication.iv.results.iv_result import IVResult
from replication.iv.results.jackknife_result import JackknifeResult
from replication.iv.results.summary import Summary
from replication.iv.results.ujive_result import UJIVEResult

# Pickles name the module that held each class when they were made. These modules have gone, so
# their names lead to this one, which has all the classes.
_OLD_MODULES = [
    *("diagnostics", "percentile_t", "summary"),  # release 1.0.0
    *("estimators.percentile_t", "inference.diagnostics"),  # release 1.1.0
    *("results.instrumented", "results.jackknife"),
]
sys.modules.update({f"{__name__}.{name}": sys.modules[__name__] for name in _OLD_MODULES})
