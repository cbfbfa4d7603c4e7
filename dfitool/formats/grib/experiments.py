"""This module refuses an input whose files come from more than one experiment."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache

from dfitool.errors import DfiError
from dfitool.formats.grib.identity import Entry, Field


def check_one_experiment(
    times: Mapping[int, Sequence[Entry]], is_copied: Callable[[Field], bool]
) -> None:
    """Raise an error if the fields to filter, among the entries of each time, mix experiments.

    A single state, such as an initial file, may be pieced together from several, so long as it has
    no field from two. Messages that name no experiment go with any.
    """
    named = [entry for entries in times.values() for entry in entries if entry.field.experiment]
    if len({field.experiment for field, _ in named}) < 2:
        return
    examples = {field.kind: field for field, _ in named}
    is_kind_copied = cache(lambda kind: is_copied(examples[kind]))
    first_of: dict[Hashable, Entry] = {}
    for entry in named:
        field = entry.field
        if not is_kind_copied(field.kind):
            scope = (field.kind, field.member, field.level) if len(times) == 1 else None
            _check_same(first_of.setdefault(scope, entry), entry)


def _check_same(first: Entry, second: Entry) -> None:
    found = dict(second.field.experiment)
    for key, expected in first.field.experiment:
        if found.get(key, expected) != expected:
            raise DfiError(
                f"These are of two experiments, as {key} is {expected} against {found[key]}:\n"
                f"{first.message}\n{second.message}\n"
                "Give the files of one experiment, or pick its messages with "
                f"grib_copy -w {key}={expected}."
            )
