"""These rules judge a leg that dfitool 0.1.0 kept.

Its manifest has no "parts", "stamps" or "touched". It has "model_files" instead, with digests of
only some of the leg's dependencies. For the others the evidence is their times, held against those
of the leg's own files.
"""

import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dfitool.files.paths import real_path
from dfitool.models.protocol import Dependencies
from dfitool.models.workdir.folder import Attempt, Manifest
from dfitool.models.workdir.recipe import Recipe
from dfitool.models.workdir.stamps import Change, Stamp, Stamps, content_digest
from dfitool.models.workdir.writes import Writes, is_named_like_a_log, is_named_like_a_namelist

_HISTORY_OF_A_RUN = re.compile(rb"\d{4}: dfitool run [^\n\0]*--workdir")
_BYTES_SEARCHED_FOR_HISTORY = 2**22
_FILE_NAME = re.compile(r"[A-Za-z_][\w .+-]*\.\w+")
_DIGEST_LENGTH = 64


def is_old(manifest: Manifest) -> bool:
    """Return whether the manifest of a finished leg was written by 0.1.0."""
    return "stamps" not in manifest


def objections_to_key(manifest: Manifest, recipe: Recipe) -> Iterator[str]:
    """Yield an objection if an old manifest has another key. It cannot tell which part changed."""
    if manifest["key"] != recipe.key():
        yield "the settings, the fields, the initial state, the command or a leg changed"


def changes(
    manifest: Manifest, recipe: Recipe, attempt: Attempt, writes: Writes, now: Stamps
) -> Iterator[Change]:
    """Yield the dependencies of `recipe` that have changed, or may have, since 0.1.0 ran `attempt`.

    `now` has their present stamps, and `writes` tells which files are the model's outputs.
    """
    return _OldLeg(manifest["model_files"], attempt, writes, recipe.dependencies).changes(now)


def entries_of_old_form(
    dependencies: Dependencies, stamps: Stamps, touched: Collection[str]
) -> dict[str, dict[str, str]]:
    """Return the entries that a new manifest has only because 0.1.0's form requires them.

    They are the digests, from `stamps`, of what the command names and the leg has not `touched`.
    """
    named = {str(path) for path in dependencies.read}.difference(touched)
    return {"model_files": {path: stamp.digest for path, stamp in stamps.items() if path in named}}


class _Span(NamedTuple):
    """A leg ran between these two times, in nanoseconds."""

    began: int
    ended: int

    def holds(self, time: int) -> bool:
        """Return whether the leg was running at `time`."""
        return self.began <= time <= self.ended


