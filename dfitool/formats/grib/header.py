"""The headers of GRIB files: one for each time, with the messages of all the files at that time."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp, reading
from dfitool.formats.grib.grids import GribGrid
from dfitool.formats.grib.identity import Field, Identifier, Kind, Sighting, differences
from dfitool.formats.grib.messages import Message, Scanner
from dfitool.formats.grib.names import grid_endings, variable_names
from dfitool.formats.grib.values import FieldMessage
from dfitool.formats.grib.variables import describe_fields
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.header import (
    LevelsHeader,
    PackedLevels,
    naming,
    time_axis_at,
)
from dfitool.formats.levels.output_file import provenance_in
from dfitool.runtime import crashes
from dfitool.states import calendars
from dfitool.states.conventions import KnownConventions
from dfitool.states.header import Header

Entry: TypeAlias = tuple[Field, Message]


@plain_class
class GribHeader(LevelsHeader):
    messages: Mapping[str, Sequence[Entry]]  # for each variable, by member and then by level
    order: Sequence[tuple[str, int]]  # in the files: a variable, and a place among its messages
    instant: int
    endings: Mapping[GribGrid, str]  # of the grids of its series, and of earlier inputs

    @cached_property
    def name(self) -> str:
        when = calendars.format_instant(self.instant, self.time.calendar)
        return f"{listing(map(printable, self.stamps), 3)} at {when}"

    def levels_of(self, name: str) -> PackedLevels:
        grid = self.messages[name][0][0].grid
        records = [FieldMessage(m, grid.points, grid.truncation) for _, m in self.messages[name]]
        return PackedLevels(records, self.variables[name].shape[: -len(grid.shape)], grid.shape)


def grib_headers(
    paths: Sequence[Path], earlier: Sequence[Header], conventions: KnownConventions
) -> Iterator[list[GribHeader]]:
    eccodes_library.load(f"{printable(paths[0])} is GRIB, which")
    by_time: dict[int, list[Entry]] = {}
    sightings: list[Sighting] = []
    files: dict[str, tuple[Path, tuple[int, ...], dict[str, Any]]] = {}
    endings = {g: e for h in earlier if isinstance(h, GribHeader) for g, e in h.endings.items()}
    with Handles() as handles:
        identifier = Identifier(handles, endings)
        for number, path in enumerate(paths, start=1):
            if (absolute := os.path.abspath(path)) not in files:
                stamp = file_stamp(path)
                files[absolute] = path, stamp, _scan(path, identifier, sightings)
            if number < len(paths):
                yield []
        for seen in sightings:
            by_time.setdefault(seen.instant, []).append((seen.field(), seen.message))
        by_time = {instant: _distinct(entries, handles) for instant, entries in by_time.items()}
    grids = {field.kind: field.grid for entries in by_time.values() for field, _ in entries}
    names = variable_names(grids, earlier)
    every = (field.grid for entries in by_time.values() for field, _ in entries)
    endings = grid_endings(
        dict.fromkeys([*(grids[kind] for kind in sorted(grids)), *every]), endings
    )
    shared: dict[Hashable, Any] = {}
    yield [
        _header(instant, entries, names, endings, files, shared, conventions)
        for instant, entries in by_time.items()
    ]


def _scan(path: Path, identifier: Identifier, sightings: list[Sighting]) -> dict[str, Any]:
    """Add its messages, and return dfitool's record of it."""
    crashes.note_reading(path)
    with reading(path), open(path, "rb", buffering=0) as file:
        scanner = Scanner(path, file.fileno())
        for message in scanner.messages():
            with naming(message):
                sightings.append(identifier.sight(scanner, message))
    return provenance_in(scanner.trailer, printable(path)) if scanner.trailer else {}


def _distinct(entries: list[Entry], handles: Handles) -> list[Entry]:
    """Without copies, and with further qualifiers for messages that need them."""
    groups: dict[Hashable, list[int]] = {}
    for index, (field, _) in enumerate(entries):
        groups.setdefault(field[:3], []).append(index)
    kept: list[Entry | None] = list(entries)
    for group in (group for group in groups.values() if len(group) > 1):
        (field, first), messages = entries[group[0]], [entries[index][1] for index in group]
        with naming(first):
            values = [
                eccodes_library.decoded(m.standalone(handles), field.grid.points).tobytes()
                for m in messages
            ]
            apart = differences(messages, handles)
        seen: dict[Hashable, int] = {}
        for place, (index, extra) in enumerate(zip(group, apart, strict=True)):
            if (earlier := seen.setdefault(extra, place)) == place:
                own = entries[index][0]
                kept[index] = (
                    own._replace(kind=own.kind._replace(qualifiers=own.kind.qualifiers + extra)),
                    messages[place],
                )
            elif values[earlier] == values[place]:
                kept[index] = None
            else:
                raise DfiError(
                    f"One time stands twice with different values of {field.kind.short_name} on "
                    f"level {field.level[0]:g}, and nothing tells them apart:\n"
                    f"{messages[earlier]}\n{messages[place]}\n"
                    "Give the files of one run, or remove one of the two."
                )
    return list(filter(None, kept))


def _header(
    instant: int,
    entries: Sequence[Entry],
    names: Mapping[Kind, str],
    endings: Mapping[GribGrid, str],
    files: Mapping[str, tuple[Path, tuple[int, ...], dict[str, Any]]],
    shared: dict[Hashable, Any],
    conventions: KnownConventions,
) -> GribHeader:
    messages: dict[str, list[Entry]] = {}
    for entry in entries:
        messages.setdefault(names[entry[0].kind], []).append(entry)
    for own in messages.values():
        own.sort(key=lambda entry: entry[0][1:3])
    places = {id(entry): (name, k) for name, own in messages.items() for k, entry in enumerate(own)}
    key = tuple(
        (name, *((f.member, f.level, f.grid, id(f.coefficients)) for f, _ in own))
        for name, own in messages.items()
    )
    if key not in shared:
        shared[key] = describe_fields(
            {name: [f for f, _ in own] for name, own in messages.items()}, endings, conventions
        )
    sources = [files[path] for path in dict.fromkeys(message.path for _, message in entries)]
    made = {key: value for *_, record in sources for key, value in record.items()}
    return GribHeader(
        path=sources[0][0],
        stamps={path: stamp for path, stamp, _ in sources},
        format="grib",
        dimensions={"time": 1},
        attributes={"Conventions": "CF-1.8", **made},
        time=time_axis_at(instant),
        instant=instant,
        endings=endings,
        messages=messages,
        order=[places[id(entry)] for entry in entries],
        **shared[key],
    )
