"""Leave out a row or a cluster. Only UJIVE and the jackknife use this folder.

UJIVE has `projection` find the leverages, and `predictions` turn fitted values into leave-out ones,
with the `diagonal_blocks` of the projection if there are clusters.

The jackknife gathers rows in `cluster_stacks`, treats the fixed effects in `refitted_effects`, and
has `deletion` work on `stacked_matrices`. Where that loses its digits, `refits` takes over.
"""
