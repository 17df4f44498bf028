"""The public names that need NumPy and pandas. `mr2sls` imports this when one is first used."""

# ruff: noqa: F401

from mr2sls.estimators.bootstrap import bootstrap
from mr2sls.estimators.efficient_gmm import efficient_gmm
from mr2sls.estimators.from_linearmodels import from_linearmodels
from mr2sls.estimators.gmm import gmm
from mr2sls.estimators.liml import liml
from mr2sls.estimators.propensity_iv import propensity_iv
from mr2sls.estimators.tsls import tsls
from mr2sls.estimators.ujive import ujive
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.results.bootstrap_result import BootstrapResult
from mr2sls.results.comparison import Comparison, compare
from mr2sls.results.display.summary import Summary
from mr2sls.results.estimates import Estimates
from mr2sls.results.iv_result import IVResult
from mr2sls.results.jackknife_result import JackknifeResult
from mr2sls.results.late_result import LATEResult
from mr2sls.results.tsls_result import TSLSResult
from mr2sls.results.ujive_result import UJIVEResult

# A pickle names each class by its module. With the public one, the code is free to move.
for kind in [thing for thing in globals().values() if isinstance(thing, type)]:
    kind.__module__ = "mr2sls"
