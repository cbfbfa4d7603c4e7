"""GRIB files give one header for each time, which holds that time's messages from all the files."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp, reading
from dfitool.formats.grib.duplicates import (
    conflicts_among,
    with_periods_matched,
    without_duplicates,
)
from dfitool.formats.grib.experiments import check_one_experiment
from dfitool.formats.grib.grids import GribGrid
from dfitool.formats.grib.identity import Entry, Identifier, Kind, Sighting, valid_instants
from dfitool.formats.grib.messages import Scanner
from dfitool.formats.grib.names import grid_endings, variable_names
from dfitool.formats.grib.synonyms import with_editions_united, with_step_types_united
from dfitool.formats.grib.trailer import Making, attributes_of, making_of
from dfitool.formats.grib.values import FieldMessage
from dfitool.formats.grib.variables import Contents, describe_fields, is_copied
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.header import LevelsHeader, PackedLevels, naming, time_axis_at
from dfitool.runtime import crashes
from dfitool.states import calendars
from dfitool.states.conventions import KnownConventions
from dfitool.states.header import Header
from dfitool.states.source import FieldReader


@plain_class
class GribHeader(LevelsHeader):
    """This is the header of the GRIB messages of one time, which may lie in several files."""

    messages: Mapping[str, Sequence[Entry]]  # for each variable, by member and then by level
    order: Sequence[tuple[str, int]]  # as in the files: a variable, and an index of its messages
    instant: int  # the valid time, in seconds since 1970
    endings: Mapping[GribGrid, str]  # of the dimensions of each grid, here or in earlier inputs
    #: These variables have messages that contradict each other, for the reason that is given.
    #: They can be copied, but not summed.
    conflicts: Mapping[str, str]

    @cached_property
    def name(self) -> str:
        """Return the files and the time, as errors name this header."""
        when = calendars.format_instant(self.instant, self.time.calendar)
        return f"{listing(map(printable, self.stamps), 3)} at {when}"

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Return a function that makes the reader of a variable, unless that has a conflict."""

        def reader(name: str, record: int) -> FieldReader:
            if name in self.conflicts:
                raise DfiError(self.conflicts[name])
            return self._reader(name, record)

        return reader

    def grid_differences(
        self, name: str, second: Header, at_any_resolution: bool
    ) -> Sequence[tuple[str, str, str]]:
        """Return the keys in which a field's grid differs in another GRIB state, with values."""
        if not (
            isinstance(second, GribHeader) and name in self.messages and name in second.messages
        ):
            return []
        grid, second_grid = (header.messages[name][0].field.grid for header in (self, second))
        return grid.differences(second_grid, at_any_resolution)

    def levels_of(self, name: str) -> PackedLevels:
        """Return the packed levels of the field of this name, one for each of its messages."""
        entries = self.messages[name]
        grid = entries[0].field.grid
        stack = [FieldMessage(message, grid.points, grid.truncation) for _, message in entries]
        leading = self.variables[name].shape[: -len(grid.shape)]
        return PackedLevels(stack, leading, grid.shape)


class _ScannedFile(NamedTuple):
    path: Path  # as the user gave it
    stamp: tuple[int, ...]
    sightings: list[Sighting]
    making: Making  # what dfitool noted, if it made the file


def grib_headers(
    paths: Sequence[Path], earlier: Sequence[Header], conventions: KnownConventions
) -> Iterator[list[GribHeader]]:
    """Yield a list for each path: an empty one, until the last brings the headers of all times.

    Any file may add to any time, so no header is ready sooner. Variables and dimensions are named
    as in the `earlier` headers, which are those of the command's other inputs.
    """
    eccodes_library.load(f"{printable(paths[0])} is GRIB, which")
    earlier_endings: dict[GribGrid, str] = {}
    earlier_at: dict[int, list[Entry]] = {}
    for header in earlier:
        if isinstance(header, GribHeader):
            earlier_endings |= header.endings
            entries = (entry for stack in header.messages.values() for entry in stack)
            earlier_at.setdefault(header.instant, []).extend(entries)
    earlier_levels = (
        field.level_definition for entries in earlier_at.values() for field, _ in entries
    )

    files: dict[str, _ScannedFile] = {}  # by absolute path
    with Handles() as handles:
        identifier = Identifier(handles, earlier_endings, earlier_levels)
        for number, path in enumerate(paths, start=1):
            absolute = os.path.abspath(path)
            if absolute not in files:
                files[absolute] = _scan(path, identifier)
            if number < len(paths):
                yield []
        entries_by_time = _entries_by_time(files, earlier_at, conventions, handles)

    fields = [field for entries in entries_by_time.values() for field, _ in entries]
    grid_of_kind = {field.kind: field.grid for field in fields}
    names = variable_names(grid_of_kind, earlier)
    # Grids are named in the order of their kinds, so that the order of the messages cannot matter.
    grids = [grid_of_kind[kind] for kind in sorted(grid_of_kind)]
    grids += [field.grid for field in fields]  # a kind may lie on another grid at another time
    endings = grid_endings(dict.fromkeys(grids), earlier_endings)
    maker = _HeaderMaker(files, names, endings, conventions)
    yield [maker.header(instant, entries) for instant, entries in entries_by_time.items()]


