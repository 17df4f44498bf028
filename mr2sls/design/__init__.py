"""Turn a `Model` and its data into a design matrix, which is served in blocks of rows.

`build.build_design` is the entry point, and calls the others in this order:

 1. `sources` opens the data, which may come in many *partitions*, such as Parquet batches.
 2. `sample` evaluates the factors, chooses the rows to keep, and finds each factor's levels.
 3. `layout` names the design's columns, and writes each in a compact basis.
 4. `blocks` cuts a partition's rows into blocks, on which the engine computes its sums.

A *pass* is one such computation over all the rows.
"""
