"""What the paper concludes in words, each with a verdict that is computed from this run."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from replication.report.cells import Cell, Key
from replication.report.contrasts import CRITICAL_T, percentage_gap
from replication.report.monte_carlo import Spread

Word = Literal[
    "holds",
    "holds where run",
    "holds within simulation error",
    "partly",
    "does not hold",
    "not run",
]
#: This is a verdict, and sentences with the figures that give it.
Judgement = tuple[Word, str]

#: Two standard errors are almost equal if they differ by less than this share.
_ALMOST_EQUAL = 0.02
#: A simulated difference is clear if it is more than this many of its standard errors.
_CLEAR = 2


class Claim(NamedTuple):
    exhibit: str
    text: str
    verdict: Word
    figures: str


@dataclass(frozen=True)
class _Run:
    cells: Mapping[Key, Cell]
    findings: Mapping[str, Any]

    def table(self, exhibit: str, published: bool = False) -> pd.DataFrame:
        """Return the numbers by panel and row, with a column for each statistic."""
        numbers = {
            key[1:]: float(cell.published) if published else cell.computed
            for key, cell in self.cells.items()
            if key.exhibit == exhibit and key.row != "sample"
        }
        return pd.Series(numbers, dtype=float).unstack()


def claims(cells: Iterable[Cell], findings: Mapping[str, Any]) -> list[Claim]:
    """Judge each claim. `cells` must have all of the paper's numbers, even those not run."""
    run = _Run({cell.key: cell for cell in cells}, findings)
    return [
        Claim(exhibit, text, *(judge(run) or ("not run", ""))) for exhibit, text, judge in _CLAIMS
    ]


def _c_is_below_mr(run: _Run) -> Judgement | None:
    table = run.table("table1")
    if not len(ratios := (table["se_mr"] / table["se_c"]).dropna()):
        return None
    verdict, count = _in_table1(ratios > 1, len(table))
    return verdict, f"{count} MR is {_range(ratios)} times C."


def _f_is_below_10(run: _Run) -> Judgement | None:
    table = run.table("table1")
    if not len(f := table["f"].dropna()):
        return None
    is_first = f.index.get_level_values(1) == "col0"
    verdict, count = _in_table1((f < 10) != is_first, len(table))
    return verdict, (
        f"{count} F is at least {f[is_first].min():.1f} in column (0), and at most "
        f"{f[~is_first].max():.1f} elsewhere."
    )


def _in_table1(as_claimed: Any, published: int) -> Judgement:
    verdict, count = _by_count(as_claimed), f"It is so in {_count(as_claimed)} specifications"
    if not (absent := published - len(as_claimed)):
        return verdict, f"{count}."
    return "holds where run" if verdict == "holds" else verdict, f"{count}; {absent} were not run."


def _second_quarter(run: _Run) -> Judgement | None:
    if "quarters" not in run.findings:
        return None
    quarters, without = run.findings["quarters"]
    parts = (quarters["weight"] * quarters["estimate"]).to_numpy()
    from_means = run.cells[Key("table1", "1940-49", "col0", "rho")].from_group_means
    return _by_count([parts[1] / parts.sum() > 0.5, without >= 0], partly=1), (
        f"Its own estimate is {quarters['estimate'].iloc[1]:.2f}, but its weight is "
        f"{quarters['weight'].iloc[1]:.3f}. The three quarters add {parts[0]:.3f}, {parts[1]:.3f} "
        f"and {parts[2]:.3f}. Without it, the estimate moves from {parts.sum():.3f} to "
        f"{without:.3f}.{' These figures come from group means.' * from_means}"
    )


def _table2(run: _Run) -> dict[str, pd.DataFrame]:
    """Return each estimator's numbers by outcome, or nothing if the table was not run."""
    table = run.table("table2").dropna(subset="rho")
    return {str(row): own.droplevel(1) for row, own in table.groupby(level=1)}


def _smaller_than_ols(run: _Run) -> Judgement | None:
    if not (rows := _table2(run)):
        return None
    ratios = (rows["both"]["rho"] / rows["ols"]["rho"]).abs()
    return _by_count(ratios < 1), f"In the four outcomes, 2SLS is {_range(ratios)} times OLS."


def _almost_equal(run: _Run) -> Judgement | None:
    if not (rows := _table2(run)):
        return None
    gaps = (rows["both"]["se_mr"] / rows["both"]["se_c"] - 1).abs()
    return _by_count(gaps < _ALMOST_EQUAL), f"They differ by at most {gaps.max():.2%}."


def _more_precise(run: _Run) -> Judgement | None:
    if not (rows := _table2(run)):
        return None
    ratios = rows["both"]["se_mr"] / np.minimum(rows["two_boys"]["se_c"], rows["two_girls"]["se_c"])
    return _by_count(ratios < 1), (
        f"In the four outcomes, MR is {_range(ratios)} times the standard error with the better "
        "single instrument."
    )


def _loses_significance(run: _Run) -> Judgement | None:
    row = run.table("table3").loc["number_of_condoms", "rho2"]
    if math.isnan(row["rho"]):
        return None
    c, mr, unclustered = (
        abs(row["rho"]) / row[s] for s in ("se_c_cluster", "se_mr_cluster", "se_mr")
    )
    at_10 = NormalDist().inv_cdf(0.95)
    weak = ""
    if (strength := run.findings.get("effective_f", [math.inf])[-1]) < 10:
        weak = f" Its instruments are weak (effective F {strength:.1f}), so neither t is reliable."
    negation = "not " if unclustered < at_10 else ""
    return _by_count([c > CRITICAL_T, mr < at_10], partly=1), (
        f"With clusters, t is {c:.2f} with C and {mr:.2f} with MR. Without clusters, it is "
        f"{unclustered:.2f} with MR, which is {negation}significant at 10%.{weak}"
    )


