"""Instrumental-variables estimation. It knows nothing of the paper's studies."""

# ruff: noqa: F401
# `replication.__all__` lists these names, and imports this file when one is first used.

import sys

from replication.iv.estimators.efficient import efficient_gmm
from replication.iv.estimators.from_linearmodels import from_linearmodels
from replication.iv.estimators.k_class import liml
from replication.iv.estimators.percentile_t import BootstrapResult, bootstrap
from replication.iv.estimators.propensity import propensity_iv
from replication.iv.estimators.two_stage import tsls
from replication.iv.estimators.ujive import ujive
from replication.iv.estimators.weighted_gmm import gmm
from replication.iv.inference.diagnostics import ChiSquaredTest
from replication.iv.results import Estimates, TSLSResult
from replication.iv.results.comparison import Comparison, compare
from replication.iv.results.instrumented import IVResult
from replication.iv.results.jackknife import UJIVEResult
from replication.iv.results.summary import Summary

# Pickles of release 1.0.0 look for their classes in these modules.
for _module in ("diagnostics", "percentile_t", "summary"):
    sys.modules[f"{__name__}.{_module}"] = sys.modules[__name__]
