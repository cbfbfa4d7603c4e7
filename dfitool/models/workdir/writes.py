"""Telling what the model writes from what the user edits.

A file system does not say who changed a file. So a change during a leg is put down to the model
only on evidence, which is gathered over all legs and calls in DIR/.dfitool-writes.json.
"""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from dfitool.files import atomic
from dfitool.models.protocol import Dependencies
from dfitool.models.workdir.stamps import Stamp, Stamps, are_alike, has_only_grown

_LOG_NAME = re.compile(
    r"(?i)(^|[._-])(log|logfile|stdout|stderr|err)\d*($|\.)"
    r"|^(NODE\.\d|rsl\.(out|error)\.|slurm-.*\.out$|nohup\.out$)"
)
_NAMELIST_NAME = re.compile(r"(?i)^nam|^fort\.4$|\.(nam|nml|cfg|conf|ini|toml|ya?ml)$")


def is_named_like_a_log(path: str) -> bool:
    return bool(_LOG_NAME.search(os.path.basename(path))) and not is_named_like_a_namelist(path)


def is_named_like_a_namelist(path: str) -> bool:
    return bool(_NAMELIST_NAME.search(os.path.basename(path)))


@dataclass
class _Written:
    leg: str  # the last that changed it; empty for dfitool's own outputs
    #: From before the first change to after the last, with nobody else's change in between.
    versions: list[Stamp | None] = field(default_factory=list)
    is_log: bool = False
    is_made: bool = False  # by a leg
    may_be_read: bool = False  # it looks like an input, or a leg found it and left it alone


class Writes:
    def __init__(self, workdir: Path) -> None:
        self._store = workdir / ".dfitool-writes.json"
        self._files: dict[str, _Written] = {}  # by real path
        self._running: str | None = None  # an attempt; it stays here if dfitool is killed
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads(self._store.read_text())
            for path, entry in stored["files"].items():
                versions = [version and Stamp(*version) for version in entry["versions"]]
                self._files[path] = _Written(**entry | {"versions": versions})
            self._running = stored["running"]

    def expect(self, leg: str, names: Dependencies, output: Path) -> None:
        """Take note of what is known beforehand to be an output: the leg's, or dfitool's own."""
        for path in [output, *filter(Path.is_file, [Path("/dev/stdout"), Path("/dev/stderr")])]:
            self._files[os.path.realpath(path)] = _Written("", is_log=True)
        for real in _real(names.read) & self._files.keys():
            if not self._files[real].leg:
                del self._files[real]
        for real in _real(names.written) - _real(names.read):
            self._files[real] = _Written(leg, is_log=True)
        self._save()

    def start(self, attempt: Path) -> None:
        self._running = str(attempt)
        self._save()

    def learn(self, leg: str, names: Dependencies, before: Stamps, after: Stamps) -> list[str]:
        """Take note of what changed while the leg ran, and list it."""
        touched = [path for path in {**before, **after} if _differ(before, after, path)]
        by_real_path = {os.path.realpath(path): path for path in touched}
        redirected = _real(names.written)
        for real in self._files.keys() - by_real_path.keys():
            self._files[real].may_be_read |= os.path.exists(real)
            if self._files[real].leg == leg and real not in redirected - _real(names.read):
                del self._files[real]  # the leg did not do it again, so it was not the leg's doing
        for real, path in by_real_path.items():
            old, new = before.get(path), after.get(path)
            is_namelist = is_named_like_a_namelist(path)
            is_made = old is None and (real in redirected or not is_namelist)
            entry = self._files.setdefault(real, _Written(leg, is_made=is_made))
            keeps_growing = bool(entry.versions and old and new and has_only_grown(path, old, new))
            entry.is_log |= is_named_like_a_log(path) or (keeps_growing and not is_namelist)
            if not entry.versions or not are_alike(entry.versions[-1], old):
                entry.versions = [old]
            entry.versions.append(new)
            entry.may_be_read |= is_namelist
            entry.leg = leg
        self._running = None
        self._save()
        return touched

    def is_output(self, path: str) -> bool:
        entry = self._files.get(os.path.realpath(path))
        return entry is not None and (entry.is_log or (entry.is_made and not entry.may_be_read))

    def explain(self, path: str, then: Stamp | None, now: Stamp | None) -> bool:
        """Whether the model's own writing accounts for a change since a leg began."""
        self._allow_for_a_kill(path, then, now)
        if self.is_output(path):
            return True
        entry = self._files.get(os.path.realpath(path))
        if entry is None or not any(are_alike(then, version) for version in entry.versions):
            return False
        # Like a namelist that a script edits for each leg, it must be as the model left it.
        is_as_left = are_alike(now, entry.versions[-1])
        if entry.is_made:
            return is_as_left or now is None
        edits = sum(not are_alike(*pair) for pair in pairwise(entry.versions))
        return is_as_left and (edits > 1 or (len(entry.versions) > 2 and are_alike(then, now)))

    def _allow_for_a_kill(self, path: str, then: Stamp | None, now: Stamp | None) -> None:
        """Nobody saw what a killed leg wrote, but its logs and its new files can be told."""
        if self._running is None or now is None:
            return
        attempt, real = Path(self._running), os.path.realpath(path)
        leg = attempt.parent.name.removeprefix("leg-")
        if is_named_like_a_log(path):
            self._files[real] = _Written(leg, is_log=True)
        elif then is None and not is_named_like_a_namelist(path):
            signs_of_life = (file.lstat().st_mtime_ns for file in attempt.rglob("*"))
            if now.changed <= max(signs_of_life, default=0):
                self._files.setdefault(real, _Written(leg, [None, now], is_made=True))
        if real in self._files:
            self._save()

    def _save(self) -> None:
        files = {path: vars(entry) for path, entry in self._files.items()}
        text = json.dumps({"running": self._running, "files": files})
        atomic.write_bytes(self._store, text.encode(), overwrite=True)


def _real(paths: Iterable[Path]) -> set[str]:
    return {os.path.realpath(path) for path in paths}


def _differ(before: Stamps, after: Stamps, path: str) -> bool:
    """The time counts too: the leg may have read an edit that was then undone."""
    old, new = before.get(path), after.get(path)
    return not (old and new and are_alike(old, new) and old.modified == new.modified)
