"""Hold the numbers of Tables 1-3 against `proposition2`, and the fits against linearmodels."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mr2sls.progress import progress_bar, tracked
from replication import proposition2
from replication.report.cells import Cell, Key
from replication.studies.columns import Columns, columns
from replication.studies.study import Specification

#: Another program agrees if a number differs by less than this share of its size. For an estimate,
#: the size is that of its conventional standard error.
AGREEMENT = 1e-8
#: linearmodels solves the normal equations, which lose digits where age and its square are columns.
LINEARMODELS_AGREEMENT = 1e-6


class Number(NamedTuple):
    """A cell as `proposition2` computes it."""

    value: float
    size: float  #: A difference from it is measured as a share of this.


def cross_check(
    specifications: Sequence[Specification], cells: Collection[Cell]
) -> tuple[list[str], bool]:
    """Return sentences that say what the other programs found, and whether both agree."""
    if not specifications:
        return ["Cross-check: not run, as none of Tables 1-3 was fitted to microdata."], True
    numbers: dict[Key, Number] = {}
    gaps = []
    bar = progress_bar("cross-check", "fits", len(specifications), None, at_once=True)
    for specification in tracked(specifications, bar):
        built = columns(specification.formula, specification.data)
        numbers |= by_the_papers_equations(specification, built)
        gaps.append(_gaps_from_linearmodels(specification, built))
    found = _against_the_equations(numbers, cells), _against_linearmodels(np.array(gaps))
    return [sentence for sentence, _ in found], all(agrees for _, agrees in found)


def by_the_papers_equations(specification: Specification, built: Columns) -> dict[Key, Number]:
    """Return the cells that a specification gives, by `proposition2`."""
    y, w, d, z = (part.to_numpy() for part in built)
    if not d.size:  # the paper reports the last covariate of OLS
        w, d, z = w[:, :-1], w[:, -1:], w[:, -1:]
    found = proposition2.fit(y, w, d, z, specification.clusters)
    return dict(_as_cells(specification, found))


def _as_cells(
    specification: Specification, found: proposition2.Statistics
) -> Iterator[tuple[Key, Number]]:
    """Yield each statistic under its key. The paper does not print all of them."""
    exhibit, panel, row = specification.place
    clustered, rows = "_cluster" * bool(specification.cluster), [row]
    whole = {"j_p": special.chdtrc(found.j_df, found.j), "j_df": found.j_df, "f": found.f[0]}
    if exhibit == "table3":  # it has a row for each regressor, and its J is the clustered one
        rows, row = ["rho1", "rho2"], "model"
        whole = whole | {"cd": found.cragg_donald} if clustered else {}
    for name, rho, se_c, se_mr in zip(rows, *found[:3], strict=True):
        yield Key(exhibit, panel, name, "rho"), Number(rho, se_c)
        yield Key(exhibit, panel, name, f"se_c{clustered}"), Number(se_c, se_c)
        yield Key(exhibit, panel, name, f"se_mr{clustered}"), Number(se_mr, se_mr)
    for statistic, value in whole.items():
        yield Key(exhibit, panel, row, statistic), Number(value, value or 1)
    sample = panel if exhibit == "table1" else "all"
    yield Key(exhibit, sample, "sample", "n"), Number(len(specification.data), 1)
    if (clusters := specification.clusters) is not None:
        yield Key(exhibit, sample, "sample", "clusters"), Number(len(set(clusters)), 1)


def _against_the_equations(numbers: dict[Key, Number], cells: Collection[Cell]) -> tuple[str, bool]:
    """Compare every cell of Tables 1-3 that came from microdata. One without a number disagrees."""
    gaps = {}
    for cell in cells:
        is_due = cell.key in numbers or cell.key.exhibit in ("table1", "table2", "table3")
        if is_due and cell.computed is not None and not cell.from_group_means:
            value, size = numbers.get(cell.key, Number(np.nan, 1))
            gaps[cell.key] = np.nan_to_num(abs(cell.computed - value) / size, nan=np.inf)
    worst = max(gaps, key=gaps.__getitem__)
    if wrong := sum(gap >= AGREEMENT for gap in gaps.values()):
        return (
            f"Cross-check: proposition2.py DISAGREES on {wrong} of {len(gaps)} numbers. The "
            f"largest relative difference is {gaps[worst]:.1e}, in {worst}."
        ), False
    robust = sum(key.statistic.startswith("se_mr") for key in gaps)
    return (
        f"Cross-check: proposition2.py agrees on {len(gaps)} numbers, of which {robust} are MR "
        f"standard errors. The largest relative difference is {gaps[worst]:.1e}."
    ), True


def _gaps_from_linearmodels(specification: Specification, built: Columns) -> tuple[float, float]:
    """Return the largest difference in a coefficient, and in C, as shares of C."""
    from linearmodels.iv import IV2SLS

    model = IV2SLS(*(part if part.size else None for part in built))
    if specification.cluster:
        theirs = model.fit(cov_type="clustered", clusters=specification.clusters, debiased=True)
    else:
        theirs = model.fit(cov_type="robust")
    ours, terms = specification.fit, theirs.params.index[-max(built.endogenous.shape[1], 1) :]
    errors = theirs.std_errors[terms]
    return (
        float(np.max(np.abs(ours.params[terms] - theirs.params[terms]).to_numpy() / errors)),
        float(np.max(np.abs(ours.conventional_std_errors[terms] - errors).to_numpy() / errors)),
    )


def _against_linearmodels(gaps: np.ndarray) -> tuple[str, bool]:
    agrees, (rho, error) = bool(np.all(gaps < LINEARMODELS_AGREEMENT)), gaps.max(axis=0)
    return (
        f"Cross-check: linearmodels {'agrees' if agrees else 'DISAGREES'} on {len(gaps)} fits. As "
        f"a share of C, the largest difference is {rho:.1e} in rho and {error:.1e} in C."
    ), agrees
