"""Decide which rows are used, and what their values and levels are.

`selection` evaluates the factors on one partition and chooses its rows. `sample_stats` adds up what
must be known of all the partitions, and `singletons` drops rows that are alone in a level.
"""
