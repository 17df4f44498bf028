"""The results that users hold, and their summaries, warnings, tables and plots.

`from_fit` turns an estimator's `Fit` into a result, and `fit_warnings` decides what it warns of.
"""
