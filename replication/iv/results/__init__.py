"""The results that users hold, and their summaries, warnings, tables and plots.

`from_fit` turns an estimator's `Fit` into a result, and `fit_warnings` decides what it warns of.
"""

# Pickles of release 1.0.0 look for these two here.
from replication.iv.results.estimates import Estimates
from replication.iv.results.iv_result import TSLSResult

__all__ = ["Estimates", "TSLSResult"]
