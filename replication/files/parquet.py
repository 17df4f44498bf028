"""Stream the needed columns of Parquet files, a batch at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from replication.errors import InputError
from replication.files.parquet_folder import parquet_files, partition_keys
from replication.files.table import position
from replication.thread_pool import read_ahead

_BATCH_ROWS = 2**18


class ParquetTable:
    """A Parquet file, or a folder of them with optional `key=value` subfolders."""

    def __init__(self, path: Path, variables: Sequence[str]) -> None:
        self.variables = list(variables)
        self.files = partition_keys(parquet_files(path), path)
        self.rows = 0
        self.columns: list[str] = []  #: all that the first file stores
        # If one file has both d and D, then D does not stand for d in another.
        self._taken = set(variables)
        for file in map(_open_parquet, self.files):
            self.rows += file.metadata.num_rows
            names = file.schema_arrow.names
            self.columns = self.columns or names
            exact = {name.casefold() for name in names if name in self.variables}
            self._taken.update(name for name in names if name.casefold() in exact)

    def frames(self) -> Iterator[pd.DataFrame]:
        return read_ahead(
            frame for path, keys in self.files.items() for frame in self._frames(path, keys)
        )

    def whole(self) -> pd.DataFrame:
        frames = list(self.frames())
        # Joining parts with different categories would forget that they are categories.
        categorical = dict.fromkeys(frames[0].select_dtypes("category"), "category")
        return pd.concat(frames).astype(categorical)

    def _frames(self, path: Path, keys: dict[str, Any]) -> Iterator[pd.DataFrame]:
        import pyarrow as pa

        file = _open_parquet(path)
        schema = file.schema_arrow
        keys = {key: value for key, value in keys.items() if key not in schema.names}
        names = [*schema.names, *keys]
        spelt = {v: names[position(v, names, self._taken, str(path))] for v in self.variables}
        stored = [name for name in spelt.values() if name not in keys]
        # Arrow forgets that a column of numbers was categorical; pandas' own metadata remembers.
        described = (schema.pandas_metadata or {}).get("columns", [])
        categorical = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
        start = 0
        try:
            batches = file.iter_batches(_BATCH_ROWS, columns=stored)
            for batch in batches if file.metadata.num_rows else [schema.empty_table()]:
                columns = {name: from_arrow(batch[name], name in categorical) for name in stored}
                rows = range(len(batch))
                for key in keys.keys() & spelt.values():
                    columns[key] = pd.Series(
                        keys[key], rows, "category" if key in categorical else None
                    )
                frame = pd.DataFrame({v: columns[spelt[v]] for v in spelt}, rows, copy=False)
                frame.index = pd.RangeIndex(start + 1, start + len(frame) + 1, name=path.name)
                start += len(frame)
                yield frame
        except (pa.ArrowException, OSError) as error:
            raise _unreadable(path, error) from error


def from_arrow(column: Any, categorical: bool = False) -> pd.Series:
    """An Arrow column in pandas. Large ids with gaps must not pass through floats."""
    import pyarrow as pa

    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    series = column.to_pandas(types_mapper=nullable.get if column.null_count else None)
    return series.astype("category") if categorical else series


def _open_parquet(path: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        # Without a buffer size, Arrow reads a whole row group's column at once.
        return pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = " ".join(str(error).split())
    return InputError(f"{path} cannot be read as Parquet ({reason}). Copy or export it again.")
