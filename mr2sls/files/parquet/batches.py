"""Read the model's columns from Parquet files, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from mr2sls.errors import InputError
from mr2sls.files.column_use import ColumnUses
from mr2sls.files.names import find_column
from mr2sls.files.parquet.column_types import StoredColumn, typed_keys
from mr2sls.files.parquet.folder import parquet_files, partition_keys
from mr2sls.thread_pool import read_ahead

_BATCH_ROWS = 2**18


class ParquetTable:
    """A Parquet file, or a folder of them with optional `key=value` subfolders."""

    def __init__(self, path: Path) -> None:
        self.keys = partition_keys(parquet_files(path), path)
        self.schemas: dict[Path, pa.Schema] = {}
        self.rows = 0
        for file in self.keys:
            with _opened(file) as opened:
                self.rows += opened.metadata.num_rows
                schema = opened.schema_arrow
            last = next(reversed(self.schemas.values()), schema)  # shared, as most files repeat it
            self.schemas[file] = last if last.equals(schema, check_metadata=True) else schema
        self.names = self.names_in(next(iter(self.keys)))

    def names_in(self, file: Path) -> list[str]:
        """Return a file's columns, followed by the keys of the folders that it is in."""
        stored = self.schemas[file].names
        return [*stored, *(key for key in self.keys[file] if key not in stored)]


class ParquetColumns:
    """The columns of a table that a model uses, each with one type for all its files."""

    def __init__(self, table: ParquetTable, uses: ColumnUses) -> None:
        self.rows, self._schemas = table.rows, table.schemas
        self._stored_names = _spellings(table, list(uses))
        self._stored: dict[str, StoredColumn] = {}
        self._keys: dict[str, pd.Series] = {}
        for name, use in uses.items():
            places = {
                file: (table.schemas[file], names[name])
                for file, names in self._stored_names.items()
            }
            keys = {
                file: table.keys[file][stored_name]
                for file, (schema, stored_name) in places.items()
                if stored_name not in schema.names
            }
            self._stored[name] = StoredColumn(name, use, places, self._has_values)
            self._keys[name] = typed_keys(keys, self._stored[name])

    def frames(self) -> Iterator[pd.DataFrame]:
        """Yield all the rows in batches. The next batch is read while this one is in use."""
        return read_ahead(frame for file in self._stored_names for frame in self._frames(file))

    def whole(self) -> pd.DataFrame:
        """Return all the rows as one frame."""
        frames = list(self.frames())
        frames = [frame for frame in frames if len(frame)] or frames
        # Joining parts with different categories would forget that they are categories.
        kinds = {
            name: "category" for name, column in self._stored.items() if column.is_categorical()
        }
        return pd.concat(frames).astype(kinds)

    def _frames(self, path: Path) -> Iterator[pd.DataFrame]:
        """Yield one file's batches, each indexed by its rows' numbers in that file."""
        names, schema, start = self._stored_names[path], self._schemas[path], 0
        in_file = list(dict.fromkeys(name for name in names.values() if name in schema.names))
        with _opened(path) as file:
            batches = file.iter_batches(_BATCH_ROWS, columns=in_file)
            for batch in batches if file.metadata.num_rows else [schema.empty_table()]:
                columns = {
                    name: self._stored[name].converted(batch[stored_name], path)
                    if stored_name in in_file
                    else self._keys[name].loc[[path]].repeat(len(batch)).reset_index(drop=True)
                    for name, stored_name in names.items()
                }
                frame = pd.DataFrame(columns, range(len(batch)), copy=False)
                frame.index = pd.RangeIndex(start + 1, start + len(frame) + 1, name=path.name)
                start += len(frame)
                yield frame

    @staticmethod
    def _has_values(path: Path, column: str) -> bool:
        """Return whether the column has a value that is not missing in this file."""
        with _opened(path) as file:
            batches = file.iter_batches(_BATCH_ROWS, columns=[column])
            return any(batch[0].null_count < len(batch) for batch in batches)


def _spellings(table: ParquetTable, variables: list[str]) -> dict[Path, dict[str, str]]:
    """Return each variable's name in each file, whose letter case may differ.

    If one file has both d and D, they are different columns, so D stands for d in no other file.
    """
    names_by_file = {file: table.names_in(file) for file in table.keys}
    taken = set(variables)
    for names in names_by_file.values():
        exact = {name.casefold() for name in names if name in variables}
        taken.update(name for name in names if name.casefold() in exact)
    return {
        file: {name: names[find_column(name, names, taken, str(file))] for name in variables}
        for file, names in names_by_file.items()
    }


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a Parquet file, and report any failure to read it as an `InputError`."""
    import pyarrow.parquet as pq

    try:
        # Without a buffer size, Arrow reads a whole row group's column at once.
        with pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{path} cannot be read as Parquet ({reason}). Copy or export it again."
        ) from error
