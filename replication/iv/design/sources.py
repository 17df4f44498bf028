"""Where rows come from. A source applies a function to each partition and adds up the results."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from replication.errors import InputError, require_columns
from replication.files import DataFile, OpenFile
from replication.files.parquet import ParquetColumns, ParquetTable
from replication.files.parquet_folder import is_parquet
from replication.files.parquet_types import from_arrow
from replication.iv.design.blocks import add_up
from replication.iv.formula.model import Model
from replication.iv.formula.name_checks import check_against_columns
from replication.thread_pool import map_and_combine, with_one_blas_thread

T = TypeVar("T")

_DASK_FAN_IN = 8


class DataSource(Protocol):
    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T: ...


def open_source(model: Model, data: Any, in_memory: bool) -> tuple[Model, DataSource]:
    """The model as the data's names show it to be meant, and the source of its variables.

    Parquet is streamed, unless the estimator needs its rows `in_memory`.
    """
    if isinstance(data, str | os.PathLike):
        data = DataFile(Path(os.path.expanduser(data)))  # noqa: PTH111, which fails on "~a.dta"
    if isinstance(data, DataFile):
        return (
            _from_parquet(model, data, in_memory)
            if is_parquet(data.path)
            else _from_file(model, data)
        )
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect_schema"):
        model = check_against_columns(model, data.collect_schema().names())
        return model, FrameSource(_from_polars(data, model.variables))
    if isinstance(data, pd.DataFrame):
        model = check_against_columns(model, [*data.columns.tolist(), *data.index.names])
        return model, FrameSource(_selected(data, model.variables, kept=True))
    if library in ("dask", "dask_expr") and hasattr(data, "columns"):
        model = check_against_columns(model, [*data.columns, data.index.name])
        return model, _from_dask(data, model.variables)
    raise InputError(
        f"The data are a {type(data).__name__}. Pass a pandas, polars or Dask data frame, or the "
        "path of a data file, after the formula."
    )


def _from_file(model: Model, data: DataFile) -> tuple[Model, DataSource]:
    crossed = [label.text for label in model.clusters + model.absorbed if label.crossed]
    file = OpenFile(data, [*model.variables, *crossed])
    model = check_against_columns(model, file.names, any_case=True)
    frame, cautions = file.read(model.uses)
    return replace(model, cautions=(*map(str, cautions), *model.cautions)), FrameSource(frame)


def _from_parquet(model: Model, data: DataFile, in_memory: bool) -> tuple[Model, DataSource]:
    if data.flags:
        data.flags.check(applicable=(), kind="Parquet")
    table = ParquetTable(data.path.absolute())
    model = check_against_columns(model, table.names, any_case=True)
    columns = ParquetColumns(table, model.uses)
    return model, FrameSource(columns.whole()) if in_memory else ParquetSource(
        columns, model.progress
    )


def _from_dask(data: Any, variables: Sequence[str]) -> DataSource:
    _selected(data._meta, variables)
    stored = data[[name for name in variables if name in data.columns]]
    if len(stored.columns) < len(variables):
        stored = stored.map_partitions(_selected, variables)
    return DaskSource(stored.to_delayed())


@dataclass(frozen=True)
class FrameSource:
    frame: pd.DataFrame

    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T:
        return function(self.frame)


@dataclass(frozen=True)
class ParquetSource:
    table: ParquetColumns
    progress: bool | None

    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T:
        from tqdm import tqdm

        hidden = None if self.progress is None else not self.progress
        options = {"unit": " rows", "unit_scale": True, "leave": False, "disable": hidden}
        with tqdm(total=self.table.rows, desc=stage, **options) as bar:

            def frames() -> Iterator[pd.DataFrame]:
                for frame in self.table.frames():
                    yield frame
                    bar.update(len(frame))

            return map_and_combine(function, frames(), add_up)


@dataclass(frozen=True)
class DaskSource:
    partitions: list[Any]

    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T:
        from dask.delayed import delayed

        # As a node of its own, the function and its matrices are sent once and not per task.
        shared = delayed(partial(function), traverse=False)
        tasks = [delayed(_call)(shared, partition) for partition in self.partitions]
        while len(tasks) > 1:
            starts = range(0, len(tasks), _DASK_FAN_IN)
            tasks = [delayed(add_up)(tasks[start : start + _DASK_FAN_IN]) for start in starts]
        # Under this limit, tasks in this process start no threads beside Dask's.
        return with_one_blas_thread(tasks[0].compute)


def _selected(frame: pd.DataFrame, variables: Sequence[str], kept: bool = False) -> pd.DataFrame:
    """The variables. A named level of the index is one, unless a column has its name.

    They are not copied, unless a result that `kept` them would keep much else alive.
    """
    names = frame.columns.tolist()
    levels = [name for name in frame.index.names if name is not None and name not in names]
    require_columns(variables, [*names, *levels])
    columns = {
        name: pd.Series(frame.index.get_level_values(name), frame.index)
        if name in levels
        else frame[name]
        for name in variables
    }
    return pd.DataFrame(_detached(columns) if kept else columns, copy=False)


def _detached(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """pandas holds many columns in one array. If those used are under half of it, copy them."""
    owners = {name: _owner(series) for name, series in columns.items()}
    used: Counter[int] = Counter()
    for name, owner in owners.items():
        used[id(owner)] += columns[name].nbytes
    return {
        name: series.copy() if owners[name].nbytes > 2 * used[id(owners[name])] else series
        for name, series in columns.items()
    }


def _owner(series: pd.Series) -> Any:
    """The array of which the series is a view, or else the series."""
    owner = series.to_numpy() if isinstance(series.dtype, np.dtype) else series
    while isinstance(owner, np.ndarray) and isinstance(owner.base, np.ndarray):
        owner = owner.base
    return owner


def _call(function: Callable[[pd.DataFrame], T], frame: pd.DataFrame) -> T:
    return function(frame)


def _from_polars(data: Any, variables: Sequence[str]) -> pd.DataFrame:
    import polars as pl

    # nth() because polars reads a name such as "^a.*$" as a pattern.
    names = data.collect_schema().names()
    require_columns(variables, names)
    frame = data.lazy().select(pl.nth([names.index(name) for name in variables])).collect()
    columns = {}
    for column in frame.iter_columns():
        # An Enum's levels have a chosen order; a Categorical's are in order of appearance.
        values = column.cast(pl.String) if column.dtype == pl.Categorical else column
        try:
            series = (
                values.to_pandas() if values.dtype == pl.Enum else from_arrow(values.to_arrow())
            )
        except ValueError as error:
            raise InputError(
                f"{column.name!r} has the type {column.dtype}, which pandas lacks. Cast it first."
            ) from error
        columns[column.name] = series
    return pd.DataFrame(columns, copy=False)
