"""Beyond the paper: a column of Table 1 with UJIVE, and with a set for weak instruments."""

import warnings

import pandas as pd

from mr2sls import TSLSResult, ujive
from mr2sls.errors import EstimationWarning, InputError
from replication.report.beyond import Refit, WeakSet


def refit(formula: str, sample: pd.DataFrame, tsls: TSLSResult) -> Refit | None:
    """None if UJIVE refuses the data, which must not stop the replication."""
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            fit = ujive(formula, sample)
            pieces = fit.weak_instrument_set()  # the report says which sets to doubt
    except InputError:
        return None
    return Refit(
        tsls=tsls.params["educ"],
        tsls_se_mr=tsls.std_errors["educ"],
        ujive=fit.params["educ"],
        ujive_se=fit.std_errors["educ"],
        ujive_se_c=fit.conventional_std_errors["educ"],
        set_lower=pieces[-1][0],
        set_upper=pieces[0][1],
    )


def weak_set(tsls: TSLSResult) -> WeakSet:
    pieces, (lower, upper) = tsls.weak_instrument_set(), tsls.conf_int().loc["educ"]
    return WeakSet(len(pieces), *pieces[0], *pieces[-1], mr_lower=lower, mr_upper=upper)
