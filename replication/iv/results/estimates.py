"""What the estimators return."""

import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import InitVar, dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, Self, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from replication.errors import EstimationWarning, InputError, listing
from replication.iv.inference import confidence_sets, restrictions
from replication.iv.inference.confidence_sets import AndersonRubin, Intervals
from replication.iv.inference.quadratic_forms import ChiSquaredTest
from replication.iv.results.summary import Summary


class Details(TypedDict):
    """What one more pass over the rows gives. It holds no row, and is pickled with the result."""

    diagnostics: pd.DataFrame
    first_stages: dict[str, "Estimates"] | str  #: or why there are none, and no reduced form
    reduced_form: "Estimates | None"
    anderson_rubin: AndersonRubin | str  #: or why there is none
    crowding: str | None  #: a warning, if that test has too many moments for its clusters


class Rows(Protocol):
    """A result's way back to its data."""

    @property
    def is_narrow(self) -> bool:
        """Whether the details are small enough to compute unasked, for a pickle."""

    def details(self) -> Details: ...

    def outcome_and_residuals(self) -> tuple[pd.Series, pd.Series]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """Coefficients with both variances. Tests and intervals use MR and the normal distribution."""

    method: str
    formula: str
    outcome: str
    params: pd.Series
    cov: pd.DataFrame
    conventional_cov: pd.DataFrame
    nobs: int
    n_clusters: dict[str, int]
    weights: str | None
    absorbed: dict[str, int]
    small_sample: bool
    dropped_rows: int
    dropped_instruments: tuple[str, ...]
    dropped_covariates: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    # A pickle holds the fields of its own release, so any later field needs a default.
    subset: str | None = None
    frequency: str | None = None
    time: str | None = None
    bandwidth: int | None = None
    homoskedastic: bool = False
    #: Not a field, so that `dataclasses.asdict` gives the results and does not copy the data.
    _rows: InitVar[Rows | None] = None

    def __post_init__(self, _rows: Rows | None) -> None:
        vars(self)["_rows"] = _rows

    @property
    def std_errors(self) -> pd.Series:
        """Multiple-LATEs-robust standard errors."""
        return _root_of_diagonal(self.cov).rename("std_error")

    @property
    def conventional_std_errors(self) -> pd.Series:
        """The usual heteroskedasticity- or cluster-robust standard errors, as in Stata."""
        return _root_of_diagonal(self.conventional_cov).rename("conventional_std_error")

    @property
    def tstats(self) -> pd.Series:
        return (self.params / self.std_errors).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        return two_sided_pvalue(self.tstats).rename("p_value")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, in the columns `lower` and `upper`."""
        table = _table(self.params, self.cov, self.conventional_cov, level)
        return table[["conf_lower", "conf_upper"]].set_axis(["lower", "upper"], axis=1)

    def summary(self, level: float = 0.95) -> Summary:
        """Both standard errors side by side, the diagnostics, and what was dropped."""
        table = _table(self.params, self.cov, self.conventional_cov, level)
        remarks = (*self.notes, *(f"Warning: {warning}" for warning in self.warnings))
        title = f"{self.method}: {self.formula}"
        return Summary(title, table, level, self._facts_at(level), remarks, self.homoskedastic)

    def wald_test(self, hypothesis: str) -> ChiSquaredTest:
        """The joint MR test of linear restrictions, such as ``"a = b, c = 0"``."""
        clusters = min(self.n_clusters.values(), default=np.inf)
        names, beta = list(self.params.index), self.params.to_numpy()
        return restrictions.wald_test(hypothesis, names, beta, self.cov.to_numpy(), clusters)

    def linear_combination(self, expression: str, level: float = 0.95) -> pd.Series:
        """A sum such as ``"a + 2*b"``, with the entries of a row of `summary().to_frame()`."""
        (form, *sides), *others = restrictions.linear_forms(expression, list(self.params.index))
        if sides or others or not form[:-1].any():
            raise InputError(
                f"{expression!r} is not one sum of coefficients. Write it as 'a + b', or use "
                "wald_test."
            )
        weights = pd.DataFrame([form[:-1]], [expression], self.params.index)
        cov, conventional = (weights @ c @ weights.T for c in (self.cov, self.conventional_cov))
        return _table(weights @ self.params + form[-1], cov, conventional, level).iloc[0]

    def diagnostics(self) -> pd.DataFrame:
        """The statistics that ivreg2 prints. `attrs["notes"]` says why any is NaN."""
        return self._details["diagnostics"].copy()

    def first_stage(self, name: str | None = None) -> "Estimates":
        """OLS of an endogenous regressor on the covariates and instruments, with Stata's factor."""
        stages = self._first_stages("first stage")
        if name is None and len(stages) == 1:
            (name,) = stages
        if not isinstance(name, str) or name not in stages:
            raise InputError(
                f"first_stage takes the name of an endogenous regressor, not {name!r}. This model "
                f"has {listing(stages, 12)}."
            )
        return stages[name]

    def reduced_form(self) -> "Estimates":
        """OLS of the outcome on the covariates and instruments, with Stata's factor."""
        self._first_stages("reduced form")
        if (fit := self._details["reduced_form"]) is None:
            raise InputError("This is OLS, which has no reduced form. Give the formula a bracket.")
        return fit

    def anderson_rubin_set(self, level: float = 0.95) -> Intervals:
        """The coefficients that Anderson and Rubin's χ² test accepts, as (lower, upper) pairs.

        It is valid with weak instruments, but only if they all identify one effect.
        """
        level, test = checked_level(level), self._details["anderson_rubin"]
        if isinstance(test, str):
            raise InputError(f"There is no Anderson-Rubin set: {test}.")
        if not (accepted := confidence_sets.anderson_rubin_set(test, level)):
            message = (
                "The Anderson-Rubin set is empty: no one coefficient fits all the instruments. "
                "Differing LATEs can cause that, even when every instrument is valid."
            )
            warnings.warn(message, EstimationWarning, stacklevel=2)
        if caution := self._details["crowding"]:
            warnings.warn(caution, EstimationWarning, stacklevel=2)
        return accepted

    def residuals(self) -> pd.Series:
        """The outcome less the fitted values, unweighted, on the index of the rows used."""
        return self._data().outcome_and_residuals()[1].rename("residual")

    def fitted_values(self) -> pd.Series:
        """The regressors times their coefficients, plus any absorbed effects."""
        outcome, residuals = self._data().outcome_and_residuals()
        return (outcome - residuals.to_numpy()).rename("fitted_value")

    def _first_stages(self, wanted: str) -> dict[str, "Estimates"]:
        if isinstance(stages := self._details["first_stages"], str):
            raise InputError(f"The {wanted} is unavailable: {stages}. See diagnostics().")
        return stages

    @cached_property
    def _details(self) -> Details:
        return self._data().details()

    def _data(self) -> Rows:
        if (rows := vars(self).get("_rows")) is None:
            raise InputError(
                "This needs the rows of the data, which a pickled result does not hold. "
                "Fit the model again."
            )
        return rows

    def __copy__(self) -> Self:
        return self._with(vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        rows = vars(self).get("_rows")
        return self._with(deepcopy(vars(self), memo | {id(rows): rows}))

    def _with(self, state: dict[str, Any]) -> Self:
        """Unlike a pickle, a copy keeps its way back to the rows."""
        twin = object.__new__(type(self))
        vars(twin).update(state)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        if vars(self).get("_rows") and self._data().is_narrow:
            with suppress(Exception):  # the estimates must be saved even if the data are gone
                _ = self._details
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def _facts(self) -> dict[str, str]:
        def counted(counts: dict[str, int]) -> str:
            return ", ".join(f"{name} ({count:,})" for name, count in counts.items())

        facts = {
            "Observations": f"{self.nobs:,}",
            "Clusters": counted(self.n_clusters),
            "HAC": f"Bartlett in {self.time}, bandwidth {self.bandwidth}" if self.time else "",
            "Subset": self.subset or "",
            "Weights": self.weights or "",
            "Frequency": self.frequency or "",
            "Absorbed": counted(self.absorbed),
            "Small-sample factor": "applied" if self.small_sample else "",
        }
        return {name: value for name, value in facts.items() if value}

    def _facts_at(self, level: float) -> dict[str, str]:
        """Those of a summary whose intervals have this level."""
        return self._facts()

    def _column_facts(self) -> dict[str, str]:
        """The rows beneath the coefficients in `compare`, where a cell must be short."""
        facts = Estimates._facts(self) | {"Absorbed": ", ".join(self.absorbed)}
        facts["HAC"] = f"{self.time} ({self.bandwidth})" if self.time else ""
        facts["C assumes"] = "homoskedasticity" if self.homoskedastic else ""
        return {name: value for name, value in facts.items() if value}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # The plug-in attributes of maketables.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
        names |= {"conf_lower": "ci95l", "conf_upper": "ci95u", "conventional_std_error": "conv"}
        return self.summary().to_frame().set_index("term")[list(names)].rename(columns=names)

    @property
    def __maketables_depvar__(self) -> str:
        return self.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.absorbed) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "se_type"]

    def __maketables_stat__(self, key: str) -> Any:
        by = f", by: {'+'.join(self.n_clusters)}" if self.n_clusters else ""
        by = f", HAC({self.bandwidth})" if self.time else by
        return {"N": self.nobs, "se_type": f"MR{by}"}.get(key)


def _table(
    params: pd.Series, cov: pd.DataFrame, conventional: pd.DataFrame, level: float
) -> pd.DataFrame:
    errors, others = _root_of_diagonal(cov), _root_of_diagonal(conventional)
    margin = special.ndtri((1 + checked_level(level)) / 2) * errors
    columns = {"estimate": params, "std_error": errors, "conventional_std_error": others}
    return pd.DataFrame(columns).assign(
        statistic=params / errors,
        p_value=two_sided_pvalue(params / errors),
        conventional_p_value=two_sided_pvalue(params / others),
        conf_lower=params - margin,
        conf_upper=params + margin,
    )


def two_sided_pvalue(statistic: Any) -> Any:
    return 2 * special.ndtr(-np.abs(statistic))


def checked_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    return float(level)


def _root_of_diagonal(covariance: pd.DataFrame) -> pd.Series:
    variances = pd.Series(np.diag(covariance), index=covariance.index)
    return variances.where(variances >= 0) ** 0.5
