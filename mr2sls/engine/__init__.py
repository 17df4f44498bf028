"""The linear algebra that every estimator shares, computed from passes over blocks of rows.

`identification.identify` is the entry point. It has `decompose` find a QR decomposition of the
design, with any effects swept out by `absorb` and `schur`, and returns a `System`. An estimator
solves its equations in the small matrix R, and `moment_sums` then adds up its scores in one more
pass, by the rules of `dependence`. The same pass gives each coefficient's `leverage`.

The other modules serve designs with thousands of dummy instruments (`wide`, `sparse_span`), UJIVE
(`projection`, `leave_out`, `diagonal_blocks`) and the jackknife (`deletion`, `cluster_stacks`,
`refitted_effects`, `stacked_matrices`).
"""
