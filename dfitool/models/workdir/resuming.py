"""The rule for using a leg again, and the reason when it may not be."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from dfitool.errors import listing, printable
from dfitool.models.protocol import Dependencies
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.models.workdir.old_records import OldRecord
from dfitool.models.workdir.stamps import (
    MOST_FILES,
    Stamp,
    Stamps,
    TooManyFiles,
    are_alike,
    survey,
    text_digest,
)
from dfitool.models.workdir.writes import Writes

EARLIER_LEG = "an earlier leg was run again"


class Origin(NamedTuple):
    """All that a leg is made from."""

    leg: str
    key: str
    #: What went into the key, each under the words that say it has changed.
    parts: Mapping[str, str]
    names: Dependencies
    follows_new_leg: bool


class Resumer:
    def __init__(self, workdir: Workdir) -> None:
        self._workdir = workdir
        self._writes = Writes(workdir.root)

    def finished(self, origin: Origin) -> Attempt | str:
        """The leg if it can be used, and else why not. That is empty if there is no such leg."""
        self._writes.expect(origin.leg, origin.names, self._workdir.output)
        try:
            if (record := self._workdir.record(origin.leg)) is None:
                return ""
            if "key" not in record:
                return "it did not finish"
            attempt = self._workdir.attempt(origin.leg, record["attempt"])
            return next(self._objections(origin, record, attempt), attempt)
        except TooManyFiles as error:
            return f"with {_short(str(error))}, it names more than {MOST_FILES} files to check"
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return "its record is damaged"

    def _objections(
        self, origin: Origin, record: Mapping[str, Any], attempt: Attempt
    ) -> Iterator[str]:
        """The most telling first."""
        if origin.follows_new_leg:
            yield EARLIER_LEG
        for words, digest in record.get("parts", {}).items():
            if record["key"] != origin.key and text_digest(origin.parts[words]) != digest:
                yield words
        if record["contents"] != attempt.contents():
            yield "its files in the work folder have changed"
        now = survey(origin.names, self._workdir.root)
        if "stamps" in record:
            changes = self._changes(record, now)
        else:
            if record["key"] != origin.key:
                yield "the settings, the fields, the initial state, the command or a leg changed"
            old_record = OldRecord(record["model_files"], attempt, self._writes)
            changes = old_record.changes(origin.names, now)
        if found := [f"{_short(path)} {what}" for path, what in dict(changes).items()]:
            yield listing(found, most=4)
        if record["key"] != origin.key:
            yield "the model's program or the leg's record has changed"

    def _changes(self, record: Mapping[str, Any], now: Stamps) -> Iterator[tuple[str, str]]:
        if record["stamps"] is None:
            yield "the command", "named too many files to check"
            return
        then = {path: Stamp(*stamp) for path, stamp in record["stamps"].items()}
        touched = set(record["touched"])
        for path in sorted({*then, *now}):
            old, new = then.get(path), now.get(path)
            is_new_folder = not old and new and new.is_folder  # any files in it have stamps
            if is_new_folder or (are_alike(old, new) and path not in touched):
                continue
            if self._writes.explain(path, old, new):
                continue
            if path in touched:
                yield path, "changed while the leg ran, or since"
            else:
                yield path, "is gone" if not new else "has changed" if old else "is new"

    @contextmanager
    def recording(self, origin: Origin, attempt: Attempt) -> Iterator[None]:
        """Watch the model's files during this block. If it succeeds, the leg is complete."""
        self._writes.start(attempt.folder)
        before = self._survey(origin)
        try:
            yield
        finally:  # a leg that fails leaves logs too
            after = self._survey(origin)
            if before is None or after is None:
                before = after = None
            touched = self._writes.learn(origin.leg, origin.names, before or {}, after or {})
        named = {str(path) for path in origin.names.read}.difference(touched)
        record = {
            "key": origin.key,
            "model_files": {p: stamp.digest for p, stamp in (before or {}).items() if p in named},
            "parts": {words: text_digest(text) for words, text in origin.parts.items()},
            "stamps": before,
            "touched": touched,
        }
        self._workdir.finish(attempt, record)

    def _survey(self, origin: Origin) -> Stamps | None:
        try:
            return survey(origin.names, self._workdir.root)
        except TooManyFiles:
            return None


def _short(path: str) -> str:
    return printable(path.removeprefix(os.path.join(os.getcwd(), "")))
