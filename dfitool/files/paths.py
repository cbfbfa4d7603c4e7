"""FILES arguments to a list of local paths, and a first look at each."""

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

#: Picks the files to read among those of a folder.
Chooser: TypeAlias = Callable[[Path, list[Path]], list[Path]]

#: What to do about a file that is cut short.
WAIT_OR_REWRITE = "If the model is still writing it, wait; otherwise write it again"


def as_list(files: Files) -> list[str]:
    return [
        os.fspath(item) for item in ([files] if isinstance(files, str | os.PathLike) else files)
    ]


def expand(files: Files, choose: Chooser) -> list[Path]:
    """Files, directories, globs, ``@list`` and ``-``, in the order given."""
    paths = []
    for path in (path for item in as_list(files) for path in _expand_one(item)):
        paths += choose(path, _directory(path)) if path.is_dir() else [path]
    if not paths:
        raise DfiError("No input file was given.")
    return paths


def list_files(files: Files) -> list[Path]:
    """The ``@list`` files among the arguments: they are inputs too."""
    return [Path(item[1:]) for item in as_list(files) if _is_list(item) and item != "-"]


def _is_list(item: str) -> bool:
    return item == "-" or (item.startswith("@") and not os.path.lexists(item))


def _expand_one(item: str) -> Iterator[Path]:
    if not _is_list(item):
        yield from _expand_name(item)
        return
    source = item.removeprefix("@")
    text = read_text(source, "list of files", fallback=sys.getfilesystemencoding())
    lines = [line if os.path.lexists(line) else line.strip() for line in text.split("\n")]
    names = [line for line in lines if line and (line[0] != "#" or os.path.lexists(line))]
    if not names:
        raise DfiError(f"{source_name(source)} names no file. Give one name a line.")
    for name in names:
        yield from _expand_name(name)


def _expand_name(name: str) -> Iterator[Path]:
    # A name that exists is never a pattern, whatever characters it holds.
    matches = [name] if os.path.lexists(name) else sorted(glob.glob(name), key=_natural_order)
    if not matches:
        if re.match(r"\w+://", name):
            raise DfiError(f"{printable(name)}: no such file. Only local files are read, not URLs.")
        problem = "no file matches" if re.search(r"[*?[]", name) else "no such file"
        raise DfiError(f"{printable(name) or 'An empty name'}: {problem}.")
    return map(Path, matches)


def _directory(folder: Path) -> list[Path]:
    try:
        names = sorted(os.listdir(folder), key=_natural_order)
    except OSError as error:
        raise DfiError(f"Cannot list {printable(folder)}: {error.strerror}.") from error
    return [folder / name for name in names if name[0] != "." and not (folder / name).is_dir()]


def real_path(path: PathLike) -> Path:
    """As Path.resolve, which before Python 3.13 raises RuntimeError on a loop of links."""
    return Path(os.path.realpath(path))


def _natural_order(name: str) -> list[str | int]:
    """Sorts step_9 before step_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DfiError(f"Cannot read {printable(path)}: {error.strerror}.") from error


def truncated(path: PathLike, sign: str) -> DfiError:
    return DfiError(f"{printable(path)} is truncated: {sign}. {WAIT_OR_REWRITE}.")


def file_stamp(path: Path) -> tuple[int, ...]:
    """Changes if the file does."""
    with reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DfiError(f"{printable(path)} is not a regular file. A pipe cannot be read.")
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def first_bytes(path: Path) -> bytes:
    file_stamp(path)
    with reading(path), open(path, "rb", buffering=0) as file:
        return file.read(4096)
