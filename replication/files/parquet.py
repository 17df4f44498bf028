"""Stream the needed columns of Parquet files, a batch at a time."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from replication.errors import InputError, require_columns

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_BATCH_ROWS = 2**18
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    """Whether `path` is a folder, or a file that is Parquet by its name or its first bytes."""
    if path.is_dir() or path.suffix.lower() in _PARQUET_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15"
    except OSError:
        return False


class ParquetTable:
    """A Parquet file, or a folder of them with optional `key=value` subfolders."""

    def __init__(self, path: Path, variables: Sequence[str]) -> None:
        self.variables = list(variables)
        self.files = _partition_keys(_parquet_files(path), path)
        self.rows = sum(_open_parquet(file).metadata.num_rows for file in self.files)

    def frames(self) -> Iterator[pd.DataFrame]:
        for path, keys in self.files.items():
            yield from self._frames(path, keys)

    def _frames(self, path: Path, keys: dict[str, Any]) -> Iterator[pd.DataFrame]:
        import pyarrow as pa

        file = _open_parquet(path)
        schema = file.schema_arrow
        keys = {key: value for key, value in keys.items() if key not in schema.names}
        require_columns(self.variables, [*schema.names, *keys], str(path))
        stored = [name for name in self.variables if name not in keys]
        # Arrow forgets that a column of numbers was categorical; pandas' own metadata remembers.
        described = (schema.pandas_metadata or {}).get("columns", [])
        categorical = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}
        start = 0
        try:
            batches = file.iter_batches(_BATCH_ROWS, columns=stored)
            for batch in batches if file.metadata.num_rows else [schema.empty_table()]:
                columns = {name: from_arrow(batch[name], name in categorical) for name in stored}
                frame = pd.DataFrame(columns, index=range(len(batch)), copy=False)
                for key in keys.keys() & self.variables:
                    kind = "category" if key in categorical else None
                    frame[key] = pd.Series(keys[key], index=range(len(frame)), dtype=kind)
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


def _parquet_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not is_parquet(path):
        raise InputError(
            f"{path} is not a Parquet file. Read it into a data frame first, or use `mr2sls fit`."
        )
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"))
        if not any(part.startswith(("_", ".")) for part in file.relative_to(path).parts)
        and not file.is_dir()
        and is_parquet(file)
    ]
    if not files:
        raise InputError(f"The folder {path} holds no Parquet file. Name a data file instead.")
    return files


def _partition_keys(files: list[Path], top: Path) -> dict[Path, dict[str, Any]]:
    """Each file's `key=value` folders. Values are integers unless that would merge 1 and 01."""
    keys: dict[Path, dict[str, Any]] = {}
    for file in files:
        folders = (unquote(folder).partition("=") for folder in file.relative_to(top).parts[:-1])
        keys[file] = {k: None if v == _NULL_KEY else v for k, equals, v in folders if equals}
    for name in {name for own in keys.values() for name in own}:
        holders = [own for own in keys.values() if own.get(name) is not None]
        texts = {own[name] for own in holders}
        if len({int(text) for text in texts if re.fullmatch(r"-?\d+", text)}) == len(texts):
            for own in holders:
                own[name] = int(own[name])
    return keys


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
