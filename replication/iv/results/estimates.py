"""What the estimators return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from replication.errors import InputError
from replication.iv.results.summary import Summary

if TYPE_CHECKING:
    pass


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
        margin = special.ndtri((1 + checked_level(level)) / 2) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def summary(self, level: float = 0.95) -> Summary:
        """Both standard errors side by side, the diagnostics, and what was dropped."""
        conventional = self.conventional_std_errors
        columns = [self.params, self.std_errors, conventional, self.tstats, self.pvalues]
        columns.append(two_sided_pvalue(self.params / conventional).rename("conventional_p_value"))
        table = pd.concat([*columns, self.conf_int(level).add_prefix("conf_")], axis=1)
        remarks = (*self.notes, *(f"Warning: {warning}" for warning in self.warnings))
        title = f"{self.method}: {self.formula}"
        return Summary(title, table, level, self._facts(), remarks, self.homoskedastic)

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


def two_sided_pvalue(statistic: Any) -> Any:
    return 2 * special.ndtr(-np.abs(statistic))


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    return level


def _root_of_diagonal(covariance: pd.DataFrame) -> pd.Series:
    variances = pd.Series(np.diag(covariance), index=covariance.index)
    return variances.where(variances >= 0) ** 0.5