def _scan(path: Path, identifier: Identifier) -> _ScannedFile:
    """Find the messages of a file and their times."""
    stamp = file_stamp(path)
    crashes.note_reading(path)
    sightings = []
    with reading(path), open(path, "rb", buffering=0) as file:
        scanner = Scanner(path, file.fileno())
        for message in scanner.messages():
            with naming(message):
                sightings.append(identifier.sight(scanner, message))
    messages = [sighting.message for sighting in sightings]
    return _ScannedFile(
        path, stamp, sightings, making_of(scanner.trailers, messages, printable(path))
    )


def _entries_by_time(
    files: Mapping[str, _ScannedFile],
    earlier_at: Mapping[int, Sequence[Entry]],
    conventions: KnownConventions,
    handles: Handles,
) -> Mapping[int, list[Entry]]:
    """Look up the field of every message, and group the distinct ones by their valid time.

    `earlier_at` has the entries of the command's earlier inputs, whose fields these take after.
    """
    found: dict[int, list[Entry]] = {}
    for file in files.values():
        for sighting, instant in zip(file.sightings, valid_instants(file.sightings), strict=True):
            found.setdefault(instant, []).append(sighting.entry())
    earlier = [entry for entries in earlier_at.values() for entry in entries]
    is_field_copied = partial(is_copied, conventions=conventions)
    united = with_editions_united(found, earlier, handles)
    united = with_step_types_united(united, earlier, is_field_copied)
    check_one_experiment(united, is_field_copied)
    distinct = {
        instant: without_duplicates(entries, handles) for instant, entries in united.items()
    }
    return with_periods_matched(distinct, earlier_at, handles)


class _HeaderMaker:
    """This makes the headers of one series. Times with the same fields share their variables."""

    def __init__(
        self,
        files: Mapping[str, _ScannedFile],
        names: Mapping[Kind, str],
        endings: Mapping[GribGrid, str],
        conventions: KnownConventions,
    ) -> None:
        self._files = files
        self._names = names
        self._endings = endings
        self._conventions = conventions
        self._contents_by_signature: dict[Hashable, Contents] = {}

    def header(self, instant: int, entries: Sequence[Entry]) -> GribHeader:
        """Return the header of one time, whose entries are given in the order of the files."""
        by_name: dict[str, list[Entry]] = {}
        for entry in entries:
            by_name.setdefault(self._names[entry.field.kind], []).append(entry)
        places = {}  # by the entry's identity, since a message cannot be hashed
        for name, stack in by_name.items():
            stack.sort(key=lambda entry: (entry.field.member, entry.field.level))
            for index, entry in enumerate(stack):
                places[id(entry)] = name, index

        contents = self._contents(by_name)
        paths = dict.fromkeys(message.path for _, message in entries)
        files = [self._files[path] for path in paths]
        makings = {path: self._files[path].making for path in paths}
        attributes = {"Conventions": "CF-1.8"} | attributes_of(makings, by_name)
        conflicts = {
            name: f"In {listing((printable(file.path) for file in files), 3)}, {why}"
            for name, why in contents.conflicts.items()
        }
        return GribHeader(
            path=files[0].path,
            stamps={file.path: file.stamp for file in files},
            format="grib",
            dimensions={"time": 1},
            variables=contents.variables,
            attributes=attributes,
            time=time_axis_at(instant),
            roles=contents.roles,
            digests=contents.digests,
            domain=contents.domain,
            conventions=self._conventions,
            coordinate_sources=contents.coordinate_sources,
            messages=by_name,
            order=[places[id(entry)] for entry in entries],
            instant=instant,
            endings=self._endings,
            conflicts=conflicts | conflicts_among(by_name, self._names),
        )

    def _contents(self, by_name: Mapping[str, Sequence[Entry]]) -> Contents:
        """Describe the variables of one time, unless an earlier time had the same."""
        # Like levels share their definition, which would be slow to hash.
        signature = tuple(
            (name, field.member, field.level, field.grid, id(field.level_definition))
            for name, stack in by_name.items()
            for field, _ in stack
        )
        if signature not in self._contents_by_signature:
            fields = {name: [field for field, _ in stack] for name, stack in by_name.items()}
            contents = describe_fields(fields, self._endings, self._conventions)
            self._contents_by_signature[signature] = contents
        return self._contents_by_signature[signature]
