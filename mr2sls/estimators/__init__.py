"""The estimators. Each file has one public function, with its estimating equation and its score.

To add one, follow `tsls`: parse the options, build and identify the design, solve in the
coordinates of R, describe the `Moments`, and hand a `Fit` to `results.from_fit`. CONTRIBUTING.md
lists the places that must name it.
"""
