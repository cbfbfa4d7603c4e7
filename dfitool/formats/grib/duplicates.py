"""Messages that seem to hold the same field at the same time are told apart here, or dropped."""

import re
from collections.abc import Hashable, Sequence

from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.formats.grib.identity import Entry, Qualifiers
from dfitool.formats.grib.messages import Message
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.header import naming

#: These keys concern a message's time, framing or packing, and not which field it holds.
_IRRELEVANT_KEY = re.compile(
    r"(?i).*(date|time|step|year|month|day|hour|minute|second|century|length|offset|md5|section"
    r"|bit|scalefactor$|reference|pack|laplac|values|missing|edition|table|padding|^P[12]?$|ccsds).*"
)


def without_duplicates(entries: Sequence[Entry], handles: Handles) -> list[Entry]:
    """Return the entries of one time in their order, so that no two have the same field.

    Where some key tells such messages apart, it becomes a qualifier of their kinds. Otherwise a
    message that repeats the values of an earlier one is dropped, and any other is an error.
    """
    lookalikes: dict[Hashable, list[int]] = {}
    for index, (field, _) in enumerate(entries):
        lookalikes.setdefault((field.kind, field.member, field.level), []).append(index)
    kept: list[Entry | None] = list(entries)
    for indices in lookalikes.values():
        if len(indices) > 1:
            resolved = _told_apart([entries[index] for index in indices], handles)
            for index, entry in zip(indices, resolved, strict=True):
                kept[index] = entry
    return [entry for entry in kept if entry is not None]


def _told_apart(lookalikes: Sequence[Entry], handles: Handles) -> list[Entry | None]:
    """Return each entry with the qualifiers that set it apart, or None if it is a mere copy."""
    first = lookalikes[0]
    messages = [entry.message for entry in lookalikes]
    with naming(first.message):
        values = [
            eccodes_library.decoded(message.standalone(handles), first.field.grid.points).tobytes()
            for message in messages
        ]
        differences = _differences(messages, handles)
    resolved: list[Entry | None] = []
    first_index_with: dict[Qualifiers, int] = {}
    for index, qualifiers in enumerate(differences):
        earlier = first_index_with.setdefault(qualifiers, index)
        field, message = lookalikes[index]
        if earlier == index:
            kind = field.kind._replace(qualifiers=field.kind.qualifiers + qualifiers)
            resolved.append(Entry(field._replace(kind=kind), message))
        elif values[earlier] == values[index]:
            resolved.append(None)
        else:
            top, _ = first.field.level
            raise DfiError(
                f"One time stands twice with different values of {field.kind.short_name} on "
                f"level {top:g}, and nothing tells them apart:\n"
                f"{messages[earlier]}\n{message}\n"
                "Give the files of one run, or remove one of the two."
            )
    return resolved


def _differences(messages: Sequence[Message], handles: Handles) -> list[Qualifiers]:
    """Return each message's values of the keys that all of them have, but do not agree on."""
    described = [_identifying_keys(message, handles) for message in messages]
    if len({message.edition for message in messages}) > 1:
        return [() for _ in messages]  # the editions code one field differently
    shared = [key for key in described[0] if all(key in keys for keys in described)]
    differing = [key for key in shared if len({keys[key] for keys in described}) > 1]
    return [tuple((key, keys[key]) for key in differing) for keys in described]


def _identifying_keys(message: Message, handles: Handles) -> dict[str, str]:
    """Return the stored keys of single values that may say which field a message holds."""
    keys = {}
    with eccodes_library.opened(message.standalone(handles)) as (codes, handle):
        iterator = codes.codes_keys_iterator_new(handle)
        codes.codes_skip_computed(iterator)
        while codes.codes_keys_iterator_next(iterator):
            key = codes.codes_keys_iterator_get_name(iterator)
            # The keys of the "SecondFixedSurface" are about a level, and not about seconds.
            is_relevant = key.endswith("Surface") or not _IRRELEVANT_KEY.fullmatch(key)
            if is_relevant and codes.codes_get_size(handle, key) == 1:
                keys[key] = codes.codes_get_string(handle, key)
        codes.codes_keys_iterator_delete(iterator)
    return keys
