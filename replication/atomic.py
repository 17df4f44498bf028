"""Write a file, or a set of files, whole or not at all."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mr2sls.errors import InputError

#: It writes a file's content to the path that it is given.
Writer = Callable[[Path], object]


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A temporary path that becomes `target` if the block ends without an error."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_all(folder: Path, writers: Mapping[str, Writer], flag: str) -> None:
    """Write every file under a temporary name, and only then replace any old one.

    `flag` is the option that chose the folder.
    """
    with ExitStack() as replacements:
        for name, write in writers.items():
            try:
                if (folder / name).is_dir():
                    raise OSError(errno.EISDIR, "it is a folder")
                write(replacements.enter_context(replacing(folder / name)))
            except OSError as error:
                raise InputError(
                    f"{folder / name} cannot be written ({error.strerror or error}), so no file "
                    f"was changed. Make room on the disk, or choose another {flag}."
                ) from error
        try:
            replacements.close()
        except OSError as error:  # as when another program holds a file open, on Windows
            raise InputError(
                f"{error.filename2} cannot be replaced ({error.strerror}), so {folder} may hold "
                "files of two runs. Close any program that has the file open, and run again."
            ) from error
