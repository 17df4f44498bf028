"""Passes over blocks: the decomposition, absorbed effects, identification and sums of scores."""
