"""The result that every estimator returns, or extends."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import InitVar, dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, Self, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from mr2sls.engine.identification import System
from mr2sls.errors import EstimationWarning, InputError, listing
from mr2sls.inference import confidence_sets, restrictions, wald_size
from mr2sls.inference.confidence_sets import AndersonRubin, Intervals
from mr2sls.inference.jackknife import Jackknife
from mr2sls.inference.quadratic_forms import ChiSquaredTest
from mr2sls.results.display.summary import Summary, heading
from mr2sls.results.remarks.fit_warnings import unreliable_wald
from mr2sls.results.remarks.issuing import issue

#: This is the label of a row in `compare`. If the row is about a term, it is paired with its name.
Fact = str | tuple[str, str]


class _NoRowsError(InputError, AttributeError):
    """A property needs the rows. As an AttributeError, it lets `inspect.getmembers` carry on."""


class Details(TypedDict):
    """What one more pass over the rows gives. It holds no rows, and is pickled with the result."""

    diagnostics: pd.DataFrame
    first_stages: dict[str, "Estimates"] | str  #: Text says why there are none.
    reduced_form: "Estimates | None"
    anderson_rubin: AndersonRubin | str  #: Text says why there is none.
    crowding: str | None  #: A warning's text, if that test rejects too often.


class AfterFit(Protocol):
    """Keeps the model's columns, so that residuals and diagnostics can be computed after the fit.

    `post_fit.PostFit` implements it.
    """

    @property
    def system(self) -> System:
        """The model in the coordinates of its decomposition."""

    @property
    def details_are_cheap(self) -> bool:
        """Whether the details are small enough to compute for a pickle without being asked."""

    def details(self) -> Details:
        """Make the pass."""

    def outcome_and_residuals(self) -> tuple[pd.Series, pd.Series]:
        """Return both for the rows that were used."""

    def used(self) -> np.ndarray:
        """Mark the rows of the user's frame that were used."""

    def effective_clusters(self, restrictions: np.ndarray) -> float:
        """Return those of a typical combination of these restrictions on the coefficients."""

    def jackknife(self) -> Jackknife:
        """Delete each cluster or row in turn, if the fit is 2SLS."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """Coefficients with multiple-LATEs-robust (MR) and conventional standard errors.

    Every estimator returns this class, or one that extends it. Tests and confidence intervals use
    MR and the normal distribution. Printing a result prints its summary.

    A result keeps the model's variables in memory, for the diagnostics and the residuals. You can
    pickle it, but a pickle holds no rows, so it has no residuals or fitted values.

    Attributes:
        method: The estimator's name, such as "2SLS".
        formula: The formula as you gave it.
        outcome: The name of the dependent variable.
        params: The coefficients, as a Series by term.
        cov: Their MR covariance matrix, as a data frame.
        conventional_cov: Their conventional covariance matrix.
        nobs: The number of observations that the fit used.
        n_clusters: A dict of the number of clusters in each cluster variable.
        weights: The name of the sampling weights, if any.
        absorbed: A dict of the number of levels in each absorbed fixed effect.
        small_sample: Whether the variances include Stata's small-sample factor.
        dropped_rows: The number of rows that the fit did not use. ``notes`` gives the reasons.
        dropped_instruments: The names of the instruments that were dropped as collinear.
        dropped_covariates: The names of the covariates that were dropped as collinear.
        notes: Sentences about the fit, which the summary prints.
        warnings: The text of each ``EstimationWarning`` that the fit gave.
        warning_codes: The code of each of those warnings, such as "weak_instruments". It is empty
            in a pickle from release 1.1.0 or earlier.
        subset: The condition that chose the rows, if any.
        frequency: The name of the frequency weights, if any.
        time: The name of the column of periods, if the standard errors allow for autocorrelation.
        bandwidth: The Bartlett kernel's number of lags plus one, if there is a ``time``.
        homoskedastic: Whether the conventional standard errors and the tests assume
            homoskedasticity.
        effective_clusters: The number of clusters of equal influence that each coefficient depends
            on, as a Series. Without clusters, it counts rows. With ``time``, it is about the number
            of periods divided by the bandwidth. It is NaN for the covariates of a very large model,
            and ``None`` in a pickle from release 1.1.0 or earlier.
    """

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
    warning_codes: tuple[str, ...] = ()
    effective_clusters: pd.Series | None = None
    _measures: dict[str, str] | None = None  #: The summary's lines for what warnings may cite.
    #: What each categorical factor's coefficients are measured against, such as "base 1990".
    _references: dict[str, str] | None = None
    #: Not a field, so that `dataclasses.asdict` gives the results and does not copy the data.
    _rows: InitVar[AfterFit | None] = None

    def __post_init__(self, _rows: AfterFit | None) -> None:
        vars(self)["_rows"] = _rows

    @property
    def std_errors(self) -> pd.Series:
        """The multiple-LATEs-robust standard errors, by term."""
        return _root_of_diagonal(self.cov).rename("std_error")

    @property
    def conventional_std_errors(self) -> pd.Series:
        """The usual robust or clustered standard errors, as in Stata, by term."""
        return _root_of_diagonal(self.conventional_cov).rename("conventional_std_error")

    @property
    def tstats(self) -> pd.Series:
        """Each coefficient divided by its MR standard error."""
        return (self.params / self.std_errors).rename("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """Each coefficient's two-sided p-value from MR, for the hypothesis that it is zero."""
        return two_sided_pvalue(self.tstats).rename("p_value")

    @property
    def used(self) -> np.ndarray:
        """A boolean array that marks, by position, the rows of the data that the fit used.

        It has an entry for every row of the data frame, whatever the index is. So
        ``data.loc[fit.used, "e"] = fit.residuals().to_numpy()`` fills the right rows even if the
        index has repeated labels. For a file, it has an entry for every row that was read, which
        leaves out titles and empty rows. Like ``residuals``, it needs the data in memory.
        """
        try:
            return self._after_fit().used()
        except InputError as error:
            raise _NoRowsError(*error.args) from None

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Compute a confidence interval for each coefficient, from its MR standard error.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            A data frame with a row for each term, and the columns `lower` and `upper`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.conf_int().loc["educ"].round(3).to_dict()
            {'lower': 0.202, 'upper': 0.353}
        """
        return self._table(level)[["conf_lower", "conf_upper"]].set_axis(["lower", "upper"], axis=1)

    def summary(
        self, level: float = 0.95, *, terms: Sequence[str] | Mapping[str, str] | None = None
    ) -> Summary:
        """Tabulate the coefficients with both standard errors, and the facts about the fit.

        The heading shortens a very long formula. The attribute ``formula`` keeps all of it.

        Args:
            level: The confidence level, between 0 and 1.
            terms: The names of the coefficients to show, in order, or a dict from those names to
                their labels. By default, the summary shows all.

        Returns:
            A `Summary`, which prints as text and converts to LaTeX, HTML or a data frame.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> print(str(fit.summary()).splitlines()[0])
            2SLS: lwage ~ exper + black + [educ ~ nearc2 + nearc4]
        """
        table = self._table(level)
        remarks = (*self.notes, *(f"Warning: {warning}" for warning in self.warnings))
        title, facts = heading(self.method, self.formula), self._facts_at(level)
        return Summary(title, table, level, facts, remarks, self.homoskedastic)._of_terms(terms)

    def wald_test(self, hypothesis: str) -> ChiSquaredTest:
        """Test linear restrictions on the coefficients jointly, with the MR covariance.

        It warns if the restrictions are so many for the clusters or rows that a 5% test would
        reject a true hypothesis in over 15% of samples.

        Args:
            hypothesis: Equations separated by commas, such as ``"a = b, c = 0"``. Write each name
                as the summary prints it. Redundant restrictions are dropped.

        Returns:
            A `ChiSquaredTest`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> test = fit.wald_test("educ = 0.1, black = 0")
            >>> print(f"{test.stat:.2f} on {test.df} degrees of freedom")
            102.65 on 2 degrees of freedom
        """
        clusters = min(self.n_clusters.values(), default=np.inf)
        names, beta = list(self.params.index), self.params.to_numpy()
        test = restrictions.wald_test(hypothesis, names, beta, self.cov.to_numpy(), clusters)
        if not test.reason:
            tested = restrictions.equations(hypothesis, names)[:, :-1]
            word = "periods" if self.time else "clusters" if self.n_clusters else "rows"
            effective = self._effective_clusters_of(tested, test.df)
            issue([unreliable_wald("This test", test.df, effective, word, "restrictions")])
        return test

    def linear_combination(self, expression: str, level: float = 0.95) -> pd.Series:
        """Estimate a sum of multiples of the coefficients, as Stata's lincom does.

        Args:
            expression: The sum, such as ``"a + 2*b"``.
            level: The confidence level, between 0 and 1.

        Returns:
            A Series with `estimate`, `std_error` and the other columns of `Summary.to_frame`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> college = fit.linear_combination("4 * educ")
            >>> college[["estimate", "std_error"]].round(3).to_dict()
            {'estimate': 1.11, 'std_error': 0.153}
        """
        (form, *sides), *others = restrictions.linear_forms(expression, list(self.params.index))
        if sides or others or not form[:-1].any():
            raise InputError(
                f"{expression!r} is not one sum of coefficients. Write it as 'a + b', or use "
                "wald_test."
            )
        used = form[:-1] != 0  # another coefficient may be NaN
        weights = pd.DataFrame([form[:-1][used]], [expression], self.params.index[used])
        cov, conventional = (
            weights @ c.loc[used, used] @ weights.T for c in (self.cov, self.conventional_cov)
        )
        estimate = weights @ self.params[used] + form[-1]
        return _coefficient_table(estimate, cov, conventional, level).iloc[0]

    def diagnostics(self) -> pd.DataFrame:
        """Compute the statistics that Stata's ivreg2 prints. The first call reads the data.

        Returns:
            A data frame with the columns `statistic`, `term`, `value`, `df` and `p_value`. The term
            is empty for a statistic of the whole model. The frame's ``attrs["notes"]`` says why any
            value is NaN. With thousands of dummy instruments, most of the tests are left out.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> values = fit.diagnostics().set_index("statistic")["value"]
            >>> print(round(values["effective_f"], 2))
            27.45
        """
        return self._details["diagnostics"].copy()

    def first_stage(self, name: str | None = None) -> "Estimates":
        """Fit OLS of an endogenous regressor on the covariates and the instruments.

        Args:
            name: The endogenous regressor. You can leave it out if there is only one.

        Returns:
            An `Estimates` object for the same rows and options. It always includes Stata's
            small-sample factor.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> print(round(fit.first_stage().params["nearc4"], 3))
            0.509
        """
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
        """Fit OLS of the outcome on the covariates and the instruments.

        Returns:
            An `Estimates` object for the same rows and options. It always includes Stata's
            small-sample factor.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> print(round(fit.reduced_form().params["nearc4"], 3))
            0.128
        """
        self._first_stages("reduced form")
        if (fit := self._details["reduced_form"]) is None:
            raise InputError(
                "This is OLS, which has no reduced form. Add [endogenous ~ instruments] to "
                "the formula."
            )
        return fit

    def anderson_rubin_set(self, level: float = 0.95) -> Intervals:
        """Compute the Anderson-Rubin confidence set, for a model with one endogenous regressor.

        The set is valid with weak instruments, but only if they all identify the same effect.
        ``TSLSResult.weak_instrument_set`` does not assume that.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            A list of (lower, upper) pairs, whose ends may be infinite. If the list is empty, a
            warning says what that means.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> [(round(lower, 3), round(upper, 3)) for lower, upper in fit.anderson_rubin_set()]
            [(0.215, 0.387)]
        """
        level, test = checked_level(level), self._details["anderson_rubin"]
        if isinstance(test, str):
            raise InputError(f"There is no Anderson-Rubin set: {test}.")
        if not (accepted := confidence_sets.anderson_rubin_set(test, level)):
            message = (
                "The Anderson-Rubin set is empty: no single coefficient agrees with all the "
                "instruments. Differing LATEs (local average treatment effects) can cause that, "
                "even when every instrument is valid. The weak_instrument_set() of tsls() allows "
                "for them."
            )
            issue([EstimationWarning(message, code="empty_confidence_set")])
        if text := self._details["crowding"]:
            issue([EstimationWarning(text, code="too_many_moments")])
        return accepted

    def residuals(self) -> pd.Series:
        """Compute the outcome minus the fitted values. The data must be in memory.

        Returns:
            A Series of the unweighted residuals, with the index of the rows that the fit used. To
            add it to your data, see `used`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.residuals().head(3).round(3).tolist()
            [0.941, 0.246, -0.179]
        """
        return self._after_fit().outcome_and_residuals()[1].rename("residual")

    def fitted_values(self) -> pd.Series:
        """Compute the regressors times their coefficients, plus any absorbed fixed effects.

        Returns:
            A Series of the fitted values, with the index of the rows that the fit used. The data
            must be in memory.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.fitted_values().head(3).round(3).tolist()
            [5.365, 5.93, 6.76]
        """
        outcome, residuals = self._after_fit().outcome_and_residuals()
        return (outcome - residuals.to_numpy()).rename("fitted_value")

    def _effective_clusters_of(self, tested: np.ndarray, count: int) -> float:
        """Return the effective clusters of a typical combination of `count` restrictions.

        Those of the coefficients are a guide. If they leave a doubt, the rows in memory settle it.
        """
        most = min(self.n_clusters.values(), default=self.nobs)
        known = self.params * np.nan if self.effective_clusters is None else self.effective_clusters
        used = known[tested.any(axis=0)]
        guide = 1 / np.mean(1 / used.fillna(most / (self.bandwidth or 1)))
        rate = wald_size.rejection_rate(count, wald_size.NORMAL_SHARE * guide)
        if len(used) > 1 and rate > wald_size.MOST_REJECTIONS:
            with suppress(InputError):
                return self._after_fit().effective_clusters(tested)
        are_rows = not (self.n_clusters or self.time)
        return float(min(guide, wald_size.NORMAL_SHARE * most) if are_rows and count > 1 else guide)

    def _table(self, level: float) -> pd.DataFrame:
        """Return the summary's columns at full precision."""
        return _coefficient_table(self.params, self.cov, self.conventional_cov, level)

    def _first_stages(self, wanted: str) -> dict[str, "Estimates"]:
        """Return the first stages, or raise an error that says why the `wanted` one is missing."""
        if isinstance(stages := self._details["first_stages"], str):
            raise InputError(f"The {wanted} is unavailable: {stages}. See diagnostics().")
        return stages

    @cached_property
    def _details(self) -> Details:
        return self._after_fit().details()

    def _after_fit(self) -> AfterFit:
        if (rows := vars(self).get("_rows")) is None:
            raise InputError(
                "This needs the rows of the data, which a pickled result does not hold. "
                "Fit the model again."
            )
        return rows

    def __copy__(self) -> Self:
        return self._copy_with(vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        rows = vars(self).get("_rows")
        return self._copy_with(deepcopy(vars(self), memo | {id(rows): rows}))

    def _copy_with(self, state: dict[str, Any]) -> Self:
        """Return a result with this state. Unlike a pickle, a copy keeps its link to the rows."""
        twin = object.__new__(type(self))
        vars(twin).update(state)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        if vars(self).get("_rows") and self._after_fit().details_are_cheap:
            with suppress(Exception):  # the estimates must be saved even if the data are gone
                _ = self._details
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def _facts(self) -> dict[str, str]:
        """Return the lines under the summary's table, such as the number of observations."""

        def with_counts(counts: dict[str, int]) -> str:
            return ", ".join(f"{name} ({count:,})" for name, count in counts.items())

        facts = {
            "Observations": f"{self.nobs:,}",
            "Clusters": with_counts(self.n_clusters),
            "HAC": f"Bartlett in {self.time}, bandwidth {self.bandwidth}" if self.time else "",
            "Subset": self.subset or "",
            "Weights": self.weights or "",
            "Frequency": self.frequency or "",
            "Absorbed": with_counts(self.absorbed),
            "Small-sample factor": "applied" if self.small_sample else "",
        }
        return {name: value for name, value in facts.items() if value}

    def _facts_at(self, level: float) -> dict[str, str]:
        """Return all the lines of a summary whose intervals have this confidence level."""
        return self._facts() | (self._measures or {})

    def _column_warnings(self) -> tuple[str, ...]:
        """Return the warnings that `compare` prints."""
        return self.warnings

    def _column_facts(self) -> dict[Fact, str]:
        """Return the rows beneath the coefficients in `compare`, where a cell must be short."""
        facts = Estimates._facts(self) | {"Absorbed": ", ".join(self.absorbed)}
        facts["HAC"] = f"{self.time} ({self.bandwidth})" if self.time else ""
        facts["C assumes"] = "homoskedasticity" if self.homoskedastic else ""
        shown: dict[Fact, str] = {name: value for name, value in facts.items() if value}
        return shown | self._strength_facts()

    def _strength_facts(self) -> dict[Fact, str]:
        """Return the rows in `compare` for the measure by which instruments are called weak."""
        lines = ((*label.partition(", "), value) for label, value in (self._measures or {}).items())
        return {("Effective F", term): f for name, _, term, f in lines if "ffective F" in name}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # These are the plug-in attributes of maketables, a package that typesets regression tables.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return maketables_columns(self.summary())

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
        # The user's coef_fmt may show either standard error, so this must be true of both.
        kind = f"by: {'+'.join(self.n_clusters)}" if self.n_clusters else "robust"
        kind = f"HAC({self.bandwidth})" if self.time else kind
        kind = "se robust, conv iid" if self.homoskedastic else kind
        return {"N": self.nobs, "se_type": kind}.get(key)


def maketables_columns(summary: Summary) -> pd.DataFrame:
    """Return a summary's table under the names that maketables uses."""
    names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
    names |= {"conf_lower": "ci95l", "conf_upper": "ci95u", "conventional_std_error": "conv"}
    return summary.to_frame().set_index("term").reindex(columns=list(names)).rename(columns=names)


def _coefficient_table(
    params: pd.Series, cov: pd.DataFrame, conventional: pd.DataFrame, level: float
) -> pd.DataFrame:
    """Return the summary's columns at full precision, with a row for each term."""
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
    """Return a confidence level as a float, or refuse one that is not between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    if level < 0.5:
        message = (
            f"level is the confidence level, so {level:g} gives a {100 * level:g}% interval. For a "
            f"{100 - 100 * level:g}% interval, pass {1 - level:g}."
        )
        issue([EstimationWarning(message, code="low_level")])
    return float(level)


def root_of_variances(variances: pd.Series) -> pd.Series:
    """Return the standard errors, with NaN for a negative variance."""
    return variances.where(variances >= 0) ** 0.5


def _root_of_diagonal(covariance: pd.DataFrame) -> pd.Series:
    return root_of_variances(pd.Series(np.diag(covariance), index=covariance.index))
