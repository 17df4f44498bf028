"""One script for each study: its files, its sample, its specifications and its cells.

`angrist_krueger` is Table 1, `angrist_evans` Table 2, `thornton` Table 3 and `simulation` Table 4.
They share `study` and `columns`. Table 1 also uses `group_means` and `many_instruments`, Table 3
uses `centred_j`, and Table 4 uses `subsamples` and `weighted_products`.
"""

NAMES = ("angrist_krueger", "angrist_evans", "thornton", "simulation")
DEFAULT_SEED = 2018
DEFAULT_REPLICATIONS = 10_000
