"""This module turns FILES arguments into local paths, and takes a first look at each file."""

import glob
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from dfitool.common.text import read_text, source_name
from dfitool.errors import DfiError, printable

PathLike: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = PathLike | Iterable[PathLike]

#: A chooser takes a folder and the files in it, and returns those that are to be read.
Chooser: TypeAlias = Callable[[Path, list[Path]], list[Path]]

#: Messages give this advice about a file that is cut short.
WAIT_OR_REWRITE = "If the model is still writing it, wait; otherwise write it again"


def as_list(files: Files) -> list[str]:
    """Return one path, or several, as a list of strings."""
    if isinstance(files, str | os.PathLike):
        return [os.fspath(files)]
    return [os.fspath(item) for item in files]


def expand(files: Files, choose: Chooser) -> list[Path]:
    """Return the paths of the files that the arguments stand for, in the order given.

    An argument is a file, a folder, a glob, ``@list`` for a file of names, or ``-`` for names on
    standard input. `choose` picks among the files of each folder.
    """
    paths = []
    for argument in as_list(files):
        names = _names_in_list(argument) if _is_list(argument) else [argument]
        for name in names:
            for path in _matching_paths(name):
                paths += choose(path, _files_in(path)) if path.is_dir() else [path]
    if not paths:
        raise DfiError("No input file was given.")
    return paths


def paths_of(files: Files) -> list[Path]:
    """Return all the files that an optional argument names, whatever they hold."""
    return expand(files, lambda _, found: found) if files else []


def list_files(files: Files) -> list[Path]:
    """Return the ``@list`` files among the arguments, which count as inputs too."""
    return [Path(item[1:]) for item in as_list(files) if _is_list(item) and item != "-"]


def _is_list(item: str) -> bool:
    """Return whether an argument stands for a list of names, and is not itself a name."""
    return item == "-" or (item.startswith("@") and not os.path.lexists(item))


def _names_in_list(argument: str) -> list[str]:
    """Return the names in an ``@list`` file or standard input, without comments and empty lines."""
    source = argument.removeprefix("@")
    text = read_text(source, "list of files", fallback=sys.getfilesystemencoding())
    names = []
    for line in text.split("\n"):
        # The name of a file that exists may have spaces around it, or begin with #.
        name = line if os.path.lexists(line) else line.strip()
        is_comment = name.startswith("#") and not os.path.lexists(name)
        if name and not is_comment:
            names.append(name)
    if not names:
        raise DfiError(f"{source_name(source)} names no file. Give one name a line.")
    return names


def _matching_paths(name: str) -> Iterator[Path]:
    """Return the paths that a name or a glob stands for, and raise an error if there is none."""
    # A name that exists is never a pattern, whatever characters it holds.
    matches = [name] if os.path.lexists(name) else sorted(glob.glob(name), key=_natural_order)
    if not matches:
        if re.match(r"\w+://", name):
            raise DfiError(f"{printable(name)}: no such file. Only local files are read, not URLs.")
        problem = "no file matches" if re.search(r"[*?[]", name) else "no such file"
        raise DfiError(f"{printable(name) or 'An empty name'}: {problem}.")
    return map(Path, matches)


def _files_in(folder: Path) -> list[Path]:
    """Return the files of a folder that are not hidden, in natural order."""
    try:
        names = sorted(os.listdir(folder), key=_natural_order)
    except OSError as error:
        raise DfiError(f"Cannot list {printable(folder)}: {error.strerror}.") from error
    visible = [folder / name for name in names if not name.startswith(".")]
    return [path for path in visible if not path.is_dir()]


def real_path(path: PathLike) -> Path:
    """Return the absolute path with all links followed, even if they form a loop.

    Before Python 3.13, `Path.resolve` raises `RuntimeError` on such a loop.
    """
    return Path(os.path.realpath(path))


def _natural_order(name: str) -> list[str | int]:
    """Return a key that sorts step_9 before step_10."""
    parts = re.split(r"([0-9]+)", name)  # text and numbers alternate, and text comes first
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn an `OSError` in the ``with`` block into a `DfiError` about reading `path`."""
    try:
        yield
    except OSError as error:
        raise DfiError(f"Cannot read {printable(path)}: {error.strerror}.") from error


def truncated(path: PathLike, sign: str) -> DfiError:
    """Return the error to raise for a file that is cut short. `sign` says how that shows."""
    return DfiError(f"{printable(path)} is truncated: {sign}. {WAIT_OR_REWRITE}.")


def file_stamp(path: Path) -> tuple[int, ...]:
    """Return a file's device, inode, size and time of change, which change if the file does.

    Anything but a regular file raises a `DfiError`.
    """
    with reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DfiError(f"{printable(path)} is not a regular file. A pipe cannot be read.")
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def first_bytes(path: Path) -> bytes:
    """Return the first 4096 bytes of a regular file, or all of a shorter one."""
    file_stamp(path)  # refuses a pipe, on which `open` could wait for ever
    with reading(path), open(path, "rb", buffering=0) as file:
        return file.read(4096)
