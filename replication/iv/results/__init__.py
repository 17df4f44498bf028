"""What a user holds: estimates, summaries, tables and plots."""

# Pickles of release 1.0.0 look for these two here.
from replication.iv.results.estimates import Estimates
from replication.iv.results.iv_result import TSLSResult

__all__ = ["Estimates", "TSLSResult"]
