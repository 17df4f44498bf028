"""Beyond the paper: a column of Table 1 with UJIVE, beside its 2SLS."""

import warnings

import pandas as pd

from mr2sls import TSLSResult, ujive
from mr2sls.errors import EstimationWarning, InputError
from replication.report.beyond import Refit


def refit(formula: str, sample: pd.DataFrame, tsls: TSLSResult) -> Refit | None:
    """None if UJIVE refuses the data, which must not stop the replication."""
    try:
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            fit = ujive(formula, sample)  # the report shows which sets are unbounded
    except InputError:
        return None
    pieces = fit.weak_instrument_set()
    return Refit(
        tsls=tsls.params["educ"],
        tsls_se_mr=tsls.std_errors["educ"],
        ujive=fit.params["educ"],
        ujive_se=fit.std_errors["educ"],
        ujive_se_c=fit.conventional_std_errors["educ"],
        set_lower=pieces[-1][0],
        set_upper=pieces[0][1],
    )
