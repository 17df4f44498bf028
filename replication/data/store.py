"""Look for a data file in the data folders, and download it if that is allowed."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from mr2sls.errors import InputError
from replication.data.catalogue import Source
from replication.data.download import Downloader


@dataclass(frozen=True)
class FoundFile:
    source: Source
    path: Path
    sha256: str
    pinned: bool | None  #: whether it is the file that the catalogue pins; None if it pins none

    @classmethod
    def at(cls, path: Path, source: Source) -> "FoundFile":
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path} cannot be read ({error.strerror}). Check the file and its permissions."
            ) from error
        sha256, pinned = hashlib.sha256(content).hexdigest(), None
        if source.sha256:
            pinned = sha256 == source.sha256
        elif source.git_blob:
            blob = hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False)
            pinned = blob.hexdigest() == source.git_blob
        return cls(source, path, sha256, pinned)


def named_folder(data_dir: Path | None) -> Path | None:
    """The data folder that the user named, with the flag or else with the variable."""
    chosen = data_dir or os.environ.get("REPLICATION_DATA")
    return Path(chosen) if chosen else None


class DataStore:
    def __init__(
        self, folders: tuple[Path, ...], offline: bool, say: Callable[[str], None]
    ) -> None:
        #: Searched in order; downloads go to the first.
        self.folders = tuple(folder.absolute() for folder in folders)
        self.offline = offline
        self.downloader = Downloader(say)
        self.found: dict[Source, FoundFile] = {}

    @classmethod
    def configured(
        cls, root: Path, data_dir: Path | None, offline: bool, say: Callable[[str], None]
    ) -> "DataStore":
        """The store that the flags and the environment ask for; flags come first."""
        chosen = named_folder(data_dir)
        folders = (chosen,) if chosen else (root / "data_raw", root.parent / "shared" / "data")
        if folders[0].exists() and not folders[0].is_dir():
            raise InputError(f"The data folder {folders[0]} is a file. Set --data-dir to a folder.")
        variable = os.environ.get("REPLICATION_OFFLINE", "").lower()
        return cls(folders, offline or variable not in ("", "0", "false", "no"), say)

    def first(self, *sources: Source) -> FoundFile | None:
        """One of several interchangeable files, listed with the original before its copy.

        The original is preferred if it is here. The copy, which is known to work, is the first
        to be downloaded.
        """
        attempts = chain(map(self._find, sources), map(self._download, reversed(sources)))
        if file := next(filter(None, attempts), None):
            self.found[file.source] = file
        return file

    def has(self, source: Source) -> bool:
        """Whether a folder holds a file of that name, readable or not."""
        return self._path(source) is not None

    def _path(self, source: Source) -> Path | None:
        for folder in filter(Path.is_dir, self.folders):
            matches = [p for p in sorted(folder.iterdir()) if p.name.lower() == source.name.lower()]
            if matches:
                exact = folder / source.name
                return exact if exact in matches else matches[0]
        return None

    def _find(self, source: Source) -> FoundFile | None:
        path = self._path(source)
        return None if path is None else FoundFile.at(path, source)

    def _download(self, source: Source) -> FoundFile | None:
        def is_right(path: Path) -> bool:
            return bool(FoundFile.at(path, source).pinned)

        target = self.folders[0] / source.name
        if self.offline or not self.downloader.fetch(source.mirrors, target, is_right):
            return None
        return FoundFile.at(target, source)