def _j_rejects(run: _Run) -> Judgement | None:
    if "table3_hansen" not in run.findings:
        return None
    p = run.table("table3")["j_p"].dropna()
    hansen, centred = np.sum(np.array(list(run.findings["table3_hansen"].values())) < 0.05, axis=0)
    return _by_count([*(p < 0.05), *(p < 0.01)], partly=1), (
        f"The paper’s J rejects at 5% for {_count(p < 0.05)} outcomes, and at 1% for "
        f"{sum(p < 0.01)}. The test is fragile: Hansen’s J rejects at 5% for {hansen}, and with "
        f"centred moments for {centred}."
    )


def _in_table4(run: _Run, margin: Callable[..., Any], share_of_mr: float) -> Judgement | None:
    """Judge a claim that the `margin` of the s.d., C and MR is positive in each row.

    The margin's sign turns where the s.d. equals a mix of C and MR, with this share of MR.
    """
    if "table4_draws" not in run.findings:
        return None
    lines = []
    for (_, size), draws in run.findings["table4_draws"].items():
        rho, c, mr = (draws[name] for name in ("rho", "se_c", "se_mr"))
        mix = (1 - share_of_mr) * c + share_of_mr * mr
        is_clear = abs(rho.std() - mix.mean()) > _CLEAR * (Spread(rho).influence - mix).sem()
        lines.append((size, margin(rho.std(), c.mean(), mr.mean()) > 0, is_clear))
    sizes, holds, clear = map(np.array, zip(*lines, strict=True))
    for_it, against = sum(holds & clear), sum(~holds & clear)
    paper = run.table("table4", published=True)
    in_paper = margin(paper["rho_sd"], paper["se_c_mean"], paper["se_mr_mean"]) > 0
    figures = f"It is so in {_count(holds)} rows here, and in {sum(in_paper)} of the paper’s."
    if holds.all():
        return "holds", figures
    where = " or ".join(f"{size:,}" for size in np.unique(sizes[~holds]))
    figures += (
        f" The exceptions here have n = {where}, and {against or 'none'} of them "
        f"{'are' if against > 1 else 'is'} beyond two simulation standard errors."
    )
    if against:
        return "partly" if for_it > against else "does not hold", figures
    return "holds within simulation error", figures


def _c_is_below_the_spread(run: _Run) -> Judgement | None:
    return _in_table4(run, lambda sd, c, mr: sd - c, share_of_mr=0)


def _mr_is_nearer(run: _Run) -> Judgement | None:
    if not (found := _in_table4(run, lambda sd, c, mr: abs(sd - c) - abs(sd - mr), 0.5)):
        return None
    size = max(size for _, size in run.findings["table4_draws"])
    shrinkage = 1 - math.sqrt(1 - size / run.findings["table4_population"])
    return found[0], (
        f"{found[1]} At n = {size:,}, drawing without replacement lowers the standard deviation by "
        f"about {shrinkage:.0%}, which favours C."
    )


def _gap_and_the_tests(run: _Run) -> Judgement | None:
    if "figure1" not in run.findings:
        return None
    j, f = np.array(
        [
            [percentage_gap(fits).rank().corr(fits[name].rank()) for name in ("j_p", "f")]
            for fits in run.findings["figure1"].values()
        ]
    ).T
    error = min(map(len, run.findings["figure1"].values())) ** -0.5  # that of no correlation
    return _by_count([*(j < -_CLEAR * error), *(f < -_CLEAR * error), *(j < f)]), (
        f"In the three sample sizes, the gap’s rank correlation is {_range(j)} with the p-value, "
        f"and {_range(f)} with F. The simulation standard error is about {error:.2f}."
    )


def _by_count(as_claimed: Iterable[Any], partly: int | None = None) -> Word:
    """A claim holds partly if it is so in at least `partly` cases, which by default is half."""
    cases = list(as_claimed)
    if all(cases):
        return "holds"
    return "partly" if sum(cases) >= (partly or len(cases) / 2) else "does not hold"


def _count(as_claimed: Any) -> str:
    return f"{sum(as_claimed)} of {len(as_claimed)}"


def _range(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{end:.2f}" for end in (min(values), max(values))))


_CLAIMS: list[tuple[str, str, Callable[[_Run], Judgement | None]]] = [
    ("Table 1", "C is below MR in every specification.", _c_is_below_mr),
    ("Table 1", "F is below 10, except in column (0).", _f_is_below_10),
    (
        "Table 1",
        "The second quarter is the main reason for the negative estimate in 1940–49, column (0).",
        _second_quarter,
    ),
    ("Table 2", "2SLS is smaller in size than OLS.", _smaller_than_ols),
    ("Table 2", "C and MR are almost equal.", _almost_equal),
    ("Table 2", "Two instruments are more precise than one, even with MR.", _more_precise),
    (
        "Table 3",
        "ρ₂ for the number of condoms is significant at 5% with C, and not at 10% with MR.",
        _loses_significance,
    ),
    ("Table 3", "J rejects at any reasonable level.", _j_rejects),
    ("Table 4", "C is below the standard deviation in every row.", _c_is_below_the_spread),
    ("Table 4", "MR is nearer than C to the standard deviation.", _mr_is_nearer),
    (
        "Figure 1",
        "MR exceeds C by more where the p-value of J is small, and weakly so where F is small.",
        _gap_and_the_tests,
    ),
]
