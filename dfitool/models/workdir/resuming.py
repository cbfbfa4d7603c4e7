"""These rules decide whether a kept leg is used again, and give the reason when it is not."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from dfitool.compat import old_manifests
from dfitool.errors import listing, printable
from dfitool.models.workdir.folder import Attempt, Manifest, Workdir
from dfitool.models.workdir.recipe import Part, Recipe
from dfitool.models.workdir.stamps import (
    MOST_FILES,
    Change,
    Stamp,
    Stamps,
    TooManyFiles,
    are_alike,
    survey,
)
from dfitool.models.workdir.writes import Writes

#: What the user is told when a part of the recipe has changed. These may be reworded freely.
_OBJECTION_TO = {
    Part.SETTINGS: "the settings have changed",
    Part.FIELDS: "other fields are filtered",
    Part.INITIAL_STATE: "the initial state has changed",
    Part.INVOCATION: "the model's command, options or current folder changed",
    Part.EARLIER_LEGS: "an earlier leg was run again",
}


class Verdict(NamedTuple):
    """A verdict says whether a leg must be run. Both parts are None if it was never begun."""

    reusable: Attempt | None = None  # the finished attempt, if it is up to date
    objection: str | None = None  # why the attempt that is there will not do, for the user
    checked: str = ""  # the files that were found unchanged, for the user


class Resumer:
    """A resumer judges the legs in a kept work folder, and writes the manifests of new ones."""

    def __init__(self, workdir: Workdir) -> None:
        self._workdir = workdir
        self._writes = Writes(workdir.root)

    def judge(self, recipe: Recipe) -> Verdict:
        """Return the attempt that was made from `recipe`, or the reason why there is none."""
        leg_name = recipe.leg.name
        self._writes.expect(leg_name, recipe.dependencies, self._workdir.outputs)
        try:
            manifest = self._workdir.manifest(leg_name)
            if manifest is None:
                return Verdict()
            if "key" not in manifest:
                return Verdict(objection="it did not finish")
            attempt = self._workdir.attempt(leg_name, manifest["attempt"])
            objection = next(self._objections(recipe, manifest, attempt), None)
        except TooManyFiles as error:
            folder = _shown(error.folder)
            objection = f"with {folder}, it names more than {MOST_FILES} files to check"
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            objection = "its record is damaged"
        if objection is not None:
            return Verdict(objection=objection)
        return Verdict(reusable=attempt, checked=_checked_files(recipe))

    @contextmanager
    def watching(self, recipe: Recipe, attempt: Attempt) -> Iterator[None]:
        """Watch the model's files while this block runs a leg, and on success keep the leg."""
        self._writes.start(attempt.folder)
        before = self._stamps_unless_too_many(recipe)
        try:
            yield
        finally:  # a leg that fails leaves logs too
            after = self._stamps_unless_too_many(recipe)
            if before is None or after is None:
                before = after = None
            touched = self._writes.learn(
                recipe.leg.name, recipe.dependencies, before or {}, after or {}
            )
        made_from = {
            "key": recipe.key(),
            **old_manifests.entries_of_old_form(recipe.dependencies, before or {}, touched),
            "parts": {part.value: digest for part, digest in recipe.part_digests().items()},
            "stamps": before,
            "touched": touched,
        }
        self._workdir.finish(attempt, made_from)

    def _objections(self, recipe: Recipe, manifest: Manifest, attempt: Attempt) -> Iterator[str]:
        """Yield the reasons not to use a finished attempt, the most telling first."""
        if recipe.follows_new_leg:
            yield _OBJECTION_TO[Part.EARLIER_LEGS]
        for part in _changed_parts(recipe, manifest):
            yield _OBJECTION_TO[part]
        if manifest["contents"] != attempt.contents():
            yield "its files in the work folder have changed"
        now = survey(recipe.dependencies, self._workdir.root)
        if old_manifests.is_old(manifest):
            yield from old_manifests.objections_to_key(manifest, recipe)
            changes = old_manifests.changes(manifest, recipe, attempt, self._writes, now)
        else:
            changes = self._changes(manifest, now)
        if described := _described(changes):
            yield listing(described, most=4)
        if manifest["key"] != recipe.key():
            yield "the model's program or the leg's record has changed"

    def _changes(self, manifest: Manifest, now: Stamps) -> Iterator[Change]:
        """Yield the dependencies that changed since the leg began, unless by the model's hand."""
        if manifest["stamps"] is None:
            yield Change("the command", "named too many files to check")
            return
        then = {path: Stamp(*stamp) for path, stamp in manifest["stamps"].items()}
        touched = set(manifest["touched"])
        for path in sorted({*then, *now}):
            old, new = then.get(path), now.get(path)
            if old is None and new is not None and new.is_folder:
                continue  # any files in the new folder have stamps of their own
            is_unchanged = are_alike(old, new) and path not in touched
            if not is_unchanged and not self._writes.explain(path, old, new):
                yield Change(path, _what_happened(old, new, was_touched=path in touched))

    def _stamps_unless_too_many(self, recipe: Recipe) -> Stamps | None:
        try:
            return survey(recipe.dependencies, self._workdir.root)
        except TooManyFiles:
            return None


def _checked_files(recipe: Recipe) -> str:
    """Return the names of the files and folders that a leg is known to depend on."""
    dependencies = recipe.dependencies
    paths = [*sorted(dependencies.read), *sorted(dependencies.within_reach - dependencies.read)]
    names = [_shown(str(path)) for path in paths if os.path.exists(path)]
    return listing(["the initial state", *names], most=8)


def _changed_parts(recipe: Recipe, manifest: Manifest) -> Iterator[Part]:
    """Yield the parts of `recipe` that explain why its key is not the manifest's, if it is not."""
    has_other_key = manifest["key"] != recipe.key()
    digests = recipe.part_digests()
    for stored_key, stored_digest in manifest.get("parts", {}).items():
        if has_other_key and digests[Part(stored_key)] != stored_digest:
            yield Part(stored_key)


def _what_happened(old: Stamp | None, new: Stamp | None, was_touched: bool) -> str:
    if was_touched:
        return "changed while the leg ran, or since"
    if new is None:
        return "is gone"
    if old is None:
        return "is new"
    return "has changed"


def _described(changes: Iterable[Change]) -> list[str]:
    """Return a phrase for each path. Of several findings about one path, the last stands."""
    by_path = {change.path: change.wording for change in changes}
    return [f"{_shown(path)} {wording}" for path, wording in by_path.items()]


def _shown(path: str) -> str:
    """Return a path as a message shows it: relative to the current folder, if it lies there."""
    return printable(path.removeprefix(os.path.join(os.getcwd(), "")))
