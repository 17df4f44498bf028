"""The result of the jackknife, with its summary and what it says of deletions that lose a term."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mr2sls.errors import EstimationWarning, InputError, listing
from mr2sls.inference.jackknife import Jackknife
from mr2sls.results.display.summary import Summary, heading
from mr2sls.results.estimates import Estimates, Fact, checked_level, maketables_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The jackknife cures what these warnings of the fit describe, so its summary leaves them out.
_CURED = {
    "few_clusters",
    "large_bandwidth",
    "many_regressors",
    "meaningless_error",
    "negative_variance",
    "time_spacing",  # blocks of periods depend on the order of the periods alone
    "zero_variance",
}
#: These facts about a fit describe its MR and conventional standard errors, and not the jackknife.
_OF_OTHER_ERRORS = {"Small-sample factor", "HAC", "C assumes"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JackknifeResult:
    """Standard errors from deleting each cluster or row in turn, and refitting both stages.

    ``TSLSResult.jackknife`` returns it. Tests and confidence intervals use the adjusted standard
    errors and Student's t. If a deletion leaves a coefficient without an estimate, its standard
    error is NaN. You can print the result, pickle it, or pass it to ``compare``.

    Attributes:
        params: The 2SLS estimates on the whole sample, as a Series by term.
        std_errors: Their adjusted jackknife standard errors.
        df: The degrees of freedom of each, which may not be a whole number.
        cov: The covariance matrix of the plain jackknife, without the adjustment.
        leave_out: A data frame of the estimates without each cluster, block of periods or row. With
            two-way clusters, its index has the cluster variable and then the cluster.
        notes: Sentences about deletions that lose a covariate or an instrument.
        warnings: The text of each ``EstimationWarning`` that the jackknife gave.
        warning_codes: The code of each of those warnings.
    """

    params: pd.Series
    std_errors: pd.Series
    df: pd.Series
    cov: pd.DataFrame
    leave_out: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    warning_codes: tuple[str, ...]
    _fit: Estimates

    @property
    def pvalues(self) -> pd.Series:
        """Each coefficient's two-sided p-value, for the hypothesis that it is zero."""
        return (2 * special.stdtr(self.df, -(self.params / self.std_errors).abs())).rename(
            "p_value"
        )

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Compute a confidence interval for each coefficient.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            A data frame with a row for each term, and the columns `lower` and `upper`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.jackknife().conf_int().loc["educ"].round(3).to_dict()
            {'lower': 0.202, 'upper': 0.353}
        """
        margin = special.stdtrit(self.df, (1 + checked_level(level)) / 2) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def summary(
        self, level: float = 0.95, *, terms: Sequence[str] | Mapping[str, str] | None = None
    ) -> Summary:
        """Tabulate the coefficients with the jackknife's standard errors, and MR beside them.

        Args:
            level: The confidence level, between 0 and 1.
            terms: The names of the coefficients to show, in order, or a dict from those names to
                their labels. By default, the summary shows all.

        Returns:
            A `Summary`. Its frame has the columns `term`, `estimate`, `std_error`, `mr_std_error`,
            `df`, `statistic` (t), `p_value`, `conf_lower` and `conf_upper`.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> print(str(fit.jackknife().summary()).splitlines()[0])
            2SLS, jackknife: lwage ~ exper + black + [educ ~ nearc2 + nearc4]
        """
        fit = self._fit
        table = pd.DataFrame(
            {
                "estimate": self.params,
                "std_error": self.std_errors,
                "mr_std_error": fit.std_errors,
                "df": self.df,
                "statistic": self.params / self.std_errors,
                "p_value": self.pvalues,
            }
        ).join(self.conf_int(level).add_prefix("conf_"))
        remarks = (*fit.notes, *self.notes, *(f"Warning: {warning}" for warning in self._warnings))
        facts = {"Deleted in turn": f"each {_deleted_part(fit)}"} | fit._facts_at(level)
        facts.pop("Small-sample factor", None)  # it applies to MR alone
        title = heading(self._method, fit.formula)
        return Summary(title, table, level, facts, remarks)._of_terms(terms)

    def plot(self, term: str, ax: "Axes | None" = None) -> "Axes":
        """Plot a coefficient's estimate without each cluster or row.

        The plot names the three deletions that change the estimate most.

        Args:
            term: The name of the coefficient.
            ax: The matplotlib axes to draw on. By default, a new figure is made.

        Returns:
            The axes.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.jackknife().plot("educ").get_ylabel()
            'Estimated coefficient of educ'
        """
        from mr2sls.results.display.plot import plot_leave_out

        if not isinstance(term, str) or term not in self.params.index:
            raise InputError(
                f"plot takes the name of a coefficient, not {term!r}. This model has "
                f"{listing(self.params.index, 12)}."
            )
        names = _Names(self._fit, self.leave_out.index)
        estimates = self.leave_out[term]
        return plot_leave_out(estimates, self.params[term], _deleted_part(self._fit), names, ax)

    @property
    def _method(self) -> str:
        return f"{self._fit.method}, jackknife"

    @property
    def _warnings(self) -> tuple[str, ...]:
        """The fit's warnings that still hold, and then the jackknife's own."""
        coded = zip(self._fit.warnings, self._fit.warning_codes, strict=True)
        return (*(text for text, code in coded if code not in _CURED), *self.warnings)

    def _column_facts(self) -> dict[Fact, str]:
        """Return the rows beneath the coefficients in `compare`."""
        facts = self._fit._column_facts()
        facts = {name: value for name, value in facts.items() if name not in _OF_OTHER_ERRORS}
        return facts | {"Jackknife deletes": f"each {_deleted_part(self._fit)}"}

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
        return self._fit.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self._fit.__maketables_fixef_string__

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return self._fit.__maketables_default_stat_keys__

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return getattr(self._fit, "__maketables_stat_labels__", {})

    def __maketables_stat__(self, key: str) -> object:
        if key == "se_type":
            return f"Jackknife, by: {'+'.join(self._fit.n_clusters) or _deleted_part(self._fit)}"
        return self._fit.__maketables_stat__(key)


def to_jackknife_result(fit: Estimates, found: Jackknife) -> JackknifeResult:
    """Label the jackknife of this fit, and word its notes and warnings."""
    terms, names = fit.params.index, _Names(fit, found.labels)
    warnings = list(_warnings(fit, found, names))
    leave_out = found.deletions.shifts + fit.params.to_numpy()
    return JackknifeResult(
        params=fit.params.copy(),
        std_errors=pd.Series(np.sqrt(found.variances), terms, name="std_error"),
        df=pd.Series(found.df, terms, name="df"),
        cov=pd.DataFrame(found.plain, terms, terms),
        leave_out=pd.DataFrame(leave_out, found.labels, terms, copy=False),
        notes=tuple(_notes(fit, found, names)),
        warnings=tuple(map(str, warnings)),
        warning_codes=tuple(warning.code for warning in warnings),
        _fit=fit,
    )


@dataclass(frozen=True)
class _Names:
    """Calling this gives the name of one deleted part, such as "state 6" or "row 412"."""

    fit: Estimates
    labels: pd.Index

    def __call__(self, position: int) -> str:
        (label,) = self.labels[[position]].tolist()
        if len(self.fit.n_clusters) == 2:
            return "{} {}".format(*label)
        return f"{self.labels.name if self.fit.n_clusters or self.fit.time else 'row'} {label}"

    def any_of(self, marked: np.ndarray, most: int = 4) -> str:
        """Name the marked parts as alternatives, and cut off a long list."""
        positions = np.flatnonzero(marked)
        names = list(map(self, positions[:most]))
        if len(positions) > most:
            names.append(f"any of {len(positions) - most:,} more")
        return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _deleted_part(fit: Estimates) -> str:
    if fit.time:
        return "block of periods"
    return "cluster" if fit.n_clusters else "observation" if fit.frequency else "row"


def _lost_terms(fit: Estimates, found: Jackknife, marked: np.ndarray) -> str:
    """List the coefficients that have no estimate after one of the marked deletions."""
    return listing(fit.params.index[np.isnan(found.deletions.shifts[marked]).any(axis=0)])


def _notes(fit: Estimates, found: Jackknife, names: _Names) -> Iterator[str]:
    shifts, lost_covariates, lost_instruments, loses_identification = found.deletions
    marked = (lost_covariates > 0) & ~loses_identification
    marked[marked] = np.isnan(shifts[marked]).any(axis=1)  # an absorbed level is not reported
    if marked.any():
        yield (
            f"Deleting {names.any_of(marked)} leaves a covariate without an estimate, so the "
            f"jackknife has no standard error for {_lost_terms(fit, found, marked)}. The other "
            "coefficients are not affected."
        )
    if (marked := (lost_instruments > 0) & ~loses_identification).any():
        yield (
            f"Deleting {names.any_of(marked)} loses an instrument, so that estimate uses the "
            "remaining ones."
        )


def _warnings(fit: Estimates, found: Jackknife, names: _Names) -> Iterator[EstimationWarning]:
    if (marked := found.deletions.loses_identification).any():
        yield EstimationWarning(
            f"Without {names.any_of(marked)}, the instruments do not identify "
            f"{_lost_terms(fit, found, marked)}, so the jackknife's standard error is NaN. The "
            f"estimate rests on one {_deleted_part(fit)} alone, and no standard error can measure "
            "its uncertainty. Use instruments that vary elsewhere too.",
            code="lost_identification",
        )
