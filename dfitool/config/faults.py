"""Mistakes in a group that no override can mend. Other people's groups may hold anything."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

from dfitool.config.entries import shortened, unclosed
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
    if group.name not in CLOSED_GROUPS:
        return
    if not group.closed:
        yield unclosed(group, source)
        return
    known = [name for name, key in keys.items() if key.group == group.name]
    allowed = "|".join(known + [name for home, name in RETIRED if home == group.name])
    sound = many(rf"{GAP}(?:{allowed}){GAP}={_VALUES}")
    faulty = rf"{sound}{GAP}(?:{_ASSIGNMENT}|(?P<word>{WORD}){_REST_OF_LINE}|\Z)"
    line, counted = group.line, 0
    for found in islice(re.finditer(faulty, group.masked), _MOST_FAULTS):
        if not found["key"] and not found["word"]:
            return
        start, end = found.span("key" if found["key"] else "word")
        line, counted = line + group.text.count("\n", counted, start), start
        place, name = f"{source}, line {line}", shortened(found["key"] or group.text[start:end])
        if found["word"]:
            yield (
                f"{place}: {name} in {group.name} is not KEY=value. "
                "Remove it, or begin a comment with !."
            )
        elif name in known:
            yield f"{place}: {name} is not an array. Remove {shortened(found['subscript'])}."
        elif name in keys:
            yield f"{place}: {group.name} has no key {name}. It belongs in {keys[name].group}."
        elif (group.name, name) not in RETIRED:
            hint = did_you_mean(name, known) or f" Its keys are {', '.join(known)}."
            yield f"{place}: {group.name} has no key {name}.{hint}"
