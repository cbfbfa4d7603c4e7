"""Reading the header of a NetCDF file."""

import json
import math
import re
import shutil
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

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
from dfitool.formats.netcdf.variable import describe
from dfitool.runtime import crashes
from dfitool.states.assigning_roles import assign_roles
from dfitool.states.conventions import KnownConventions
from dfitool.states.format import ReadingContext
from dfitool.states.header import TimeAxis
from dfitool.states.roles import Use
from dfitool.states.variables import Variable

T = TypeVar("T")

_DIGESTED_VALUES = 2**20
_MOST_TIME_VALUES = 2**27
_LARGE_BYTES = 2**36
#: Many models tell their tiles or domains apart by these global attributes.
_USUAL_DOMAIN_ATTRIBUTES = re.compile(r"tile(_name|_id)?|domain(_id)?")


class HeaderReader:
    """Reads headers, sharing what repeats, so that a long series costs little time and memory."""

    def __init__(self, context: ReadingContext) -> None:
        self._context = context
        self._seen: dict[Hashable, Any] = {}
        self._twin: Twin | None = None

    def read(self, path: Path) -> list[NetcdfHeader]:
        stamp = file_stamp(path)
        with library.reading(path):
            if not (is_classic := first_bytes(path).startswith(CLASSIC_MARKS)):
                failures.check_not_being_written(path)
            with crashes.patience_for(stamp[2]):
                is_twin = self._twin and self._twin.matches(path, stamp[2])
                crashes.note_reading(path)
                if self._twin and is_twin:
                    return [self._taken_from(self._twin, path, stamp)]
                extents = classic.read_extents(path) if is_classic else None
                extents = extents and self._shared(tuple(extents.items()), extents)
                with library.LOCK, library.glance(path) as dataset:
                    self._twin = Twin(self._describe(dataset, path, stamp, extents), stamp[2])
        return [self._twin.header]

    def _shared(self, key: Hashable, value: T) -> T:
        shared: T = self._seen.setdefault(key, value)
        return shared

    def _describe(
        self,
        dataset: library.Dataset,
        path: Path,
        stamp: tuple[int, ...],
        extents: Mapping[str, classic.Extent] | None,
    ) -> NetcdfHeader:
        groups = list(library.walk(dataset))
        dimensions = {library.full_name(g, n): d for g in groups for n, d in g.dimensions.items()}
        unlimited = [name for name, dimension in dimensions.items() if dimension.isunlimited()]
        described = (
            describe(variable) for group in groups for variable in group.variables.values()
        )
        listed = tuple(self._shared(variable.fingerprint(), variable) for variable in described)
        variables = self._shared(("variables", listed), {v.name: v for v in listed})
        _check_sizes(path, listed)
        if strings := [v for v in listed if v.is_text and v.dtype.kind == "O"]:
            hdf5.check_strings(path, strings)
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

        return self._completed(structure, read)

    def _taken_from(self, twin: Twin, path: Path, stamp: tuple[int, ...]) -> NetcdfHeader:
        structure = replace(twin.header, path=path, stamps={path: stamp}, known=twin.sources)

        def read(variable: Variable) -> Array:
            source = locate(structure, [variable.name])[variable.name]
            source.read(
                whole(variable.shape), values := np.empty(variable.shape, source.dtype), handles
            )
            return values.astype(variable.dtype)

        with Handles() as handles:
            return self._completed(structure, read)

    def _completed(self, header: NetcdfHeader, read: Callable[[Variable], Array]) -> NetcdfHeader:
        """With all that depends on values: the times, the roles and the digests."""
        variables, attributes = header.variables, header.attributes

        def read_time(variable: Variable) -> Array:
            if (count := math.prod(variable.shape)) > _MOST_TIME_VALUES:
                raise DfiError(f"{header.name} declares {count} times in {variable.name}.")
            parsed = self._twin.header if self._twin and header.known else header
            written = by_library(parsed, variable.name).written
            gaps = written.gaps(whole(variable.shape)) if written else None
            return with_fill(variable, read(variable), gaps)

        finder = TimeFinder(variables, attributes, read_time, header.name, header.conventions)
        time = finder.axis(
            self._context.time_variable, [d for d in header.dimensions if d in header.unlimited]
        )
        records = header.dimensions[time.dimensions[0]] if time.dimensions else 1
        key = "roles", id(variables), id(attributes), time.dimensions, time.names
        if key not in self._seen:
            self._seen[key] = assign_roles(variables, attributes, time, records, header.conventions)
        roles = self._seen[key]
        digests = {
            name: hash(read(variable).astype(variable.dtype).tobytes())
            for name, variable in variables.items()
            if roles[name].use is Use.GRID
            and variable.is_numeric
            and math.prod(variable.shape) <= _DIGESTED_VALUES
        }
        return replace(
            header,
            time=time,
            roles=roles,
            digests=self._shared(("digests", *digests.items()), digests),
            domain=_declared_domain(header),
        )


def _check_sizes(path: Path, variables: Sequence[Variable]) -> None:
    """A few bytes of header can declare a field that would take days to go through."""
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
    patterns = [_USUAL_DOMAIN_ATTRIBUTES, *(system.domain_attributes for system in conventions)]
    return [name for name in names if any(pattern.fullmatch(name) for pattern in patterns)]
