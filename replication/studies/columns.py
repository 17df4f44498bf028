"""Build a specification's dummies and products as plain columns, apart from our estimator.

The formulaic package builds them. The cross-check and the export both use them.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import linalg

#: A column is collinear with those before it if they leave less than this share of its norm.
_COLLINEAR = 1e-8


class Columns(NamedTuple):
    """A model's variables, without any collinear ones. For OLS, the last two have no columns."""

    outcome: pd.Series
    covariates: pd.DataFrame  #: The first is the intercept.
    endogenous: pd.DataFrame
    instruments: pd.DataFrame


def columns(formula: str, data: pd.DataFrame) -> Columns:
    """Return the columns of a formula whose bracket, if it has one, comes last."""
    match = re.fullmatch(r"(.+?) ~ (.+?)(?: \+ \[(.+) ~ (.+)\])?", formula)
    assert match, "the studies write the bracket last"
    outcome, covariates, endogenous, instruments = match.groups()
    data = data.astype(dict.fromkeys(data.select_dtypes(["number", "bool"]), float))

    def build(terms: str) -> pd.DataFrame:
        return pd.DataFrame(model_matrix(terms, data)).astype(float)

    w = build(covariates)
    if not endogenous:
        return Columns(data[outcome], _full_rank(w), w.iloc[:, :0], w.iloc[:, :0])
    z = build(f"{covariates} + {instruments}").drop(columns=w.columns)
    both = _full_rank(pd.concat([w, z], axis=1))
    is_covariate = both.columns.isin(w.columns)
    d = build(f"0 + {endogenous}")
    return Columns(data[outcome], both.loc[:, is_covariate], d, both.loc[:, ~is_covariate])


def _full_rank(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out each column that is collinear with those before it."""
    frame = frame.loc[:, frame.any()]
    r = linalg.qr(frame.to_numpy() / np.linalg.norm(frame, axis=0), mode="raw")[1]
    kept: list[int] = []
    for column in range(r.shape[1]):
        if abs(np.linalg.qr(r[:, [*kept, column]]).R[-1, -1]) > _COLLINEAR:
            kept.append(column)
    return frame.iloc[:, kept]
