"""Messages may describe one quantity in two ways, and this module gives them the same field.

The editions put 2 m temperature and its like on different types of level, and the IFS calls a total
or an extreme instantaneous in edition 1, or at step 0. A field is changed only where both ways
meet, and those of the command's earlier inputs never are.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import TypeAlias

from dfitool.files.handles import Handles
from dfitool.formats.grib.identity import Entry, Field, Kind, kind_of
from dfitool.formats.grib.times import redated
from dfitool.formats.grib.vertical import top_and_bottom
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.packing import BadLevelError

_Place: TypeAlias = tuple[Kind, tuple[float, float]]  # a kind of field, and a level

#: Both editions say the same of these types of level, which are the ones with many messages.
_COMMON_LEVEL_TYPES = ("hybrid", "isobaricInhPa", "theta")
_ROUND_INSTANT = 0  # ecCodes cannot convert a message whose step is in seconds


def with_editions_united(
    times: Mapping[int, list[Entry]], earlier: Sequence[Entry], handles: Handles
) -> Mapping[int, list[Entry]]:
    """Return the entries of each time, with one field for what both editions hold.

    Two messages hold the same if ecCodes turns that of edition 1 into that of edition 2.
    """
    examples = _examples_by_edition([earlier, *times.values()])
    parameters = {kind.parameter for kind, _ in examples[2]}
    settled = {_place(field) for field, _ in earlier}
    models: dict[_Place, Field] = {}
    for place, entry in examples[1].items():
        if place in examples[2] or entry.field.kind.parameter not in parameters:
            continue
        if twin := examples[2].get(_place_in_edition_2(entry, handles)):
            if place not in settled:
                models[place] = twin.field
            elif _place(twin.field) not in settled:
                models[_place(twin.field)] = entry.field
    if not models:
        return times

    def united(field: Field) -> Field:
        model = models.get(_place(field), field)
        return field._replace(kind=model.kind, level=model.level, units=model.units)

    return _changed(times, united)


def _examples_by_edition(groups: Sequence[Sequence[Entry]]) -> dict[int, dict[_Place, Entry]]:
    """Return each edition's first entry of each field that the editions may code differently."""
    examples: dict[int, dict[_Place, Entry]] = {1: {}, 2: {}}
    for entries in groups:
        for entry in entries:
            if entry.field.kind.level_type not in _COMMON_LEVEL_TYPES:
                examples[entry.message.edition].setdefault(_place(entry.field), entry)
    return examples


def _place(field: Field) -> _Place:
    return field.kind, field.level


def _place_in_edition_2(entry: Entry, handles: Handles) -> _Place:
    """Return what ecCodes makes of a message of edition 1, or what it is if that fails."""
    with suppress(BadLevelError):
        message = redated(entry.message.standalone(handles), _ROUND_INSTANT)
        with eccodes_library.opened(message) as (codes, handle):
            codes.codes_set(handle, "edition", 2)
            keys = Keys(codes, handle)
            kind = kind_of(keys, 2, entry.field.grid)
            return kind, top_and_bottom(keys, 2, kind.level_type)
    return _place(entry.field)


def with_step_types_united(
    times: Mapping[int, list[Entry]], earlier: Sequence[Entry], is_copied: Callable[[Field], bool]
) -> Mapping[int, list[Entry]]:
    """Return the entries of each time, with one kind for a total that is also called instantaneous.

    `is_copied` tells whether a field must not be averaged. Only such a field is taken for its
    namesake over a period, and only if no time has them both.
    """
    every_entry = chain(earlier, *times.values())
    if len({field.kind.step_type for field, _ in every_entry}) == 1:
        return times
    fields_at = [{field.kind: field for field, _ in entries} for entries in times.values()]
    settled = {field.kind: field for field, _ in earlier}
    known = {kind: field for fields in (*fields_at, settled) for kind, field in fields.items()}
    models: dict[Kind, Kind] = {}
    for timed in known:
        instant = timed._replace(step_type="instant")
        if timed == instant or instant not in known or not is_copied(known[instant]):
            continue
        if any(timed in fields and instant in fields for fields in (*fields_at, settled)):
            continue
        if instant in settled:
            models[timed] = instant
        else:
            models.setdefault(instant, timed)
    if not models:
        return times
    return _changed(times, lambda field: field._replace(kind=models.get(field.kind, field.kind)))


def _changed(
    times: Mapping[int, list[Entry]], change: Callable[[Field], Field]
) -> dict[int, list[Entry]]:
    return {
        instant: [Entry(change(field), message) for field, message in entries]
        for instant, entries in times.items()
    }
