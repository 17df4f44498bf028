"""One file for each estimator: its estimating equation and its score."""
