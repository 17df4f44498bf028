"""Variances, tests and confidence sets, from the sums that the engine gives."""
