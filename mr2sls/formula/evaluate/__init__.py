"""Run the code in a term on data, with the meaning that it has in Stata and R.

`rewriting` makes the code call `operators`, which hands each comparison to `comparisons` and each
function or method to `calls`.
"""
