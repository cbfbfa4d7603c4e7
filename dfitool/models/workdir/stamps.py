"""Stamps, which change when a file does, for all that a command names."""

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
_LARGEST_HASHED = 2**24
_HASHED_IN_ALL = 2**26
_COST_OF_OPENING = 2**15  # in bytes, so that at most some 2000 files are read


class Stamp(NamedTuple):
    digest: str  # empty for a file that was not read
    size: int = 0
    modified: int = 0  # ns
    changed: int = 0  # ns; the inode's time, which no program can set back
    is_folder: bool = False


#: By absolute path, or by `$NAME` for an environment variable. What does not exist has none.
Stamps: TypeAlias = Mapping[str, Stamp]


class TooManyFiles(Exception):
    """Its argument is the folder in which the count passed MOST_FILES."""


def are_alike(first: Stamp | None, second: Stamp | None) -> bool:
    if first and second and first.digest and second.digest:
        return first.digest == second.digest
    return (first and first[1:]) == (second and second[1:])


def content_digest(path: Path | str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def has_only_grown(path: str, before: Stamp, after: Stamp) -> bool:
    if before.digest and after.size > before.size:
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.sha256(file.read(before.size)).hexdigest() == before.digest
    return False


def survey(names: Dependencies, workdir: Path) -> Stamps:
    stamps = {f"${name}": Stamp(text_digest(value)) for name, value in names.environment.items()}
    allowance = _HASHED_IN_ALL
    for path, status in _walk(names, workdir):
        if stat.S_ISDIR(status.st_mode):
            stamps[path] = Stamp(text_digest(os.path.realpath(path)), is_folder=True)
        elif stat.S_ISREG(status.st_mode):
            digest = ""
            if status.st_size <= min(_LARGEST_HASHED, allowance):
                allowance -= status.st_size + _COST_OF_OPENING
                with suppress(OSError):
                    digest = content_digest(path)
            stamps[path] = Stamp(digest, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamps


def _walk(names: Dependencies, workdir: Path) -> Iterator[tuple[str, os.stat_result]]:
    """The names, then all below them but dfitool's own. Links are followed, to a folder once."""
    queue, entered = sorted(map(str, names.read)), set()
    legs = {record.parent.name for record in workdir.glob("leg-*/leg.json")}
    for path in queue:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            continue
        yield path, status
        if stat.S_ISDIR(status.st_mode) and (real := real_path(path)) not in entered:
            entered.add(real)
            with suppress(OSError):
                others = sorted(set(os.listdir(path)) - (legs if real == workdir else set()))
                queue += [os.path.join(path, name) for name in others if ".dfitool-" not in name]
            if len(queue) > MOST_FILES:
                raise TooManyFiles(path)
