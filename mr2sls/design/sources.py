"""Open the user's data, whatever their kind, as a source of partitions.

A partition is a pandas frame with the model's variables. Data in memory are one partition, and
Parquet and Dask have many, which are read again for each pass.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from mr2sls.design.adding import add_up
from mr2sls.errors import InputError, require_columns
from mr2sls.files import DataFile, OpenFile
from mr2sls.files.parquet.batches import ParquetColumns, ParquetTable
from mr2sls.files.parquet.column_types import from_arrow
from mr2sls.files.parquet.folder import is_parquet
from mr2sls.formula.model import Model
from mr2sls.formula.name_checks import check_against_columns
from mr2sls.progress import progress_bar
from mr2sls.thread_pool import map_and_combine, with_one_blas_thread

T = TypeVar("T")

_DASK_FAN_IN = 8
#: Copying a frame with so few cells is quicker than selecting its columns.
_FEW_CELLS = 20_000


class DataSource(Protocol):
    """Data in one or more partitions."""

    def total(self, function: Callable[[pd.DataFrame], T], progress_label: str) -> T:
        """Return the sum of `function` over the partitions, perhaps with a progress bar."""


def open_source(model: Model, data: Any, dask_refusal: str | None) -> tuple[Model, DataSource]:
    """Open the data, and return the model as their column names show it to be meant.

    An estimator that needs all rows in memory gives a `dask_refusal`. Parquet is then loaded whole,
    and Dask is refused with that message.
    """
    if isinstance(data, str | os.PathLike):
        # Path.expanduser would raise an error for a file named "~a.dta".
        data = DataFile(Path(os.path.expanduser(data)))  # noqa: PTH111
    if isinstance(data, DataFile):
        if is_parquet(data.path):
            return _from_parquet(model, data, data.in_memory or dask_refusal is not None)
        return _from_file(model, data)
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect_schema"):
        model = check_against_columns(model, data.collect_schema().names())
        return model, FrameSource(_from_polars(data, model.variables))
    if isinstance(data, pd.DataFrame):
        names = data.columns.tolist()
        model = check_against_columns(model, [*names, *data.index.names])
        return model, FrameSource(_from_pandas(data, names, model.variables))
    if library in ("dask", "dask_expr") and hasattr(data, "columns"):
        if dask_refusal:
            raise InputError(dask_refusal)
        model = check_against_columns(model, [*data.columns, data.index.name])
        return model, _from_dask(data, model.variables)
    raise InputError(
        f"The data are a {type(data).__name__}. Pass a pandas, polars or Dask data frame, or the "
        "path of a data file, after the formula."
    )


def _from_file(model: Model, data: DataFile) -> tuple[Model, DataSource]:
    """Read a file that is not Parquet. A crossed label such as a^b may be one column's name."""
    crossed = [label.text for label in model.clusters + model.absorbed if label.crossed]
    file = OpenFile(data, [*model.variables, *crossed])
    model = check_against_columns(model, file.names, any_case=True)
    frame, warnings = file.read(model.uses)
    return replace(model, warnings=warnings + model.warnings), FrameSource(frame)


def _from_parquet(model: Model, data: DataFile, in_memory: bool) -> tuple[Model, DataSource]:
    if data.flags:
        data.flags.check(applicable=(), kind="Parquet")
    table = ParquetTable(data.path.absolute())
    model = check_against_columns(model, table.names, any_case=True)
    columns = ParquetColumns(table, model.uses)
    if in_memory:
        return model, FrameSource(columns.whole())
    return model, ParquetSource(columns, model.progress)


def _from_pandas(data: pd.DataFrame, names: list[Any], variables: Sequence[str]) -> pd.DataFrame:
    """Return a frame with the variables that keeps little else of the user's data alive."""
    if data.size > _FEW_CELLS or not set(variables) <= set(names):
        return _selected(data, variables, detach=True)
    require_columns(variables, names)
    return data.copy()


def _from_dask(data: Any, variables: Sequence[str]) -> DataSource:
    """Select the variables without computing anything, after checking that they exist."""
    _selected(data._meta, variables)
    stored = data[[name for name in variables if name in data.columns]]
    if len(stored.columns) < len(variables):
        stored = stored.map_partitions(_selected, variables)
    return DaskSource(stored.to_delayed())


@dataclass(frozen=True)
class FrameSource:
    """A pandas frame in memory."""

    frame: pd.DataFrame

    def total(self, function: Callable[[pd.DataFrame], T], progress_label: str) -> T:
        return function(self.frame)


@dataclass(frozen=True)
class ParquetSource:
    """A Parquet table, whose batches are read in turn and computed on in threads."""

    table: ParquetColumns
    progress: bool | None

    def total(self, function: Callable[[pd.DataFrame], T], progress_label: str) -> T:
        with progress_bar(progress_label, "rows", self.table.rows, self.progress, True) as bar:

            def frames() -> Iterator[pd.DataFrame]:
                for frame in self.table.frames():
                    yield frame
                    bar.update(len(frame))

            return map_and_combine(function, frames(), add_up)


@dataclass(frozen=True)
class DaskSource:
    """A Dask frame's partitions, which are computed on and added up where they are."""

    partitions: list[Any]

    def total(self, function: Callable[[pd.DataFrame], T], progress_label: str) -> T:
        from dask.delayed import delayed

        # As a node of its own, the function and its matrices are sent once and not per task.
        shared = delayed(partial(function), traverse=False)
        tasks = [delayed(_call)(shared, partition) for partition in self.partitions]
        while len(tasks) > 1:
            starts = range(0, len(tasks), _DASK_FAN_IN)
            tasks = [delayed(add_up)(tasks[start : start + _DASK_FAN_IN]) for start in starts]
        # Under this limit, tasks in this process start no threads beside Dask's.
        return with_one_blas_thread(tasks[0].compute)


def _selected(frame: pd.DataFrame, variables: Sequence[str], detach: bool = False) -> pd.DataFrame:
    """Return a frame of the variables. A named level of the index can be one.

    The columns are not copied, unless `detach` finds that keeping them would keep much else alive.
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
    return pd.DataFrame(_detached(columns) if detach else columns, copy=False)


def _detached(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Copy any column that is a view of an array of which the model uses less than half.

    pandas holds many columns in one array, and a result keeps its variables for as long as it
    lives.
    """
    bases = {name: _base_array(series) for name, series in columns.items()}
    used: Counter[int] = Counter()
    for name, base in bases.items():
        used[id(base)] += columns[name].nbytes
    return {
        name: series.copy() if bases[name].nbytes > 2 * used[id(bases[name])] else series
        for name, series in columns.items()
    }


def _base_array(series: pd.Series) -> Any:
    """Return the array of which the series is a view, or else the series itself."""
    base = series.to_numpy() if isinstance(series.dtype, np.dtype) else series
    while isinstance(base, np.ndarray) and isinstance(base.base, np.ndarray):
        base = base.base
    return base


def _call(function: Callable[[pd.DataFrame], T], frame: pd.DataFrame) -> T:
    return function(frame)


def _from_polars(data: Any, variables: Sequence[str]) -> pd.DataFrame:
    """Convert just the variables of a polars frame, which may be lazy, to pandas."""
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
                f"{column.name!r} has the type {column.dtype}, which pandas does not support. Cast "
                "it to another type first."
            ) from error
        columns[column.name] = series
    return pd.DataFrame(columns, copy=False)
