"""Decide which columns the design has.

`columns` names them and gives each a role. `coding` and `full_rank` turn a term into columns,
`widths` counts them beforehand, and `basis` writes them compactly.
"""
