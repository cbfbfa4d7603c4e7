"""The keys that one namelist file sets."""

import logging
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from dfitool.config.keys import CLOSED_GROUPS, GROUPS, KEYS, RETIRED, STEP_PLACES, Key, Value
from dfitool.config.literals import BadValueError, is_number, parse_value
from dfitool.config.scanner import Assignment, Group, has_any_group, scan
from dfitool.errors import DfiError, did_you_mean, printable, raise_if_any

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A key as it was given. A bad value is an error only once it is used."""

    value: Value | None
    origin: str
    problem: str = ""


def read_entries(text: str, source: str) -> dict[str, Entry]:
    """The entries of a namelist text, by key. The model's step is under TSTEP."""
    if not has_any_group(text):
        raise DfiError(
            f"{source} holds no namelist group. A group begins a line, as in: &NAMDFI NEDFI=7 /"
        )
    groups = _first_groups(text, source)
    raise_if_any([problem for group in groups.values() for problem in _faults(group, source)])
    _warn_of_unread_keys(text, groups, source)

    entries: dict[str, Entry] = {}
    for name, key in KEYS.items():
        for group_name, spelling in STEP_PLACES if name == "TSTEP" else [(key.group, name)]:
            if group_name in groups and (
                entry := _entry(groups[group_name], spelling, key, source)
            ):
                entries[name] = entry
                break
    return entries


def _warn_of_unread_keys(text: str, groups: Collection[str], source: str) -> None:
    """A group whose opening is mistyped would otherwise give the defaults without a word."""
    for group in ("NAMDFI", "NAMINI"):
        keys = "|".join(name for name, key in KEYS.items() if key.group == group)
        for found in re.finditer(rf"({keys})[ \t]*=", "" if group in groups else text.upper()):
            line = found.string[max(0, found.start() - 200) : found.start()].rpartition("\n")[2]
            if not re.search(r"[!#]|\w$", line):
                log.warning(
                    "%s sets %s, but no line opens &%s to read it.", source, found[1], group
                )
                break
    if not groups:
        log.warning("%s has none of the groups that dfitool reads, such as NAMDFI.", source)


def _first_groups(text: str, source: str) -> dict[str, Group]:
    """The first group of each name, which is the one that the model reads."""
    first: dict[str, Group] = {}
    for group in scan(text, GROUPS):
        kept = first.setdefault(group.name, group)
        if group is not kept and _content(group) != _content(kept):
            log.warning(
                "%s, line %d: this repeated %s differs from the first, at line %d. "
                "The first counts, as in the model.",
                *(source, group.line, group.name, kept.line),
            )
    return first


def _content(group: Group) -> dict[str, object]:
    """What a group says about our keys, whatever its spelling."""
    content: dict[str, object] = {}
    for assignment in group.assignments:
        key = KEYS.get("TSTEP" if assignment.key == "UTSTEP" else assignment.key)
        text = ",".join(word.text for word in assignment.words)
        if key is not None:
            try:
                content[assignment.key] = parse_value(text, key)
            except BadValueError:
                content[assignment.key] = text
        elif group.name in CLOSED_GROUPS:
            content[assignment.key] = text
    return content


def _faults(group: Group, source: str) -> Iterator[str]:
    """Mistakes that no override can mend. Other people's groups may hold anything."""
    if group.name not in CLOSED_GROUPS:
        return
    if not group.closed:
        yield _unclosed(group, source)
        return
    known = [name for name, key in KEYS.items() if key.group == group.name]
    if group.key_after_end in known:
        log.warning(
            "%s: %s follows the slash that closes %s, so it has no effect.",
            *(source, group.key_after_end, group.name),
        )
    # A word on a line of its own belongs to no key: it may be a placeholder for several.
    loose = [
        word
        for assignment in group.assignments
        for word in assignment.words[1:]
        if word.line > assignment.words[0].line
    ]
    for word in (group.stray + loose)[:1]:
        yield (
            f"{source}, line {word.line}: {_shortened(word.text)} in {group.name} is not "
            "KEY=value. Remove it, or begin a comment with !."
        )
    for assignment in group.assignments[:1000]:
        place = f"{source}, line {assignment.line}"
        if (group.name, assignment.key) in RETIRED:
            log.warning("%s: %s is retired and has no effect.", place, assignment.key)
        elif assignment.key not in known:
            hint = did_you_mean(assignment.key, known) or f" Its keys are {', '.join(known)}."
            if assignment.key in KEYS:
                hint = f" It belongs in {KEYS[assignment.key].group}."
            yield f"{place}: {group.name} has no key {assignment.key}.{hint}"
        elif assignment.subscript:
            yield f"{place}: {assignment.key} is not an array. Remove {assignment.subscript}."


def _unclosed(group: Group, source: str) -> str:
    return f"{source}, line {group.line}: {group.name} has no closing slash. End it with a /."


def _entry(group: Group, spelling: str, key: Key, source: str) -> Entry | None:
    """The last assignment to a key, as Fortran takes it."""
    entry = None
    for assignment in group.assignments:
        if assignment.key != spelling or assignment.subscript not in ("", "(1)", "(:)"):
            continue
        place = f"{source}, line {assignment.line}"
        if not assignment.words:
            log.warning("%s: %s has no value, so this line has no effect.", place, spelling)
            continue
        earlier, entry = entry, _parsed(assignment, group, key, place)
        if not group.closed:
            return Entry(None, place, _unclosed(group, source))
        if earlier and earlier.value != entry.value:
            log.warning("%s: %s is set again. The last value counts.", place, spelling)
    return entry


def _parsed(assignment: Assignment, group: Group, key: Key, place: str) -> Entry:
    first, *rest = assignment.words
    if assignment.key == "RMCUFI":
        rest = []  # an array in the model; its first interval is the one monitored
    elif group.name not in CLOSED_GROUPS:
        rest = [word for word in rest if is_number(word.text) or word.text[0] in "*+-"]
    text = ",".join(word.text for word in (first, *rest))
    try:
        return Entry(parse_value(text, key), place)
    except BadValueError as reason:
        name = "TSTEP" if assignment.key == "UTSTEP" else assignment.key
        return Entry(
            None,
            place,
            f"{place}: {assignment.key}={_shortened(text)} {reason}. "
            f"Correct it, or give --set {name}=VALUE.",
        )


def _shortened(text: str) -> str:
    return printable(text if len(text) <= 60 else f"{text[:57]}...")
