"""This module reads the headers of NetCDF files."""

import json
import math
import re
import shutil
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dfitool.common.arrays import Array, whole
from dfitool.errors import DfiError, byte_size, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp, first_bytes
from dfitool.formats.netcdf import (
    CLASSIC_MARKS,
    FRAME_ATTRIBUTE,
    classic,
    failures,
    hdf5,
    library,
    variant_name,
)
from dfitool.formats.netcdf.attributes import read_attributes
from dfitool.formats.netcdf.locate import NetcdfHeader, by_library, locate
from dfitool.formats.netcdf.packing import with_fill
from dfitool.formats.netcdf.time_finder import TimeFinder
from dfitool.formats.netcdf.twins import Twin
from dfitool.formats.netcdf.variable import NetcdfVariable, describe
from dfitool.runtime import crashes
from dfitool.states.assigning_roles import assign_roles
from dfitool.states.conventions import KnownConventions
from dfitool.states.format import ReadingContext
from dfitool.states.header import TimeAxis
from dfitool.states.quantities import is_fixed_in_time
from dfitool.states.roles import Role, Use
from dfitool.states.variables import Variable

T = TypeVar("T")
#: Such a function returns all the stored values of a variable.
_ReadWhole: TypeAlias = Callable[[Variable], Array]

_DIGESTED_VALUES = 2**20
_MOST_TIME_VALUES = 2**27
_LARGE_BYTES = 2**36
#: Many models tell their tiles or domains apart by these global attributes.
_USUAL_DOMAIN_ATTRIBUTES = re.compile(r"tile(_name|_id)?|domain(_id)?")


class HeaderReader:
    """This reads the headers of a series, and shares among them whatever repeats.

    So a long series costs little time and memory.
    """

    def __init__(self, context: ReadingContext) -> None:
        self._context = context
        self._seen: dict[Hashable, Any] = {}
        self._twin: Twin | None = None

    def read(self, path: Path) -> list[NetcdfHeader]:
        """Return a file's header as a list of one, since other formats may have several."""
        stamp = file_stamp(path)
        _, _, size, *_ = stamp
        with library.reading(path):
            is_classic = first_bytes(path).startswith(CLASSIC_MARKS)
            if not is_classic:
                failures.check_not_being_written(path)
            with crashes.patience_for(size):
                twin = self._twin if self._twin and self._twin.matches(path, size) else None
                crashes.note_reading(path)  # Matching may have noted the twin's file instead.
                if twin:
                    return [self._taken_from(twin, path, stamp)]
                extents = self._classic_extents(path) if is_classic else None
                with library.LOCK, library.glance(path) as dataset:
                    self._twin = Twin(self._parsed(dataset, path, stamp, extents), size)
        return [self._twin.header]

    def _classic_extents(self, path: Path) -> dict[str, classic.Extent]:
        extents = classic.read_extents(path)
        return self._shared(tuple(extents.items()), extents)

    def _shared(self, key: Hashable, value: T) -> T:
        """Return the first value that was seen under `key`, which may be this `value`."""
        shared: T = self._seen.setdefault(key, value)
        return shared

    def _parsed(
        self,
        dataset: library.Dataset,
        path: Path,
        stamp: tuple[int, ...],
        extents: Mapping[str, classic.Extent] | None,
    ) -> NetcdfHeader:
        """Return the header of a file that the library has open as `dataset`."""
        groups = list(library.walk(dataset))
        dimensions = {
            library.full_name(group, name): dimension
            for group in groups
            for name, dimension in group.dimensions.items()
        }
        unlimited = [name for name, dimension in dimensions.items() if dimension.isunlimited()]
        variables = self._checked_variables(groups, path)
        attributes = read_attributes(dataset)
        attributes = self._shared(("attributes", repr(attributes)), attributes)
        structure = NetcdfHeader(
            path=path,
            stamps={path: stamp},
            format=variant_name(dataset.data_model) or "",
            dimensions={name: len(dimension) for name, dimension in dimensions.items()},
            unlimited=frozenset(unlimited),
            variables=variables,
            attributes=attributes,
            time=TimeAxis(None, ()),
            roles={},
            digests={},
            domain={},
            conventions=self._context.conventions,
            extents=extents,
        )

        def read(variable: Variable) -> Array:
            with library.reading(path, variable.name):
                return library.read_box(dataset[variable.name], whole(variable.shape))

        return self._with_values_read(structure, read)

    def _checked_variables(
        self, groups: Sequence[library.Dataset], path: Path
    ) -> dict[str, NetcdfVariable]:
        """Return the variables of all groups by name, or refuse those that cannot be read."""
        described = (
            describe(variable) for group in groups for variable in group.variables.values()
        )
        variables = tuple(self._shared(variable.fingerprint(), variable) for variable in described)
        _check_sizes(path, variables)
        strings = [
            variable for variable in variables if variable.is_text and variable.dtype.kind == "O"
        ]
        if strings:
            hdf5.check_strings(path, strings)
        by_name = {variable.name: variable for variable in variables}
        return self._shared(("variables", variables), by_name)

    def _taken_from(self, twin: Twin, path: Path, stamp: tuple[int, ...]) -> NetcdfHeader:
        """Return the header of a file that has the structure of `twin`, without parsing it."""
        structure = replace(twin.header, path=path, stamps={path: stamp}, known=twin.sources)
        with Handles() as handles:

            def read(variable: Variable) -> Array:
                source = locate(structure, [variable.name])[variable.name]
                values = np.empty(variable.shape, source.dtype)
                source.read(whole(variable.shape), values, handles)
                return values.astype(variable.dtype)

            return self._with_values_read(structure, read)

    def _with_values_read(self, header: NetcdfHeader, read: _ReadWhole) -> NetcdfHeader:
        """Return a header with its times, roles, digests and domain filled in."""
        time = self._time_axis(header, read)
        roles = self._roles(header, time)
        digests = {
            name: hash(read(variable).astype(variable.dtype, copy=False).tobytes())
            for name, variable in header.variables.items()
            if roles[name].use is Use.GRID
            and _is_worth_a_digest(variable, time.dimensions, header.conventions)
        }
        return replace(
            header,
            time=time,
            roles=roles,
            digests=self._shared(("digests", *digests.items()), digests),
            domain=_declared_domain(header),
        )

    def _time_axis(self, header: NetcdfHeader, read: _ReadWhole) -> TimeAxis:
        def read_time(variable: Variable) -> Array:
            if (count := math.prod(variable.shape)) > _MOST_TIME_VALUES:
                raise DfiError(f"{header.name} declares {count} times in {variable.name}.")
            # Twins have the same gaps, so only the file that was parsed is asked for them.
            parsed = self._twin.header if self._twin and header.known else header
            written = by_library(parsed, variable.name).written
            gaps = written.gaps(whole(variable.shape)) if written else None
            return with_fill(variable, read(variable), gaps)

        finder = TimeFinder(
            header.variables, header.attributes, read_time, header.name, header.conventions
        )
        unlimited = [name for name in header.dimensions if name in header.unlimited]
        return finder.axis(self._chosen_time(header), unlimited)

    def _chosen_time(self, header: NetcdfHeader) -> str | None:
        """Return the user's ``--time-variable``, unless only an earlier input has that variable."""
        chosen = self._context.time_variable
        if chosen is None or chosen.lstrip("/") in header.variables:
            return chosen
        is_for_another = any(
            chosen.lstrip("/") in earlier.time.names for earlier in self._context.earlier
        )
        return None if is_for_another else chosen

    def _roles(self, header: NetcdfHeader, time: TimeAxis) -> Mapping[str, Role]:
        """Return the role of each variable, worked out once for files with equal definitions."""
        records = header.dimensions[time.dimensions[0]] if time.dimensions else 1
        key = "roles", id(header.variables), id(header.attributes), time.dimensions, time.names
        if key not in self._seen:
            self._seen[key] = assign_roles(
                header.variables, header.attributes, time, records, header.conventions
            )
        roles: Mapping[str, Role] = self._seen[key]
        return roles


