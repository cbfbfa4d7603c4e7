"""A trailer is a line after an output's last message, which says how dfitool made the file.

Other readers pass over it, as they do over padding. It marks the filtered fields by their places,
because the name that a field gets depends on the other inputs of the command that reads it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dfitool.formats.grib.identity import Entry
from dfitool.formats.grib.messages import TRAILER_MARK, Message
from dfitool.formats.levels.output_file import provenance_in, provenance_text
from dfitool.states.header import KIND_ATTRIBUTE
from dfitool.states.output import Output

_FIELDS = "dfitool_filtered"  # the attribute that lists the filtered fields by name
_MARKS = "dfitool_filtered_messages"  # has a 1 or a 0 for each message of the output


class Making(NamedTuple):
    """This is what the trailers of a file say. There are several if outputs were concatenated."""

    attributes: dict[str, Any]
    is_filtered: dict[int, bool]  # for the offset of each message that a trailer has marked


def trailer_of(output: Output, names: Iterable[str]) -> bytes:
    """Return the trailer of an output whose messages belong to the variables `names`, in turn.

    A state that is no sum gets none.
    """
    is_state = output.provenance.kind == "state"
    if is_state and _FIELDS not in output.provenance.attributes:
        return b""
    fields = set(output.fields)
    marks = "".join("1" if name in fields else "0" for name in names)
    # Without a history, the same state is the same bytes whenever it is made.
    text = provenance_text(output, {_MARKS: marks}, has_history=not is_state)
    # Readers pass over what follows the last message, unless it looks like another.
    return TRAILER_MARK + text.replace(b"GRIB", rb"\u0047RIB") + b"\n"


def making_of(trailers: Mapping[int, bytes], messages: Sequence[Message], source: str) -> Making:
    """Read the `trailers` of the file `source`, which are given by their offsets."""
    attributes = []
    is_filtered: dict[int, bool] = {}
    for offset, text in trailers.items():
        stated = provenance_in(text, source)
        marks = stated.pop(_MARKS, "")
        before = [message.offset for message in messages if message.offset < offset]
        for start, mark in zip(reversed(before), reversed(marks), strict=False):
            is_filtered.setdefault(start, mark == "1")
        attributes.append(stated)
    return Making(_merged(attributes), is_filtered)


def attributes_of(
    makings: Mapping[str, Making], by_name: Mapping[str, Sequence[Entry]]
) -> dict[str, Any]:
    """Return the attributes of one time's variables, given the making of each file by its path.

    A message that no trailer has marked is taken on trust, like the file of another program.
    """
    if not any(making.attributes for making in makings.values()):
        return {}
    attributes = _merged([making.attributes for making in makings.values()])
    if any(making.is_filtered for making in makings.values()):
        attributes[_FIELDS] = ",".join(
            name
            for name, stack in by_name.items()
            if all(
                makings[message.path].is_filtered.get(message.offset, True) for _, message in stack
            )
        )
    return attributes


def _merged(stated: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return several sets of attributes as one, in which no state hides a bias or an increment."""
    states_first = sorted(stated, key=lambda attributes: attributes.get(KIND_ATTRIBUTE) != "state")
    return {key: value for attributes in states_first for key, value in attributes.items()}
