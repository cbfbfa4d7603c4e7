"""These functions find the value that a group's assignments leave in one key."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from dfitool.config import scanner
from dfitool.config.arrays import MISSES_FIRST, element_of
from dfitool.config.keys import CLOSED_GROUPS, Key, Value
from dfitool.config.literals import BadValueError, is_null, is_number, parse_value
from dfitool.config.scanner import Assignment, Group
from dfitool.errors import printable

_MOST_ASSIGNMENTS = 200  # No more assignments to one key are looked at closely.
_MOST_WORDS = 20
_LONGEST_QUOTE = 60


class Entry(NamedTuple):
    """An entry is the value that a key was given, with the place where it was given.

    A bad value has a `problem`, which becomes an error only once the key is used.
    """

    value: Value | None
    origin: str
    problem: str = ""


class _Effect(NamedTuple):
    """An assignment gives a key a value, or else has a `fault` that says why it does not."""

    assignment: Assignment
    value: Value | None = None
    fault: str = ""


def read_entry(group: Group, spelling: str, key: Key, source: str) -> tuple[Entry | None, bool]:
    """Return the entry that a group gives a key, and whether it replaces a different value.

    The last assignment counts, as in Fortran, and without any the entry is None. `spelling` is
    the key's name in this group, and `source` is what messages call the namelist.
    """
    spelling = spelling.partition("(")[0]
    if group.name not in CLOSED_GROUPS and (
        position := scanner.joined_to_a_number(group, spelling)
    ):
        place = f"{source}, line {group.line_at(position)}"
        return Entry(None, place, f"{place}: {spelling} needs a comma before it."), False
    effects = _effects_from_last(group, spelling, key)
    last = next(effects, None)
    if last is None:
        return None, False
    place = f"{source}, line {group.line_at(last.assignment.start)}"
    if not group.closed:
        return Entry(None, place, unclosed_message(group, source)), False
    replaces = any(
        earlier.value != last.value or earlier.fault != last.fault for earlier in effects
    )
    if not last.fault:
        return Entry(last.value, place), replaces
    subscript = shortened(last.assignment.subscript)
    written = shortened(_written_values(last.assignment))
    override = "TSTEP" if spelling == "UTSTEP" else spelling
    problem = (
        f"{place}: {spelling}{subscript}={written} {last.fault}. "
        f"Correct it, or give --set {override}=VALUE."
    )
    return Entry(None, place, problem), replaces


def line_without_value(group: Group, spelling: str) -> int | None:
    """Return the first line on which a key is given no value at all, or None if there is none."""
    for assignment in scanner.first_assignments(group, spelling, _MOST_ASSIGNMENTS):
        if all(is_null(word) for _, word in islice(assignment.words(), _MOST_WORDS)):
            return group.line_at(assignment.start)
    return None


def _effects_from_last(group: Group, spelling: str, key: Key) -> Iterator[_Effect]:
    """Yield the effect of each assignment to a key that has one, beginning with the last."""
    passed_over = MISSES_FIRST if key.is_array and key.element == 1 else ""
    assignments = scanner.last_assignments(group, spelling, _MOST_ASSIGNMENTS, passed_over)
    has_effect = False
    for assignment in reversed(assignments):
        if effect := _effect(assignment, key):
            has_effect = True
            yield effect
    if not has_effect and len(assignments) == _MOST_ASSIGNMENTS:
        yield _Effect(assignments[-1], fault="is one of too many that skip the first element")


def _effect(assignment: Assignment, key: Key) -> _Effect | None:
    """Return what an assignment does to a key, or None if it misses the element that is read."""
    if assignment.subscript and not key.is_array:
        return _Effect(assignment, fault="has a subscript, but is not an array")
    try:
        literal = (
            element_of(assignment, key.element) if key.is_array else _written_values(assignment)
        )
        return None if literal is None else _Effect(assignment, parse_value(literal, key))
    except BadValueError as error:
        return _Effect(assignment, fault=str(error))


def _written_values(assignment: Assignment) -> str:
    """Return an assignment's values, with commas between them."""
    (gap, first), *rest = islice(assignment.words(), _MOST_WORDS)
    further = [word for _, word in rest]
    if assignment.group.name not in CLOSED_GROUPS:
        # In a group that is not ours, words that are no numbers are taken for junk.
        further = [word for word in further if is_number(word) or word[0] in "*+-"]
    values = ",".join([first, *further])
    begins_with_null = "," in gap or ";" in gap
    return f",{values}" if begins_with_null else values


def unclosed_message(group: Group, source: str) -> str:
    """Return the message for a group of the namelist `source` that has no closing slash."""
    return f"{source}, line {group.line}: {group.name} has no closing slash. End it with a /."


def shortened(text: str) -> str:
    """Return a part of a namelist as a message can quote it: printable, and cut if it is long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return printable(text)
