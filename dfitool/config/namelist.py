"""This module reads the keys that one namelist sets, and warns of what has no effect."""

import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dfitool.common.text import read_text, source_name
from dfitool.config.entries import Entry, line_without_value, read_entry, shortened
from dfitool.config.faults import find_faults
from dfitool.config.keys import KEYS, RETIRED, STEP_PLACES, Key
from dfitool.config.openings import has_any_group
from dfitool.config.scanner import Group, first_assignments, scan
from dfitool.config.syntax import folded
from dfitool.errors import DfiError, raise_if_any

log = logging.getLogger(__name__)

_MOST_MENTIONS = 1000  # No more mentions of one key are looked at.
_LONGEST_LINE = 200  # A comment's mark is sought no further back than this.
_QUOTED_TEXT = r"""'[^']*'|"[^"]*["]"""


class Namelist(NamedTuple):
    """This is what one file says, as far as dfitool reads it."""

    entries: dict[str, Entry]  # The model's step is under TSTEP, wherever it stood.
    groups: frozenset[str]
    text: str
    source: str  # Messages call the file by this name.
    path: Path | None = None  # Standard input has none.


def read_namelist_file(path: str | os.PathLike[str], keys: Mapping[str, Key]) -> Namelist:
    """Read the `keys` from a namelist file, or from standard input for the name ``-``."""
    namelist = read_namelist(read_text(path, "namelist"), source_name(path), keys)
    return namelist if path == "-" else namelist._replace(path=Path(path))


def read_namelist(text: str, source: str, keys: Mapping[str, Key] = KEYS) -> Namelist:
    """Read the `keys` from the text of a namelist, which messages call `source`."""
    if not has_any_group(text):
        raise DfiError(
            f"{source} holds no namelist group. A group begins a line, as in: &NAMDFI NEDFI=7 /"
        )
    capitals = folded(text)
    wanted = frozenset(key.group for key in keys.values()) | {group for group, _ in STEP_PLACES}
    groups: dict[str, list[Group]] = {}
    for group in scan(text, capitals, wanted, source):
        groups.setdefault(group.name, []).append(group)
    raise_if_any(
        [fault for first, *_ in groups.values() for fault in find_faults(first, source, keys)]
    )
    _warn_of_unread_keys(capitals, groups, source)

    by_group = {
        name: _read_first(first, repeats, source, keys)
        for name, (first, *repeats) in groups.items()
    }
    return Namelist(_by_key(by_group, keys), frozenset(groups), text, source)


def _by_key(
    by_group: Mapping[str, Mapping[str, Entry]], keys: Mapping[str, Key]
) -> dict[str, Entry]:
    """Return the entries of all groups under the names of `keys`, with the step under TSTEP."""
    entries: dict[str, Entry] = {}
    for name, key in keys.items():
        places = STEP_PLACES if name == "TSTEP" else [(key.group, name)]
        for home, spelling in places:
            if spelling in by_group.get(home, {}):
                entries.setdefault(name, by_group[home][spelling])
    return entries


def _keys_of(group: Group, keys: Mapping[str, Key]) -> dict[str, Key]:
    """Return the keys that belong to a group, under the names that they have in it."""
    steps = {spelling: keys["TSTEP"] for home, spelling in STEP_PLACES if home == group.name}
    return steps | {name: key for name, key in keys.items() if key.group == group.name}


def _read_first(
    group: Group, repeats: list[Group], source: str, keys: Mapping[str, Key]
) -> dict[str, Entry]:
    """Return the entries of the first group of a name, which is the one that the model reads."""
    group_keys = _keys_of(group, keys)
    for warning in _idle_parts(group, source, group_keys):
        log.warning("%s", warning)
    entries = {}
    for spelling, key in group_keys.items():
        entry, replaces = read_entry(group, spelling, key, source)
        if entry:
            entries[spelling] = entry
            if replaces:
                log.warning("%s: %s is set again. The last value counts.", entry.origin, spelling)
    values = {spelling: entry.value for spelling, entry in entries.items()}
    for repeat in repeats:
        if any(find_faults(repeat, source, keys)) or _values(repeat, source, group_keys) != values:
            log.warning(
                "%s, line %d: this repeated %s differs from the first, at line %d. "
                "The first counts, as in the model.",
                source,
                repeat.line,
                group.name,
                group.line,
            )
            break
    return entries


def _values(group: Group, source: str, keys: Mapping[str, Key]) -> dict[str, object]:
    """Return the values that a group gives its `keys`, however it spells them."""
    values: dict[str, object] = {}
    for name, key in keys.items():
        entry, _ = read_entry(group, name, key, source)
        if entry:
            values[name] = entry.value
    return values


def _idle_parts(group: Group, source: str, keys: Mapping[str, Key]) -> Iterator[str]:
    """Yield a warning for each part of a group that the model takes no notice of."""
    if group.key_after_end in keys:
        yield (
            f"{source}: {group.key_after_end} follows the slash that closes {group.name}, "
            "so it has no effect."
        )
    if group.word_with_slash:
        yield (
            f"{source}: the model stops reading {group.name} at the slash in "
            f"{shortened(group.word_with_slash)}."
        )
    for name in (name for home, name in RETIRED if home == group.name):
        for assignment in first_assignments(group, name, 1):
            line = group.line_at(assignment.start)
            yield f"{source}, line {line}: {name} is retired and has no effect."
    for name in (name for name in keys if "(" not in name):
        if empty_line := line_without_value(group, name):
            yield f"{source}, line {empty_line}: {name} has no value, so this line has no effect."


def _warn_of_unread_keys(capitals: str, groups: Collection[str], source: str) -> None:
    """Warn of keys that are set although their group is not among the `groups` that were found.

    A group whose opening is mistyped would otherwise give the defaults without a word.
    """
    for group in ("NAMDFI", "NAMINI"):
        if group in groups:
            continue
        names = [name for name, key in KEYS.items() if key.group == group]
        name_at = {_first_setting(capitals, name): name for name in names}
        if positions := [position for position in name_at if position is not None]:
            first_name = name_at[min(positions)]
            log.warning("%s sets %s, but no line opens &%s to read it.", source, first_name, group)
    if not groups:
        log.warning("%s has none of the groups that dfitool reads, such as NAMDFI.", source)


def _first_setting(capitals: str, name: str) -> int | None:
    """Return where a namelist's text first sets `name` outside a comment, or None if nowhere."""
    if name not in capitals:
        return None
    mentions = re.finditer(rf"{name}(?<!\w{name})[ \t]*+=", capitals)
    for mention in islice(mentions, _MOST_MENTIONS):
        start = mention.start()
        _, _, line_before = capitals[max(0, start - _LONGEST_LINE) : start].rpartition("\n")
        if not re.search("[!#]", re.sub(_QUOTED_TEXT, "", line_before)):
            return start
    return None
