"""Degrees-of-freedom factors, which multiply a variance and divide a test statistic.

Below, n counts the observations, G the clusters, k the coefficients, and a the degrees of freedom
of the absorbed effects.
"""

from mr2sls.engine.identification import System


def is_small_sample(system: System) -> bool:
    """Return whether Stata's factor applies. By default it does with clusters, as in the paper."""
    model = system.design.model
    return bool(model.clusters) if model.small_sample is None else model.small_sample


def variance_factor(system: System, leave_out: bool = False) -> float:
    """Return the factor for both variances. A leave-out estimator needs none for the effects."""
    if is_small_sample(system):
        return stata_factor(system, len(system.regressors))
    return 1.0 if leave_out else absorbed_factor(system)


def first_stage_factor(system: System, coefficients: int | None = None) -> float:
    """Return the factor for a regression, by default on all of Z. It is Stata's if the fit's is."""
    if is_small_sample(system):
        return stata_factor(system, coefficients or len(system.covariates) + system.n_instruments)
    return absorbed_factor(system)


def printed_f_factor(system: System, coefficients: int | None = None) -> float:
    """Return what turns the paper's first-stage F into Stata's, if Stata's factor applies."""
    return first_stage_factor(system, coefficients) / absorbed_factor(system)


def stata_factor(system: System, coefficients: int) -> float:
    """Return G/(G − 1) × (n − 1)/(n − k − a). Without clusters, G is n."""
    nobs = system.design.nobs
    groups = min(system.design.n_clusters.values(), default=nobs)
    return groups / (groups - 1) * (nobs - 1) / (nobs - coefficients - system.absorbed_dof)


def absorbed_factor(system: System) -> float:
    """Return n/(n − a) without clusters, and 1 with them.

    Absorbed effects shrink the residuals, by a share that does not vanish in a short panel.
    """
    nobs = system.design.nobs
    return 1.0 if system.design.model.clusters else nobs / (nobs - system.absorbed_dof)
