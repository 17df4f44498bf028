"""The workloads, and each program's ways of fitting them.

Every fit starts from the same data frame, and returns the figures on which they must agree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mr2sls.files import read_table
from replication.data import catalogue
from replication.data.store import DataStore


class Answer(NamedTuple):
    estimate: float
    error: float  #: the conventional one
    rows: int
    j: float = np.nan


Fit = Callable[[pd.DataFrame], Answer]


@dataclass(frozen=True)
class Case:
    title: str
    data: Callable[[], pd.DataFrame | None]
    formula: str  #: ours
    continuous: tuple[str, ...]  #: covariates
    effects: tuple[str, ...]  #: categorical covariates
    instruments: Callable[[pd.DataFrame], pd.DataFrame]  #: built for the peers, of full rank
    absorb: bool = False  #: whether we absorb the `effects`
    clusters: tuple[str, ...] = ()
    estimator: str = "tsls"

    def contenders(self) -> dict[tuple[str, str], Fit]:
        """By program and formulation. Dummies for thousands of effects are not attempted."""
        fits: dict[tuple[str, str], Fit] = {("mr2sls", "formula"): self._ours}
        if not self.absorb:
            fits["linearmodels", "arrays"] = self._linearmodels
        if self.estimator != "tsls":  # pyfixest and fereg have no other
            return fits
        for program in ("pyfixest", "fereg"):
            if not self.absorb:
                formulation = "dummies" if self.effects else "formula"
                fits[program, formulation] = partial(self._feols, program, False)
            if self.effects:
                fits[program, "absorbed"] = partial(self._feols, program, True)
        return fits

    def gap(self, data: pd.DataFrame, ours: Answer, theirs: Answer) -> float:
        """The largest difference: in standard errors, or as a share of J."""
        if ours.rows != theirs.rows:
            return np.inf
        if self.estimator == "efficient_gmm":  # our C is Stata's, and linearmodels has another
            second = theirs.j / ours.j
        else:
            second = theirs.error * np.sqrt(self._effects_factor(data, ours.rows)) / ours.error
        return np.abs([(theirs.estimate - ours.estimate) / ours.error, second - 1]).max()

    def _effects_factor(self, data: pd.DataFrame, kept: int) -> float:
        """Without clusters we charge the absorbed effects their rank, which peers only bound.

        A singleton that is dropped takes one from the rows and one from the rank.
        """
        if not self.absorb or self.clusters:
            return 1
        if len(self.effects) > 2:  # with each row as a cluster, our errors have no such factor
            by_row = replace(self, clusters=("row",))._ours(data.assign(row=np.arange(len(data))))
            return (self._ours(data).error / by_row.error) ** 2
        first, second = (pd.factorize(data[effect])[0] for effect in self.effects)
        second += first.max() + 1
        levels = second.max() + 1
        links = sparse.coo_array((np.ones(len(data)), (first, second)), shape=(levels, levels))
        return kept / (len(data) - levels + csgraph.connected_components(links, directed=False)[0])

    def columns(self, data: pd.DataFrame) -> np.ndarray:
        """The dense design, for the floor."""
        parts = [self._covariates(data), self.instruments(data), data[["d", "y"]]]
        return np.hstack(parts, dtype=float)

    def _covariates(self, data: pd.DataFrame) -> pd.DataFrame:
        frame = data[[*self.continuous, *self.effects]].assign(constant=1.0)
        return pd.get_dummies(frame, columns=list(self.effects), drop_first=True, dtype=float)

    def _ours(self, data: pd.DataFrame) -> Answer:
        import mr2sls

        absorb = list(self.effects) if self.absorb else None
        fit = getattr(mr2sls, self.estimator)(
            self.formula, data, cluster=self.clusters, absorb=absorb, small_sample=False
        )
        return Answer(
            fit.params["d"], fit.conventional_std_errors["d"], fit.nobs, fit.hansen_j.stat
        )

    def _linearmodels(self, data: pd.DataFrame) -> Answer:
        from linearmodels.iv import IV2SLS, IVGMM, IVLIML

        estimator = {"tsls": IV2SLS, "liml": IVLIML, "efficient_gmm": IVGMM}[self.estimator]
        model = estimator(data["y"], self._covariates(data), data["d"], self.instruments(data))
        fit = model.fit(cov_type="robust")
        j = fit.j_stat.stat if estimator is IVGMM else np.nan
        return Answer(fit.params["d"], fit.std_errors["d"], fit.nobs, j)

    def _feols(self, program: str, absorb: bool, data: pd.DataFrame) -> Answer:
        """Fit with pyfixest or fereg, which have the same interface."""
        peer, built = import_module(program), self.instruments(data)
        terms = [*self.continuous, *([] if absorb else (f"C({e})" for e in self.effects))]
        effects = f" | {' + '.join(self.effects)}" if absorb else ""
        fit = peer.feols(
            f"y ~ {' + '.join(terms) or 1}{effects} | d ~ {' + '.join(built.columns)}",
            data if built.columns[0] in data else pd.concat([data, built], axis=1),
            vcov={"CRV1": "+".join(self.clusters)} if self.clusters else "hetero",
            ssc=peer.ssc(k_adj=False, G_adj=False),
            fixef_rm="singleton" if len(self.effects) > 1 and self.absorb else "none",
            copy_data=False,
            store_data=False,
            lean=True,
        )
        return Answer(fit.coef()["d"], fit.se()["d"], fit._N)


def cohort() -> pd.DataFrame | None:
    """The real 1930-39 cohort, with its categories as small integers."""
    file = DataStore.configured(Path.cwd(), None, True, print).first(catalogue.AK80)
    if file is None:
        return None
    numbers, labels = ["lwage", "education", "black", "married", "smsa"], ["qob", "yob", "sob"]
    men = read_table(file.path, [*numbers, *labels, "division"]).reset_index(drop=True)
    codes = {name: pd.factorize(men[name], sort=True)[0] for name in [*labels, "division"]}
    return (
        men[numbers].astype(float).rename(columns={"lwage": "y", "education": "d"}).assign(**codes)
    )


def continuous(rows: int = 1_000_000) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    w, z = rng.normal(size=(20, rows)), rng.normal(size=(10, rows))
    shock = rng.normal(size=rows)
    d = 0.1 * (z.sum(axis=0) + w.sum(axis=0)) + shock
    y = d * (1 + 0.3 * z[0]) + 0.1 * w.sum(axis=0) + shock + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "d": d} | dict(zip((*_W, *_Z), (*w, *z), strict=True)))


def judges(rows: int = 1_000_000) -> pd.DataFrame:
    """301 judges, so 300 dummies; 2,000 effects, which are also the clusters."""
    rng = np.random.default_rng(2)
    judge, docket = rng.integers(301, size=rows), rng.integers(2000, size=rows)
    x, resistance = rng.normal(size=rows), rng.random(rows)
    d = (resistance < rng.uniform(0.2, 0.8, 301)[judge]).astype(float)
    y = d * 2 * resistance + 0.3 * x + rng.normal(size=2000)[docket] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "d": d, "x": x, "judge": judge, "docket": docket})


def workers(moves: float, rows: int = 2_000_000) -> pd.DataFrame:
    """Ten rows for each worker on average, and a firm for every ten workers.

    In a share `moves` of the rows a worker goes to a firm drawn at random. Only those moves
    connect the firms. A few workers have one row, and are dropped as singletons.
    """
    rng, people, firms = np.random.default_rng(3), rows // 10, rows // 100
    worker = np.sort(rng.integers(people, size=rows))
    hired = (rng.random(rows) < moves) | (np.diff(worker, prepend=-1) > 0)
    firm = rng.integers(firms, size=rows)[np.cumsum(hired) - 1]
    x, z1, z2, shock, noise = rng.normal(size=(5, rows))
    effects = rng.normal(size=people)[worker] + rng.normal(size=firms)[firm]
    d = 0.3 * z1 + 0.2 * z2 + 0.2 * x + 0.5 * effects + shock
    y = d * (1 + 0.3 * z1) + 0.3 * x + effects + shock + noise
    columns = {"y": y, "d": d, "x": x, "z1": z1, "z2": z2, "worker": worker, "firm": firm}
    return pd.DataFrame(columns)


def panel(rows: int = 1_000_000) -> pd.DataFrame:
    """Ten years for each person, with firms that are drawn at random or that form a ring.

    The effects `a` and `b` overlap by a few rows, so they form one long chain.
    """
    rng, row = np.random.default_rng(4), np.arange(rows)
    firms = rows // 230 // 10 * 10 + 7  # prime to 10, so that the ring is connected
    x, z1, z2, shock, noise = rng.normal(size=(5, rows))
    effect = rng.normal(size=rows // 10)[row // 10]
    d = 0.3 * z1 + 0.2 * z2 + 0.2 * x + 0.5 * effect + shock
    y = d * (1 + 0.3 * z1) + 0.3 * x + effect + shock + noise
    labels = {"person": row // 10, "year": row % 10, "a": row // 5, "b": (row + 2) // 5}
    labels |= {"firm": rng.integers(firms, size=rows), "ring": row % firms}
    return pd.DataFrame({"y": y, "d": d, "x": x, "z1": z1, "z2": z2} | labels)


def _with_variables(effects: dict[str, np.ndarray]) -> pd.DataFrame:
    rng, data = np.random.default_rng(5), pd.DataFrame(effects)
    x, z1, z2, effect = (
        sum(rng.normal(size=codes.max() + 1)[codes] for codes in effects.values())
        + rng.normal(size=len(data))
        for _ in range(4)
    )
    d = z1 + z2 + effect
    return data.assign(y=d + x + effect + rng.normal(size=len(data)), d=d, x=x, z1=z1, z2=z2)


def employers() -> pd.DataFrame:
    """8,000 workers in five years, of whom 2% move each year between 3,500 firms.

    Firms lie in counties and industries, so many of the four effects' dummies are collinear.
    """
    rng, (worker, year) = np.random.default_rng(0), np.divmod(np.arange(40_000), 5)
    hired = (rng.random(len(year)) < 0.02) | (year == 0)
    firm = rng.integers(3500, size=len(year))[np.cumsum(hired) - 1]
    yearly = {"county_year": firm // 20 * 5 + year, "industry_year": firm % 13 * 5 + year}
    return _with_variables({"worker": worker, "firm": firm} | yearly)


def three_chains() -> pd.DataFrame:
    row = np.arange(12_000)
    return _with_variables({"a": row // 6, "b": (row + 2) // 6, "c": (row + 4) // 7})


def _panel_case(title: str, rows: int, effects: str = "", clusters: str = "") -> Case:
    return Case(
        title,
        partial(panel, rows),
        "y ~ x + [d ~ z1 + z2]",
        ("x",),
        tuple(effects.split()),
        lambda data: data[["z1", "z2"]],
        absorb=bool(effects),
        clusters=tuple(clusters.split()),
    )


def _dummies(masks: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(
        np.array(list(masks.values()), dtype=float).T, columns=list(masks), copy=False
    )


def _quarters(by_state: bool, data: pd.DataFrame) -> pd.DataFrame:
    qob, yob, sob = (data[name].to_numpy() for name in ("qob", "yob", "sob"))
    masks = {f"q{q}y{y}": (qob == q) & (yob == y) for q in (1, 2, 3) for y in range(10)}
    if by_state:
        masks |= {f"q{q}s{s}": (qob == q) & (sob == s) for q in (1, 2, 3) for s in range(1, 51)}
    return _dummies(masks)


def _judge_dummies(data: pd.DataFrame) -> pd.DataFrame:
    judge = data["judge"].to_numpy()
    return _dummies({f"j{number}": judge == number for number in range(1, 301)})


_W, _Z = tuple(f"w{j}" for j in range(20)), tuple(f"z{j}" for j in range(10))

CASES = {
    "table1": Case(
        "Table 1, 1930-39, column (6)",
        cohort,
        "y ~ black + married + smsa + C(division) + C(yob) + [d ~ C(qob):C(yob)]",
        ("black", "married", "smsa"),
        ("division", "yob"),
        partial(_quarters, False),
    ),
    "continuous": Case(
        "20 continuous covariates, 10 instruments",
        continuous,
        f"y ~ {' + '.join(_W)} + [d ~ {' + '.join(_Z)}]",
        _W,
        (),
        lambda data: data[list(_Z)],
    ),
    "states": Case(
        "1930-39, 180 instruments, state dummies",
        cohort,
        "y ~ C(yob) + C(sob) + [d ~ C(qob):C(yob) + C(qob):C(sob)]",
        (),
        ("yob", "sob"),
        partial(_quarters, True),
    ),
    "judges": Case(
        "300 judge dummies, 2,000 absorbed effects, clustered",
        judges,
        "y ~ x + [d ~ C(judge)]",
        ("x",),
        ("docket",),
        _judge_dummies,
        absorb=True,
        clusters=("docket",),
    ),
    "workers": Case(
        "200,000 workers and 20,000 firms absorbed, every row a move",
        partial(workers, 1.0),
        "y ~ x + [d ~ z1 + z2]",
        ("x",),
        ("worker", "firm"),
        lambda data: data[["z1", "z2"]],
        absorb=True,
    ),
}
CASES["stayers"] = replace(
    CASES["workers"],
    title="200,000 workers and 20,000 firms absorbed, 5% of rows moves",
    data=partial(workers, 0.05),
)
CASES["liml"] = replace(CASES["table1"], title="LIML on Table 1, column (6)", estimator="liml")
CASES["gmm"] = replace(
    CASES["table1"], title="Two-step GMM on Table 1, column (6)", estimator="efficient_gmm"
)
PANELS = {
    "people": _panel_case("100,000 people, absorbed and clustered", 10**6, "person", "person"),
    "years": _panel_case("People and years", 10**6, "person year", "person"),
    "two_way": _panel_case("The same, clustered two ways", 10**6, "person year", "person year"),
    "firms": _panel_case("People, years and random firms", 10**6, "person year firm", "person"),
    "ring": _panel_case("People, years and a ring of firms", 10**6, "person year ring", "person"),
    "chain": _panel_case("A chain of two effects", 50_000, "a b"),
}
CASES |= PANELS
CASES["employers"] = replace(
    _panel_case("Four linked effects", 0, "worker firm county_year industry_year"),
    data=employers,
)
CASES["chains"] = replace(_panel_case("A chain of three effects", 0, "a b c"), data=three_chains)
CASES["small"] = _panel_case("500 rows, no effects", 500)
