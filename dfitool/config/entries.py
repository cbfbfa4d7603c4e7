"""The value that a group's assignments leave in one key."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from dfitool.config import scanner
from dfitool.config.arrays import MISSES_FIRST, element_of
from dfitool.config.keys import CLOSED_GROUPS, Key, Value
from dfitool.config.literals import BadValueError, is_null, is_number, parse_value
from dfitool.config.scanner import Assignment, Group
from dfitool.errors import printable

_MOST_ASSIGNMENTS = 200  # to one key that are looked at closely
_MOST_WORDS = 20


class Entry(NamedTuple):
    """A key as it was given. A bad value is an error only once it is used."""

    value: Value | None
    origin: str
    problem: str = ""


def read_entry(group: Group, spelling: str, key: Key, source: str) -> tuple[Entry | None, bool]:
    """The last value given, as Fortran takes it, and whether it replaces a different one."""
    spelling = spelling.partition("(")[0]
    if group.name not in CLOSED_GROUPS and (
        position := scanner.joined_to_a_number(group, spelling)
    ):
        place = f"{source}, line {group.line_at(position)}"
        return Entry(None, place, f"{place}: {spelling} needs a comma before it."), False
    unless = MISSES_FIRST if key.is_array and key.element == 1 else ""
    assignments = scanner.last_assignments(group, spelling, _MOST_ASSIGNMENTS, unless)
    outcomes = _outcomes(assignments[::-1], key)
    if last := next(outcomes, None):
        assignment, outcome = last
    elif len(assignments) == _MOST_ASSIGNMENTS:
        assignment, outcome = assignments[-1], "is one of too many that skip the first element"
    else:
        return None, False
    place = f"{source}, line {group.line_at(assignment.start)}"
    if not group.closed:
        return Entry(None, place, unclosed(group, source)), False
    replaces = any(earlier != outcome for _, earlier in outcomes)
    if not isinstance(outcome, str):
        return Entry(outcome, place), replaces
    said = f"{spelling}{shortened(assignment.subscript)}={shortened(_written(assignment))}"
    name = "TSTEP" if spelling == "UTSTEP" else spelling
    problem = f"{place}: {said} {outcome}. Correct it, or give --set {name}=VALUE."
    return Entry(None, place, problem), replaces


def line_without_value(group: Group, spelling: str) -> int | None:
    """Where a key is first given nothing at all."""
    for assignment in scanner.first_assignments(group, spelling, _MOST_ASSIGNMENTS):
        if all(is_null(word) for _, word in islice(assignment.words(), _MOST_WORDS)):
            return group.line_at(assignment.start)
    return None


def _outcomes(assignments: list[Assignment], key: Key) -> Iterator[tuple[Assignment, Value | str]]:
    """The assignments that have an effect, each with its value or the reason that it has none."""
    for assignment in assignments:
        try:
            if assignment.subscript and not key.is_array:
                raise BadValueError("has a subscript, but is not an array")
            literal = element_of(assignment, key.element) if key.is_array else _written(assignment)
            if literal is not None:
                yield assignment, parse_value(literal, key)
        except BadValueError as reason:
            yield assignment, str(reason)


def _written(assignment: Assignment) -> str:
    """The values with commas between them, less any junk that follows in other people's groups."""
    (gap, first), *rest = islice(assignment.words(), _MOST_WORDS)
    others = [word for _, word in rest]
    if assignment.group.name not in CLOSED_GROUPS:
        others = [word for word in others if is_number(word) or word[0] in "*+-"]
    null = [""] if "," in gap or ";" in gap else []
    return ",".join([*null, first, *others])


def unclosed(group: Group, source: str) -> str:
    return f"{source}, line {group.line}: {group.name} has no closing slash. End it with a /."


def shortened(text: str) -> str:
    return printable(text if len(text) <= 60 else f"{text[:57]}...")