@lru_cache(maxsize=1024)
def _is_worth_a_digest(
    variable: Variable, time_dimensions: tuple[str, ...], conventions: KnownConventions
) -> bool:
    """Return whether a part of the grid is small, and is to be compared in every file.

    A map that is stored for each time is free to change, unless it gives positions.
    """
    if not variable.is_numeric or math.prod(variable.shape) > _DIGESTED_VALUES:
        return False
    rank = len(variable.shape) - 1
    is_map_for_each_time = rank > 1 and not set(time_dimensions).isdisjoint(variable.dimensions)
    return not is_map_for_each_time or is_fixed_in_time(variable, rank, conventions)


def _check_sizes(path: Path, variables: Sequence[Variable]) -> None:
    """Raise an error if a variable is far larger than both its file and the free disk.

    A few bytes of header can declare a field that would take days to go through.
    """
    for variable in variables:
        size = math.prod(variable.shape) * variable.dtype.itemsize
        # No real field is compressed a thousandfold.
        if size > _LARGE_BYTES and size > max(
            shutil.disk_usage(path).free, 1000 * path.stat().st_size
        ):
            raise DfiError(
                f"{printable(path)} declares {variable.name} with {byte_size(size)}, too large for "
                f"the disk, but holds only {byte_size(path.stat().st_size)}. Check its dimensions."
            )


def _declared_domain(header: NetcdfHeader) -> dict[str, Any]:
    """Return all that a file says of its tile, domain or grid, by a name for messages."""
    attributes = header.attributes
    names = _domain_attributes(tuple(attributes), header.conventions)
    declared = {name: attributes[name] for name in names}
    with suppress(ValueError, TypeError):
        declared |= json.loads(attributes.get(FRAME_ATTRIBUTE, "{}"))
    for system in header.conventions:
        declared |= system.domain_marks(header.path, header.variables, attributes)
    return declared


@lru_cache(maxsize=4)
def _domain_attributes(names: tuple[str, ...], conventions: KnownConventions) -> list[str]:
    """Return those of the global attributes `names` that tell one domain from another."""
    patterns = [_USUAL_DOMAIN_ATTRIBUTES, *(system.domain_attributes for system in conventions)]
    return [name for name in names if any(pattern.fullmatch(name) for pattern in patterns)]
