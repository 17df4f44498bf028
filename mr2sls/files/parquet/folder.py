"""Find the files that make up a Parquet table, and the keys in their folders' names."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from mr2sls.errors import InputError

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
    """Return whether `path` is a folder, or a file that is Parquet by its name or first bytes."""
    if path.is_dir() or path.suffix.lower() in _PARQUET_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15"
    except OSError:
        return False


def parquet_files(path: Path) -> list[Path]:
    """Return the table's files, in the order of their names."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        return [path]
    files = sorted(filter(is_parquet, _files_under(path)))
    _refuse_versioned([path, *(file.parent for file in files)])
    if not files:
        raise InputError(f"The folder {path} holds no Parquet file. Name a data file instead.")
    return files


def partition_keys(files: list[Path], top: Path) -> dict[Path, dict[str, str | None]]:
    """Return for each file the keys and values of the `key=value` folders that it is in."""
    keys = {}
    for file in files:
        folders = (folder.partition("=") for folder in file.relative_to(top).parts[:-1])
        keys[file] = {
            unquote(key): None if value == _NULL_KEY else unquote(value)
            for key, equals, value in folders
            if equals
        }
    return keys


def _files_under(top: Path) -> Iterator[Path]:
    """Yield each file once. Links are followed last, and only to what has not been seen."""
    plain, links = [top], list[Path]()
    # For each real path that has been seen, the link that led to it, if one did.
    seen: dict[Path, Path | None] = dict.fromkeys(top.resolve().parents)
    while plain or links:
        entry = plain.pop() if plain else links.pop()
        real, link = Path(os.path.realpath(entry)), None
        if entry.is_symlink() and entry != top:
            link = entry
            _check_link(link, earlier_link=seen.get(real))
        if real in seen:
            continue
        seen[real] = link
        if not entry.is_dir():
            yield entry
            continue
        for inner in _listed(entry):
            (links if inner.is_symlink() else plain).append(inner)


def _check_link(link: Path, earlier_link: Path | None) -> None:
    """Refuse a broken link that may be a folder, and a second link to one folder."""
    if not link.exists() and (not link.suffix or "=" in link.name):
        raise InputError(f"{link} is a link that leads nowhere. Restore it, or remove it.")
    if earlier_link and link.is_dir():
        raise InputError(
            f"{link} and {earlier_link} are links to one folder. Remove one of the links."
        )


def _listed(folder: Path) -> list[Path]:
    """List a folder without the writer's own files, whose names start with a dot or _.

    A folder such as `_year=2020` is a key, and is kept.
    """
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{folder} cannot be listed ({error.strerror}). Check its permissions."
        ) from None
    return [entry for entry in entries if not re.match(r"\.|_[^=]*$", entry.name)]


def _refuse_versioned(folders: list[Path]) -> None:
    """Refuse a Delta, Iceberg or Hudi table, as only its log says which rows are current."""
    resolved = {folder.resolve() for folder in set(folders)}
    for folder in sorted(resolved.union(*(folder.parents for folder in resolved))):
        for pattern, kind in _VERSIONED.items():
            if any(folder.glob(pattern)):
                raise InputError(
                    f"{folder} is {kind} table, whose Parquet files may hold old and deleted rows "
                    "too. Read it with a library for that format. Then pass the data frame or "
                    "export it as plain Parquet."
                )
