"""Turn a formula and its options into a `Model`, and evaluate the code in its terms.

`options.parse_model` is the entry point. `parse` splits the formula at ~ and at the bracket,
`terms` expands each side into terms, and `factors` reads the Python code in each factor of a term.
When that code runs on data, `evaluate` gives it the meaning that it has in Stata and R.
"""