class _OldLeg:
    """This gathers the evidence on the dependencies of one leg of 0.1.0."""

    def __init__(
        self,
        digests: Mapping[str, str],
        attempt: Attempt,
        writes: Writes,
        dependencies: Dependencies,
    ) -> None:
        self._digests = digests  # for a file over 16 MB, the text "[size, time]" stands instead
        self._writes = writes
        self._named = dependencies.read
        self._input_status = attempt.input.stat()  # its times are those of the leg's beginning
        self._workdir = attempt.folder.parent.parent
        self._spans = _spans_of_legs(self._workdir)
        self._last_span = max(self._spans.values())

    def changes(self, now: Stamps) -> Iterator[Change]:
        """Yield each path that has changed or may have, given the present stamps."""
        for path in self._digests:
            if not os.path.exists(path) and not is_named_like_a_log(path):
                yield Change(path, "is gone")
        for path, stamp in now.items():
            yield from self._changed_contents(path, stamp)
            yield from self._replacements(path, stamp)
        for named in sorted(self._named):
            if self._may_have_been_removed(named):
                yield Change(str(named), "may have been removed")

    def _changed_contents(self, path: str, stamp: Stamp) -> Iterator[Change]:
        """Yield a change if a folder has lost a file, or if a file that is an input differs."""
        if stamp.is_folder:
            if real_path(path) != self._workdir and self._has_lost_a_file(Path(path)):
                yield Change(path, "has lost a file")
        elif self._differs(path, stamp):
            is_result = Path(path) not in self._named and _is_result_of_a_run(path)
            if not is_result and not self._is_log(path, stamp):
                yield Change(path, "has changed")

    def _replacements(self, path: str, stamp: Stamp) -> Iterator[Change]:
        """Yield the links and folders, on the way to `path`, that were put there after the leg."""
        has_digest = len(self._digests.get(path, "")) == _DIGEST_LENGTH
        if has_digest and not stamp.is_folder:
            return
        folders_above = Path(path).parents if Path(path) in self._named else []
        for place in [Path(path), *folders_above]:
            if self._was_moved_in(place):
                yield Change(str(place), "has been replaced")

    def _may_have_been_removed(self, named: Path) -> bool:
        """Return whether a word that looks like a file's name points to where a file was lost."""
        is_file_name = _FILE_NAME.fullmatch(named.name) or is_named_like_a_namelist(named.name)
        is_missing = not os.path.exists(named) and not is_named_like_a_log(named.name)
        if not is_file_name or not is_missing or str(named) in self._digests:
            return False
        nearest_folder = next(filter(os.path.isdir, named.parents))
        return self._has_lost_a_file(nearest_folder)

    def _differs(self, path: str, stamp: Stamp) -> bool:
        """Return whether a file is not as the leg found it, by its digest or else by its times."""
        stored = self._digests.get(path)
        if stored and not stored.startswith("["):
            return stored != (stamp.digest or content_digest(path))
        has_other_size_or_time = stored not in (None, str([stamp.size, stamp.modified]))
        is_changed_since = stamp.changed > self._input_status.st_ctime_ns
        # A copy of the work folder has a new change time, but may keep its modification time.
        is_modified_since = stamp.modified > self._input_status.st_mtime_ns
        is_postdated = stamp.modified > stamp.changed
        return (
            has_other_size_or_time or is_changed_since or (is_modified_since and not is_postdated)
        )

    def _is_log(self, path: str, stamp: Stamp) -> bool:
        """Return whether a file that differs is one that the model writes, and does not read."""
        if self._writes.is_output(path):
            return True
        # A log was last written by the last leg, or by the leg whose name it bears.
        spans = [span for leg, span in self._spans.items() if leg in os.path.basename(path)]
        is_from_leg = any(span.holds(stamp.changed) for span in [self._last_span, *spans])
        if path in self._digests:
            return is_from_leg and is_named_like_a_log(path)
        return is_named_like_a_log(path) or (is_from_leg and not is_named_like_a_namelist(path))

    def _has_lost_a_file(self, folder: Path) -> bool:
        """Return whether a folder was modified after the legs, and after all that it holds."""
        with suppress(OSError):
            modified = folder.stat().st_mtime_ns
            return modified > self._last_span.ended and all(
                entry.lstat().st_ctime_ns < modified
                for entry in folder.iterdir()
                if real_path(entry) != self._workdir  # which this very call has written to
            )
        return False

    def _was_moved_in(self, path: Path) -> bool:
        """Return whether `path` is a link that was made, or a folder renamed, after the legs.

        Either puts old files in the place of others, which the files' own times do not show.
        """
        if not os.path.lexists(path) or self._workdir.is_relative_to(path):
            return False
        status = path.lstat()
        is_renamed = path.is_dir() and status.st_ctime_ns > status.st_mtime_ns
        is_new = status.st_ctime_ns > max(self._input_status.st_ctime_ns, self._last_span.ended)
        return is_new and (path.is_symlink() or is_renamed)


def _is_result_of_a_run(path: str) -> bool:
    """Return whether a file is the output of an earlier `dfitool run --workdir`.

    Such a file may lie in a folder that the command names, and old manifests do not say where.
    """
    with suppress(OSError), open(path, "rb") as file:
        if path.endswith(".nc"):
            return bool(_HISTORY_OF_A_RUN.search(file.read(_BYTES_SEARCHED_FOR_HISTORY)))
    return False


def _spans_of_legs(workdir: Path) -> dict[str, _Span]:
    """Return when each leg with an old manifest ran, by the leg's name."""
    spans = {}
    for path in workdir.glob("leg-*/leg.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            manifest = json.loads(path.read_text())
            if is_old(manifest):
                _size, input_written = manifest["contents"]["input.nc"]
                leg_name = path.parent.name.removeprefix("leg-")
                spans[leg_name] = _Span(input_written, path.stat().st_mtime_ns)
    return spans
