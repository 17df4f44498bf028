"""What 2SLS averages when LATEs differ, and a confidence set for that average.

`sums` makes the one pass. From it, `components` gives each instrument's estimate and weight, and
`estimand_set` gives the set. `steps` recodes a categorical instrument.
"""
