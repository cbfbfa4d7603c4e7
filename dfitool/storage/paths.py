"""FILES arguments to a list of local paths."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from dfitool.config.text import read_text, source_name
from dfitool.errors import DfiError, printable
from dfitool.storage.signature import foreign_format, is_netcdf

PathLike: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = PathLike | Iterable[PathLike]

_NETCDF_ENDINGS = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")


def as_list(files: Files) -> list[str]:
    return [
        os.fspath(item) for item in ([files] if isinstance(files, str | os.PathLike) else files)
    ]


def expand(files: Files) -> list[Path]:
    """Files, directories, globs, ``@list`` and ``-``, in the order given."""
    paths = [path for item in as_list(files) for path in _expand_one(item)]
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
    for match in map(Path, matches):
        yield from _directory(match) if match.is_dir() else [match]


def _directory(folder: Path) -> list[Path]:
    """Its NetCDF files, and those named as such: a damaged one must not be passed over."""
    try:
        names = sorted(os.listdir(folder), key=_natural_order)
    except OSError as error:
        raise DfiError(f"Cannot list {printable(folder)}: {error.strerror}.") from error
    files = [folder / name for name in names if name[0] != "." and not (folder / name).is_dir()]
    found = [path for path in files if path.suffix.lower() in _NETCDF_ENDINGS or is_netcdf(path)]
    if not found:
        advice = next(filter(None, map(foreign_format, files[:20])), "")
        raise DfiError(f"The directory {printable(folder)} holds no NetCDF file. {advice}".strip())
    return found


def _natural_order(name: str) -> list[str | int]:
    """Sorts step_9 before step_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]
