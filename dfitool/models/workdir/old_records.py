"""Judging a leg whose record, as those of 0.1.0, has digests of only some of its inputs.

For the others the evidence is their times, held against those of the leg's own files.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from dfitool.files.paths import real_path
from dfitool.models.protocol import Dependencies
from dfitool.models.workdir.folder import Attempt
from dfitool.models.workdir.stamps import Stamp, Stamps, content_digest
from dfitool.models.workdir.writes import Writes, is_named_like_a_log, is_named_like_a_namelist

_HISTORY_OF_A_RUN = re.compile(rb"\d{4}: dfitool run [^\n\0]*--workdir")
_FILE_NAME = re.compile(r"[A-Za-z_][\w .+-]*\.\w+")


class OldRecord:
    def __init__(self, digests: Mapping[str, str], attempt: Attempt, writes: Writes) -> None:
        self._digests = digests  # of a file over 16 MB, it has [size, time] instead
        self._writes = writes
        self._began = attempt.input.stat()
        self._workdir = attempt.folder.parents[1]
        self._spans = _spans_of_legs(self._workdir)
        self._last_span = max(self._spans.values())

    def changes(self, names: Dependencies, now: Stamps) -> Iterator[tuple[str, str]]:
        """Paths, each with what has or may have become of it."""
        for path in self._digests:
            if not os.path.exists(path) and not is_named_like_a_log(path):
                yield path, "is gone"
        for path, stamp in now.items():
            if stamp.is_folder:
                if real_path(path) != self._workdir and self._lost_a_file(Path(path)):
                    yield path, "has lost a file"
            elif self._differs(path, stamp):
                is_result = Path(path) not in names.read and _is_result_of_a_run(path)
                if not is_result and not self._is_log(path, stamp):
                    yield path, "has changed"
            if len(self._digests.get(path, "")) != 64 or stamp.is_folder:
                above = Path(path).parents if Path(path) in names.read else []
                for step in filter(self._was_moved_in, [Path(path), *above]):
                    yield str(step), "has been replaced"
        for named in sorted(names.read):
            is_file_name = _FILE_NAME.fullmatch(named.name) or is_named_like_a_namelist(named.name)
            is_missing = not os.path.exists(named) and not is_named_like_a_log(named.name)
            if is_file_name and is_missing and str(named) not in self._digests:
                folder = next(filter(os.path.isdir, named.parents))
                if self._lost_a_file(folder):
                    yield str(named), "may have been removed"

    def _differs(self, path: str, stamp: Stamp) -> bool:
        recorded = self._digests.get(path)
        if recorded and not recorded.startswith("["):
            return recorded != (stamp.digest or content_digest(path))
        return (
            recorded not in (None, str([stamp.size, stamp.modified]))
            or stamp.changed > self._began.st_ctime_ns
            # A copy of the work folder has a new change time, but may keep its modification time.
            or self._began.st_mtime_ns < stamp.modified <= stamp.changed
        )

    def _is_log(self, path: str, stamp: Stamp) -> bool:
        # A log was last written by the last leg, or by the leg whose name it bears.
        spans = [span for leg, span in self._spans.items() if leg in os.path.basename(path)]
        is_from_leg = any(a <= stamp.changed <= b for a, b in [self._last_span, *spans])
        if self._writes.is_output(path):
            return True
        if path in self._digests:
            return is_from_leg and is_named_like_a_log(path)
        return is_named_like_a_log(path) or (is_from_leg and not is_named_like_a_namelist(path))

    def _lost_a_file(self, folder: Path) -> bool:
        """Whether it was modified after the legs, and after all that is still in it."""
        with suppress(OSError):
            modified = folder.stat().st_mtime_ns
            return modified > self._last_span[1] and all(
                entry.lstat().st_ctime_ns < modified
                for entry in folder.iterdir()
                if real_path(entry) != self._workdir  # which this very call has written to
            )
        return False

    def _was_moved_in(self, path: Path) -> bool:
        """A new link, or a renamed folder, puts old files in the place of others."""
        if not os.path.lexists(path) or self._workdir.is_relative_to(path):
            return False
        status = path.lstat()
        is_renamed = path.is_dir() and status.st_ctime_ns > status.st_mtime_ns
        is_new = status.st_ctime_ns > max(self._began.st_ctime_ns, self._last_span[1])
        return is_new and (path.is_symlink() or is_renamed)


def _is_result_of_a_run(path: str) -> bool:
    """An earlier call's output may lie in a named folder, and the records do not say where."""
    with suppress(OSError), open(path, "rb") as file:
        return path.endswith(".nc") and bool(_HISTORY_OF_A_RUN.search(file.read(2**22)))
    return False


def _spans_of_legs(workdir: Path) -> dict[str, tuple[int, int]]:
    """When each leg with an old record began and ended, in ns."""
    spans = {}
    for path in workdir.glob("leg-*/leg.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            if "stamps" not in (record := json.loads(path.read_text())):
                began = record["contents"]["input.nc"][1]
                spans[path.parent.name.removeprefix("leg-")] = (began, path.stat().st_mtime_ns)
    return spans
