"""Run the code in a term on data, with the meaning that it has in Stata and R.

`operators` is the entry point, and hands each comparison to `comparisons`.
"""
