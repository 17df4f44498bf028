"""Which files make up a Parquet table, and what their folders' names say about their rows."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from replication.errors import InputError

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
#: What marks the top folder of a table that also keeps the files of its earlier versions.
_VERSIONED = {
    "_delta_log": "a Delta",
    "metadata/[v0-9]*.metadata.json*": "an Iceberg",
    "metadata/version-hint.text": "an Iceberg",
    ".hoodie": "a Hudi",
}


def is_parquet(path: Path) -> bool:
    """Whether `path` is a folder, or a file that is Parquet by its name or its first bytes."""
    if path.is_dir() or path.suffix.lower() in _PARQUET_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15"
    except OSError:
        return False


def parquet_files(path: Path) -> list[Path]:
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
    _refuse_versioned([path, *(file.parent for file in files)])
    if not files:
        raise InputError(f"The folder {path} holds no Parquet file. Name a data file instead.")
    return files


def partition_keys(files: list[Path], top: Path) -> dict[Path, dict[str, Any]]:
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


def _refuse_versioned(folders: list[Path]) -> None:
    """Only such a table's log says which of its files are current, and which rows are deleted."""
    resolved = {folder.resolve() for folder in set(folders)}
    for folder in sorted(resolved.union(*(folder.parents for folder in resolved))):
        for pattern, kind in _VERSIONED.items():
            if any(folder.glob(pattern)):
                raise InputError(
                    f"{folder} is {kind} table, whose Parquet files may hold old and deleted rows "
                    "too. Read it with a library for that format, and pass the data frame or "
                    "export it as plain Parquet."
                )
