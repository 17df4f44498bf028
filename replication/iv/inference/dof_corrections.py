"""Degrees-of-freedom factors, by which a variance is multiplied and a test statistic divided."""

from replication.iv.engine.identification import System


def is_small_sample(system: System) -> bool:
    """By default Stata's factor applies only with clusters, as in the paper."""
    model = system.design.model
    return bool(model.clusters) if model.small_sample is None else model.small_sample


def variance_factor(system: System, leave_out: bool = False) -> float:
    if is_small_sample(system):
        return stata_factor(system, len(system.regressors))
    return 1.0 if leave_out else absorbed_factor(system)


def stata_factor(system: System, coefficients: int) -> float:
    nobs = system.design.nobs
    groups = min(system.design.n_clusters.values(), default=nobs)
    return groups / (groups - 1) * (nobs - 1) / (nobs - coefficients - system.absorbed_dof)


def absorbed_factor(system: System) -> float:
    """Absorbed effects shrink the residuals, by a share that does not vanish in a short panel."""
    nobs = system.design.nobs
    return 1.0 if system.design.model.clusters else nobs / (nobs - system.absorbed_dof)
