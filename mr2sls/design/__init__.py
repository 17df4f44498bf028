"""Turn a `Model` and its data into a design matrix, which is served in blocks of rows.

`build.build_design` is the entry point, and calls the other modules in this order:

 1. `sources` opens the data, which may come in many *partitions*, such as Parquet batches.
 2. `sample` evaluates the factors on one partition, and chooses the rows to keep.
 3. `sample_stats` adds up what must be known of all partitions, such as each factor's levels.
 4. `layout` names the design's columns, and writes each in a compact `basis`.
 5. `partition` cuts a partition's rows into `blocks`, on which the engine computes its sums.

A *pass* is one such computation over all the rows.
"""
