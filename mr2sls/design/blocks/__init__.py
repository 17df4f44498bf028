"""Compute sums over the rows.

A `partition` cuts its sample into blocks, and each `block` gives its cross-products. Those of
dummies are `cross_tabs`.
"""
