"""All that is known about a file without reading its fields."""

import math
import shutil
import stat
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from dfitool import crashes
from dfitool.arrays import Array, Shape, removed, whole
from dfitool.classes import plain_class
from dfitool.errors import DfiError, byte_size, printable
from dfitool.storage import classic, failures, hdf5, library, signature
from dfitool.storage.attributes import read_attributes
from dfitool.storage.encoding import with_fill
from dfitool.storage.roles import Role, Use, assign_roles
from dfitool.storage.time_axis import TimeAxis, TimeFinder
from dfitool.storage.variables import Variable, describe

T = TypeVar("T")

KIND_ATTRIBUTE = "dfitool_output"
_DIGESTED_VALUES = 2**20
_MOST_TIME_VALUES = 2**27
_LARGE_BYTES = 2**36


@plain_class
class Header:
    path: Path
    stamp: tuple[int, ...]  # changes if the file does
    format: str
    dimensions: Mapping[str, int]
    unlimited: frozenset[str]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]
    time: TimeAxis
    roles: Mapping[str, Role]
    digests: Mapping[str, int]  # of small descriptions: equal ones need no second look
    extents: Mapping[str, classic.Extent] | None

    @cached_property
    def name(self) -> str:
        return printable(self.path)

    @property
    def kind(self) -> str:
        """What dfitool wrote it as. Other programs' files are states."""
        return str(self.attributes.get(KIND_ATTRIBUTE, "state"))

    def time_axis(self, name: str) -> int | None:
        dimensions = self.variables[name].dimensions
        return next((i for i, dim in enumerate(dimensions) if dim in self.time.dimensions), None)

    def state_shape(self, name: str) -> Shape:
        """A variable's shape at one time."""
        return removed(self.variables[name].shape, self.time_axis(name))

    def state_dimensions(self, name: str) -> tuple[str, ...]:
        return removed(self.variables[name].dimensions, self.time_axis(name))

    @cached_property
    def descriptions(self) -> frozenset[str]:
        """Coordinates, bounds, map projections, cell areas and level coefficients."""
        return frozenset(self.names_for(Use.GRID))

    def names_for(self, *uses: Use) -> list[str]:
        return [name for name, role in self.roles.items() if role.use in uses]

    def is_data(self, name: str) -> bool:
        """Whether it neither tells time nor describes the grid."""
        return name not in self.roles or self.roles[name].use not in (Use.GRID, Use.TIME)

    @property
    def records(self) -> int:
        return self.dimensions[self.time.dimensions[0]] if self.time.dimensions else 1

    def varies(self, name: str) -> bool:
        """Whether it is data that follow this file's time."""
        return self.is_data(name) and self.roles[name].varies

    def field_names(self) -> list[str]:
        """What is filtered by default."""
        return self.names_for(Use.FIELD)

    def without_times(self) -> "Header":
        time = replace(self.time, instants=None, valid=(), leads=(), others=self.time.names)
        return self if self.time.instants is None else replace(self, time=time)

    def check_unchanged(self) -> None:
        if file_stamp(self.path) != self.stamp:
            raise DfiError(
                f"{self.name} changed while it was being read. Wait for its writer to end."
            )


@plain_class
class HeaderReader:
    """Reads headers, sharing what repeats, so that a long series costs little memory."""

    time_variable: str | None = None
    _seen: dict[Hashable, Any] = field(default_factory=dict)

    def read(self, path: Path) -> Header:
        stamp = file_stamp(path)
        with library.reading(path):
            head = signature.first_bytes(path)
            extents = None
            if head.startswith(signature.CLASSIC_MARKS):
                extents = classic.read_extents(path)
                extents = self._shared(tuple(extents.items()), extents)
            elif signature.is_hdf5(path):
                failures.check_not_being_written(path)
            else:
                problem = "is empty or cut short" if len(head) < 8 else "is not a NetCDF file"
                raise DfiError(signature.foreign_format(path) or f"{printable(path)} {problem}.")
            with library.LOCK, crashes.patience_for(stamp[2]), library.glance(path) as dataset:
                return self._describe(dataset, path, stamp, extents)

    def _shared(self, key: Hashable, value: T) -> T:
        shared: T = self._seen.setdefault(key, value)
        return shared

    def _describe(
        self,
        dataset: library.Dataset,
        path: Path,
        stamp: tuple[int, ...],
        extents: Mapping[str, classic.Extent] | None,
    ) -> Header:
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
        sizes = {name: len(dimension) for name, dimension in dimensions.items()}

        def read(variable: Variable) -> Array:
            if (count := math.prod(variable.shape)) > _MOST_TIME_VALUES:
                raise DfiError(f"{printable(path)} declares {count} times in {variable.name}.")
            with library.reading(path, variable.name):
                return library.read_box(dataset[variable.name], whole(variable.shape))

        def read_time(variable: Variable) -> Array:
            if extents is not None:
                return read(variable)
            with hdf5.opened(path) as file:
                written = hdf5.written_parts(hdf5.open_dataset(file, variable))
            return with_fill(variable, read(variable), written.gaps(whole(variable.shape)))

        finder = TimeFinder(variables, attributes, read_time, printable(path))
        time = finder.axis(self.time_variable, unlimited)
        records = sizes[time.dimensions[0]] if time.dimensions else 1
        key = "roles", listed, id(attributes), time.dimensions, time.names
        if key not in self._seen:
            self._seen[key] = assign_roles(variables, attributes, time, records)
        roles = self._seen[key]
        digests = {
            name: hash(read(variable).tobytes())
            for name, variable in variables.items()
            if roles[name].use is Use.GRID
            and variable.is_numeric
            and math.prod(variable.shape) <= _DIGESTED_VALUES
        }
        return Header(
            path=path,
            stamp=stamp,
            format=dataset.data_model,
            dimensions=sizes,
            unlimited=frozenset(unlimited),
            variables=variables,
            attributes=attributes,
            time=time,
            roles=roles,
            digests=self._shared(("digests", *digests.items()), digests),
            extents=extents,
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


def file_stamp(path: Path) -> tuple[int, ...]:
    with library.reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DfiError(
            f"{printable(path)} is not a regular file. NetCDF cannot be read from a pipe."
        )
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
