"""A stamp changes when its file does. A survey stamps all that a leg depends on."""

import hashlib
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from dfitool.files.paths import real_path
from dfitool.models.protocol import Dependencies

MOST_FILES = 200_000
_LARGEST_HASHED = 2**24  # bytes in one file
_HASHED_IN_ALL = 2**26  # bytes in one survey
_COST_OF_OPENING = 2**15  # in bytes, so that at most some 2000 files are read


class Stamp(NamedTuple):
    """A stamp tells one version of a file, a folder or an environment variable from another.

    It is stored as a list, so its attributes must keep their order.
    """

    digest: str  # empty for a file that was not read
    size: int = 0
    modified: int = 0  # ns
    changed: int = 0  # ns; the inode's time, which no program can set back
    is_folder: bool = False


#: Stamps by absolute path, or by `$NAME` for an environment variable. What is absent has none.
Stamps: TypeAlias = Mapping[str, Stamp]


class Change(NamedTuple):
    """A change names a dependency that is not as a leg found it."""

    path: str
    wording: str  # what the user is told of it, such as "is gone"


class TooManyFiles(Exception):
    """A survey met more than MOST_FILES files. The count passed that limit in `folder`."""

    def __init__(self, folder: str) -> None:
        super().__init__(folder)
        self.folder = folder


def are_alike(first: Stamp | None, second: Stamp | None) -> bool:
    """Return whether two stamps show the same content. None stands for a file that is absent.

    The digests decide if both stamps have one, and otherwise the sizes and times do.
    """
    if first is None or second is None:
        return first is None and second is None
    if first.digest and second.digest:
        return first.digest == second.digest
    return first._replace(digest="") == second._replace(digest="")


def content_digest(path: Path | str) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def text_digest(text: str) -> str:
    """Return the SHA-256 of a text, in hexadecimal."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def has_only_grown(path: str, before: Stamp, after: Stamp) -> bool:
    """Return whether a file is known to have been appended to, and no more, between two stamps."""
    if before.digest and after.size > before.size:
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.sha256(file.read(before.size)).hexdigest() == before.digest
    return False


def survey(dependencies: Dependencies, workdir: Path) -> Stamps:
    """Return the stamps of what a leg reads, and of all that lies in the folders among that.

    The legs in `workdir` are left out. More than MOST_FILES files raise TooManyFiles.
    """
    environment = dependencies.environment
    stamps = {f"${name}": Stamp(text_digest(value)) for name, value in environment.items()}
    bytes_left = _HASHED_IN_ALL
    for path, status in _existing_paths(dependencies, workdir):
        if stat.S_ISDIR(status.st_mode):
            stamps[path] = Stamp(text_digest(os.path.realpath(path)), is_folder=True)
        elif stat.S_ISREG(status.st_mode):
            digest = ""
            if status.st_size <= min(_LARGEST_HASHED, bytes_left):
                bytes_left -= status.st_size + _COST_OF_OPENING
                with suppress(OSError):
                    digest = content_digest(path)
            stamps[path] = Stamp(digest, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamps


def _existing_paths(
    dependencies: Dependencies, workdir: Path
) -> Iterator[tuple[str, os.stat_result]]:
    """Yield the paths that are read, and then all below them but for dfitool's files.

    Links are followed, but no folder is entered twice.
    """
    queue = sorted(map(str, dependencies.read | dependencies.within_reach))
    entered: set[Path] = set()
    leg_folders = {manifest.parent.name for manifest in workdir.glob("leg-*/leg.json")}
    for path in queue:  # it grows as folders are entered
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            continue
        yield path, status
        if stat.S_ISDIR(status.st_mode) and (real := real_path(path)) not in entered:
            entered.add(real)
            left_out = leg_folders if real == workdir else set()
            with suppress(OSError):
                entries = sorted(set(os.listdir(path)) - left_out)
                queue += [os.path.join(path, name) for name in entries if ".dfitool-" not in name]
            if len(queue) > MOST_FILES:
                raise TooManyFiles(path)
