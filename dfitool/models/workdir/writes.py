"""This module tells what the model writes from what the user edits.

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
from dfitool.files.paths import PathLike
from dfitool.models.protocol import Dependencies
from dfitool.models.workdir.stamps import Stamp, Stamps, are_alike, has_only_grown

_LOG_NAME = re.compile(
    r"(?i)(^|[._-])(log|logfile|stdout|stderr|err)\d*($|\.)"
    r"|^(NODE\.\d|rsl\.(out|error)\.|slurm-.*\.out$|nohup\.out$)"
)
_STANDARD_STREAMS = (Path("/dev/stdout"), Path("/dev/stderr"))
_NAMELIST_NAME = re.compile(r"(?i)^nam|^fort\.4$|\.(nam|nml|cfg|conf|ini|toml|ya?ml)$")


def is_named_like_a_log(path: str) -> bool:
    """Return whether a file has a name such as models and batch systems give to their logs."""
    return bool(_LOG_NAME.search(os.path.basename(path))) and not is_named_like_a_namelist(path)


def is_named_like_a_namelist(path: str) -> bool:
    """Return whether a file has a name such as namelists and other settings usually have."""
    return bool(_NAMELIST_NAME.search(os.path.basename(path)))


@dataclass
class _Written:
    """This is the evidence on one file. Its attributes' names are keys in the stored JSON."""

    leg: str  # the last that changed it; empty for dfitool's own outputs
    #: From before the first change to after the last, with nobody else's change in between.
    versions: list[Stamp | None] = field(default_factory=list)
    is_log: bool = False
    is_made: bool = False  # by a leg
    may_be_read: bool = False  # it looks like an input, or a leg found it and left it alone

    def note_change(self, leg: str, path: str, old: Stamp | None, new: Stamp | None) -> None:
        """Add the evidence that the file at `path` went from `old` to `new` while `leg` ran."""
        is_namelist = is_named_like_a_namelist(path)
        keeps_growing = bool(self.versions and old and new and has_only_grown(path, old, new))
        self.is_log |= is_named_like_a_log(path) or (keeps_growing and not is_namelist)
        if not self.versions or not are_alike(self.versions[-1], old):
            self.versions = [old]
        self.versions.append(new)
        self.may_be_read |= is_namelist
        self.leg = leg


class Writes:
    """This keeps the evidence, for one work folder, on which files the model itself writes."""

    def __init__(self, workdir: Path) -> None:
        self._store = workdir / ".dfitool-writes.json"
        self._files: dict[str, _Written] = {}  # by real path
        self._running: str | None = None  # an attempt; it stays here if dfitool is killed
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads(self._store.read_text())
            for path, entry in stored["files"].items():
                versions = [Stamp(*version) if version else None for version in entry["versions"]]
                self._files[path] = _Written(**entry | {"versions": versions})
            self._running = stored["running"]

    def expect(self, leg: str, dependencies: Dependencies, outputs: Iterable[PathLike]) -> None:
        """Take note of the files that are known beforehand to be outputs.

        They are the run's `outputs`, the files that dfitool prints to, and those to which the leg
        called `leg` redirects. None counts as an output if the leg may also read it.
        """
        for path in [*outputs, *filter(Path.is_file, _STANDARD_STREAMS)]:
            self._files[os.path.realpath(path)] = _Written("", is_log=True)
        for real in _real_paths(dependencies.read) & self._files.keys():
            if not self._files[real].leg:
                del self._files[real]
        for real in _only_written(dependencies):
            self._files[real] = _Written(leg, is_log=True)
        self._save()

    def start(self, attempt: Path) -> None:
        """Take note that the model is about to run in the folder `attempt`."""
        self._running = str(attempt)
        self._save()

    def learn(
        self, leg: str, dependencies: Dependencies, before: Stamps, after: Stamps
    ) -> list[str]:
        """Take note of the files that changed while a leg ran, and return their paths.

        `before` and `after` are the stamps of the leg's `dependencies` at its beginning and end.
        """
        touched = [
            path for path in {**before, **after} if _was_touched(before.get(path), after.get(path))
        ]
        by_real_path = {os.path.realpath(path): path for path in touched}
        self._note_left_alone(leg, self._files.keys() - by_real_path.keys(), dependencies)
        redirected = _real_paths(dependencies.written)
        for real, path in by_real_path.items():
            old, new = before.get(path), after.get(path)
            is_made = old is None and (real in redirected or not is_named_like_a_namelist(path))
            entry = self._files.setdefault(real, _Written(leg, is_made=is_made))
            entry.note_change(leg, path, old, new)
        self._running = None
        self._save()
        return touched

    def _note_left_alone(self, leg: str, reals: Iterable[str], dependencies: Dependencies) -> None:
        """Weaken the evidence on the files, given by real path, that `leg` has not changed."""
        only_written = _only_written(dependencies)
        for real in reals:
            self._files[real].may_be_read |= os.path.exists(real)
            if self._files[real].leg == leg and real not in only_written:
                del self._files[real]  # the leg did not do it again, so it was not the leg's doing

    def is_output(self, path: str) -> bool:
        """Return whether a file is known to be only written, so that no leg depends on it."""
        entry = self._files.get(os.path.realpath(path))
        return entry is not None and (entry.is_log or (entry.is_made and not entry.may_be_read))

    def explain(self, path: str, then: Stamp | None, now: Stamp | None) -> bool:
        """Return whether the model's own writing accounts for a change in a file.

        `then` is the file's stamp from when a leg began, and `now` is its present one.
        """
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
        # One edit may have been the user's. It takes a second, or the same bytes written again.
        is_rewritten_alike = len(entry.versions) > 2 and are_alike(then, now)
        return is_as_left and (edits > 1 or is_rewritten_alike)

    def _allow_for_a_kill(self, path: str, then: Stamp | None, now: Stamp | None) -> None:
        """Put a log or a new file down to a leg that was killed, whose writing nobody saw."""
        if self._running is None or now is None:
            return
        attempt = Path(self._running)
        real = os.path.realpath(path)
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


def _real_paths(paths: Iterable[Path]) -> set[str]:
    return {os.path.realpath(path) for path in paths}


def _only_written(dependencies: Dependencies) -> set[str]:
    """Return the real paths to which a command redirects, and which it names in no other way."""
    return _real_paths(dependencies.written) - _real_paths(dependencies.read)


def _was_touched(old: Stamp | None, new: Stamp | None) -> bool:
    """Return whether a file was made, removed or written between two stamps."""
    if old is None or new is None:
        return True
    # The time counts too, because the leg may have read an edit that was then undone.
    return not are_alike(old, new) or old.modified != new.modified
