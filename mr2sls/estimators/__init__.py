"""The estimators. Each has a file, with its public function and its estimating equation.

To add one, follow `tsls`: parse the options, build and identify the design, solve in the
coordinates of R, describe the `Moments`, and hand a `Fit` to `results.from_fit`. CONTRIBUTING.md
lists the places that must name it.
"""
