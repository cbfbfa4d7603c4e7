"""All that is known about a file without reading its fields."""

import math
import stat
from collections.abc import Hashable, Mapping
from dataclasses import field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dfitool.arrays import Array, Shape, removed
from dfitool.classes import plain_class
from dfitool.errors import DfiError, printable
from dfitool.storage import classic, library, signature
from dfitool.storage.roles import grid_descriptions
from dfitool.storage.time_axis import TimeAxis, TimeFinder
from dfitool.storage.variables import Variable, describe

T = TypeVar("T")

KIND_ATTRIBUTE = "dfitool_output"
_DIGESTED_VALUES = 2**20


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
    descriptions: frozenset[str]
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

    def is_data(self, name: str) -> bool:
        """Whether it neither tells time nor describes the grid."""
        return name not in self.descriptions and name not in self.time.names

    @property
    def records(self) -> int:
        return self.dimensions[self.time.dimensions[0]] if self.time.dimensions else 1

    def varying_names(self) -> list[str]:
        """The data that vary with time. Under a scalar time nothing says which do: all may."""
        names = list(filter(self.is_data, self.variables))
        varying = [name for name in names if self.time_axis(name) is not None]
        has_field = any(self.variables[name].is_real for name in varying)
        return varying if has_field or self.records > 1 else names

    def field_names(self) -> list[str]:
        """What is filtered by default."""
        real = (name for name in self.varying_names() if self.variables[name].is_real)
        return [name for name in real if 0 not in self.state_shape(name)]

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
            if not signature.has_netcdf_mark(head):
                problem = "is empty or cut short" if len(head) < 8 else "is not a NetCDF file"
                raise DfiError(signature.foreign_format(path) or f"{printable(path)} {problem}.")
            extents = None
            if head.startswith(signature.CLASSIC_MARKS):
                extents = classic.read_extents(path)
                extents = self._shared(tuple(extents.items()), extents)
            with library.LOCK, library.glance(path) as dataset:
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
        if ("variables", listed) not in self._seen:
            by_name = {variable.name: variable for variable in listed}
            self._seen["variables", listed] = by_name, grid_descriptions(by_name)
        variables, descriptions = self._seen["variables", listed]
        attributes = library.attributes(dataset)

        def read(variable: Variable) -> Array:
            return np.asarray(dataset[variable.name][...])

        finder = TimeFinder(variables, attributes, read, printable(path))
        time = finder.axis(self.time_variable, unlimited)
        digests = {
            name: hash(read(variable).tobytes())
            for name in sorted(descriptions.difference(time.names))
            if (variable := variables[name]).is_numeric
            and math.prod(variable.shape) <= _DIGESTED_VALUES
        }
        return Header(
            path=path,
            stamp=stamp,
            format=dataset.data_model,
            dimensions={name: len(dimension) for name, dimension in dimensions.items()},
            unlimited=frozenset(unlimited),
            variables=variables,
            attributes=self._shared(("attributes", repr(attributes)), attributes),
            time=time,
            descriptions=descriptions,
            digests=self._shared(("digests", *digests.items()), digests),
            extents=extents,
        )


def file_stamp(path: Path) -> tuple[int, ...]:
    with library.reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DfiError(
            f"{printable(path)} is not a regular file. NetCDF cannot be read from a pipe."
        )
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
