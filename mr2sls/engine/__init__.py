"""The linear algebra that every estimator shares, computed from passes over blocks of rows.

`identification.identify` is the entry point. It has `decompose` find a QR decomposition of the
design, with any effects swept out by `effects`, and returns a `System`. An estimator
solves its equations in the small matrix R, and `moment_sums` then adds up its scores in one more
pass, by the rules of `dependence`. The same pass gives each coefficient's `leverage`.

`wide` and `sparse_span` serve designs with thousands of dummy instruments.
"""
