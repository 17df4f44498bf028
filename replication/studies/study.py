"""What the study scripts share.

A script defines EXHIBITS (which of the paper's numbers are its own), `load(store)`, which gives
its `Inputs`, and `estimate(samples, settings)`, which gives its `Results`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mr2sls import TSLSResult, tsls
from mr2sls.errors import EstimationWarning, InputError, listing
from mr2sls.files import column_names, read_table
from replication.data.catalogue import Source
from replication.data.store import DataStore, FoundFile
from replication.report.cells import Key, Value

#: This says where the paper prints a model's numbers: the exhibit, its panel and its row.
Place = tuple[str, str, str]


@dataclass(frozen=True)
class Settings:
    seed: int
    replications: int
    workers: int


@dataclass
class Inputs:
    samples: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: samples that are not the paper's, and serve only a finding of the report
    other_samples: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: list[FoundFile] = field(default_factory=list)
    missing: list[Source] = field(default_factory=list)  #: what would let more be run
    unreadable: dict[Source, str] = field(default_factory=dict)  #: originals, each with its error
    remarks: list[str] = field(default_factory=list)  #: about the files, for the verdict
    has_group_means: bool = False  #: whether the study gives some numbers without any sample

    def read_first(
        self, store: DataStore, reader: Callable[[Path], pd.DataFrame], *sources: Source
    ) -> pd.DataFrame | None:
        """Read one of several interchangeable files, or give None if there is none.

        An original that cannot be read is recorded, and its copy is read in its place.
        """
        try:
            if (file := store.first(*sources)) is None:
                return None
            table = reader(file.path)
        except InputError as error:
            preferred, *copies = sources
            if not (preferred.original and store.has(preferred)):
                raise
            self.unreadable[preferred] = str(error)
            return self.read_first(store, reader, *copies) if copies else None
        self.files.append(file)
        return table


@dataclass(frozen=True)
class Specification:
    """A model that gives some of the paper's numbers."""

    place: Place
    formula: str
    data: pd.DataFrame
    cluster: str | None
    fit: TSLSResult

    @property
    def clusters(self) -> np.ndarray | None:
        """A code for each row's cluster, if there are clusters."""
        return pd.factorize(self.data[self.cluster])[0] if self.cluster else None


@dataclass
class Results:
    values: dict[Key, Value] = field(default_factory=dict)
    specifications: list[Specification] = field(default_factory=list)  #: to cross-check, export
    findings: dict[str, Any] = field(default_factory=dict)  #: for the report and the figure
    notes: list[str] = field(default_factory=list)  #: for the foot of the table

    def fit(
        self, place: Place, formula: str, data: pd.DataFrame, cluster: str | None = None
    ) -> TSLSResult:
        fit = quiet_tsls(formula, data, cluster=cluster)
        self.specifications.append(Specification(place, formula, data, cluster, fit))
        return fit

    def record(self, exhibit: str, panel: str, row: str, **statistics: Value) -> None:
        """Statistics that the paper does not print are ignored when the cells are made."""
        self.values |= {Key(exhibit, panel, row, name): v for name, v in statistics.items()}


def quiet_tsls(formula: str, data: pd.DataFrame, **options: Any) -> TSLSResult:
    """2SLS without its warnings, as the tables show which instruments are weak."""
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        return tsls(formula, data, **options)


def read(path: Path, columns: list[str]) -> pd.DataFrame:
    """A study's variables, which are all numbers or R factors. Arithmetic is on doubles."""
    remedy = "Replace the file, or delete it so that it is downloaded."
    try:
        table = read_table(path, columns)
    except InputError:
        if absent := set(columns) - set(column_names(path)):
            raise InputError(f"{path} has no column {listing(sorted(absent))}. {remedy}") from None
        raise
    if text := list(table.select_dtypes(exclude=["number", "bool", "category"])):
        raise InputError(f"{path} has text in {listing(text)}, where numbers belong. {remedy}")
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), float))


def statistics(fit: TSLSResult, term: str) -> dict[str, Value]:
    """A row of Table 1 or 2."""
    return {
        "rho": fit.params[term],
        "se_c": fit.conventional_std_errors[term],
        "se_mr": fit.std_errors[term],
        "j_p": fit.one_step_j.pval,
        "j_df": fit.one_step_j.df,
        "f": fit.first_stage_f.get(term, float("nan")),
    }
