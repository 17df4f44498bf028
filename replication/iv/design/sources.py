"""Where rows come from. A source applies a function to each partition and adds up the results."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import pandas as pd

from replication.errors import InputError, require_columns
from replication.files.parquet import ParquetTable, from_arrow
from replication.iv.design.blocks import add_up
from replication.iv.design.threads import add_up_in_threads, borrowed_threads

T = TypeVar("T")

_DASK_FAN_IN = 8
#: A frame of up to this many cells is kept whole: choosing columns would take a tenth of its fit.
_SMALL_FRAME = 50_000


class Source(Protocol):
    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T: ...


def open_source(data: Any, variables: Sequence[str], progress: bool | None = None) -> Source:
    """The `variables` of a pandas, polars or Dask frame, or of a Parquet file or folder."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, str | os.PathLike):
        return ParquetSource(ParquetTable(Path(data).absolute(), variables), progress)
    if library == "polars" and hasattr(data, "collect_schema"):
        require_columns(variables, data.collect_schema().names())
        return FrameSource(_from_polars(data, variables))
    if isinstance(data, pd.DataFrame):
        names = data.columns.tolist()
        if data.size <= _SMALL_FRAME and all(name in names for name in variables):
            require_columns(variables, names)
            return FrameSource(data.copy(deep=False))
        return FrameSource(_selected(data, variables))
    if library in ("dask", "dask_expr") and hasattr(data, "columns"):
        _selected(data._meta, variables)
        stored = data[[name for name in variables if name in data.columns]]
        if len(stored.columns) < len(variables):
            stored = stored.map_partitions(_selected, variables)
        return DaskSource(stored.to_delayed())
    raise InputError(
        f"The data are a {type(data).__name__}. Pass a pandas, polars or Dask data frame, or the "
        "path of a Parquet file or folder, after the formula."
    )


def column_names(data: Any) -> list[str]:
    """Of anything that `open_source` takes; none for anything else."""
    if isinstance(data, str | os.PathLike):
        return ParquetTable(Path(data), []).columns
    if type(data).__module__.startswith("polars") and hasattr(data, "collect_schema"):
        return data.collect_schema().names()
    return list(getattr(data, "columns", []))


@dataclass(frozen=True)
class FrameSource:
    frame: pd.DataFrame

    def total(self, function: Callable[[pd.DataFrame], T], stage: str) -> T:
        return function(self.frame)


@dataclass(frozen=True)
class ParquetSource:
    table: ParquetTable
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

            return add_up_in_threads(function, frames())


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
        with borrowed_threads():  # so that tasks in this process start no threads beside Dask's
            return tasks[0].compute()


def _selected(frame: pd.DataFrame, variables: Sequence[str]) -> pd.DataFrame:
    """The variables, uncopied. A named level of the index is one, unless a column has its name."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    require_columns(variables, [*frame.columns, *levels])
    columns = {
        name: pd.Series(frame.index.get_level_values(name), frame.index)
        if name in levels
        else frame[name]
        for name in variables
    }
    return pd.DataFrame(columns, copy=False)


def _call(function: Callable[[pd.DataFrame], T], frame: pd.DataFrame) -> T:
    return function(frame)


def _from_polars(data: Any, variables: Sequence[str]) -> pd.DataFrame:
    import polars as pl

    # nth() because polars reads a name such as "^a.*$" as a pattern.
    names = data.collect_schema().names()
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
