"""Variances, tests and confidence sets, computed from the sums that the engine gives.

Start with `variance`, which is the paper's Proposition 2.
"""
