"""This module finds the mistakes in a group that no override can mend."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

from dfitool.config.entries import shortened, unclosed_message
from dfitool.config.keys import CLOSED_GROUPS, RETIRED, Key
from dfitool.config.scanner import Group
from dfitool.config.syntax import GAP, NAME, SUBSCRIPT, VALUE, WORD, many
from dfitool.errors import did_you_mean

# A word on a line of its own belongs to no key: it may be a placeholder for several.
_REST_OF_LINE = many(rf"[ \t,;]++{VALUE}")
_VALUES = rf"(?>{GAP}{VALUE}{_REST_OF_LINE}|)"
_ASSIGNMENT = rf"(?P<key>{NAME}){GAP}(?:(?P<subscript>{SUBSCRIPT}){GAP})?={_VALUES}"
_MOST_FAULTS = 50


def find_faults(group: Group, source: str, keys: Mapping[str, Key]) -> Iterator[str]:
    """Yield a message for each unknown key or stray word in a group of the namelist `source`.

    Only groups whose every key is among `keys` are checked. The rest may hold anything.
    """
    if group.name not in CLOSED_GROUPS:
        return
    if not group.closed:
        yield unclosed_message(group, source)
        return
    known = [name for name, key in keys.items() if key.group == group.name]
    allowed = "|".join(known + [name for home, name in RETIRED if home == group.name])
    # Each match passes over the sound assignments, and ends with a fault or with the group.
    sound = many(rf"{GAP}(?:{allowed}){GAP}={_VALUES}")
    up_to_fault = rf"{sound}{GAP}(?:{_ASSIGNMENT}|(?P<word>{WORD}){_REST_OF_LINE}|\Z)"
    line = group.line
    counted_up_to = 0
    for found in islice(re.finditer(up_to_fault, group.masked), _MOST_FAULTS):
        if not found["key"] and not found["word"]:
            return
        start = found.start("key" if found["key"] else "word")
        line += group.text.count("\n", counted_up_to, start)
        counted_up_to = start
        if fault := _describe(found, group, known, keys):
            yield f"{source}, line {line}: {fault}"


def _describe(
    found: re.Match[str], group: Group, known: list[str], keys: Mapping[str, Key]
) -> str | None:
    """Return what is wrong with the word or key that was `found`, or None for a retired key.

    `known` are the names of the group's keys, and `keys` are those of all groups.
    """
    if found["word"]:
        word = shortened(group.text[found.start("word") : found.end("word")])
        return f"{word} in {group.name} is not KEY=value. Remove it, or begin a comment with !."
    name = shortened(found["key"])
    if name in known:
        return f"{name} is not an array. Remove {shortened(found['subscript'])}."
    if name in keys:
        return f"{group.name} has no key {name}. It belongs in {keys[name].group}."
    if (group.name, name) in RETIRED:
        return None
    hint = did_you_mean(name, known) or f" Its keys are {', '.join(known)}."
    return f"{group.name} has no key {name}.{hint}"
