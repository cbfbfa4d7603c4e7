"""A variable's definition, detached from the open file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfitool.arrays import Shape
from dfitool.classes import plain_class
from dfitool.storage.library import Dataset, attributes, full_name


@plain_class
class Variable:
    name: str  # with its group, as in upper/z
    dimensions: tuple[str, ...]  # likewise
    shape: Shape
    dtype: np.dtype[Any]  # in native byte order; object for strings and user-defined types
    attributes: Mapping[str, Any]
    chunks: Shape | None
    filters: Mapping[str, Any]  # those in use, under the NetCDF library's names
    endian: str

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def is_packed(self) -> bool:
        return self.is_numeric and not {"scale_factor", "add_offset"}.isdisjoint(self.attributes)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind == "f" or self.is_packed

    @property
    def is_coordinate(self) -> bool:
        return self.dimensions == (self.name,)

    def text(self, attribute: str) -> str:
        """A text attribute, or nothing."""
        value = self.attributes.get(attribute)
        return value.strip(" \0") if isinstance(value, str) else ""

    def fingerprint(self) -> tuple[Any, ...]:
        described = tuple(
            (name, value if isinstance(value, str) else (type(value), np.asarray(value).tobytes()))
            for name, value in self.attributes.items()
        )
        storage = self.dtype.str, self.chunks, repr(self.filters), self.endian
        return self.name, self.dimensions, self.shape, described, storage


def describe(variable: Dataset) -> Variable:
    is_plain = isinstance(variable.datatype, np.dtype)
    chunking = variable.chunking()
    return Variable(
        name=full_name(variable.group(), variable.name),
        dimensions=tuple(full_name(dim.group(), dim.name) for dim in variable.get_dims()),
        shape=variable.shape,
        dtype=variable.dtype.newbyteorder("=") if is_plain else np.dtype(object),
        attributes=attributes(variable),
        chunks=tuple(chunking) if isinstance(chunking, list) else None,
        filters={name: value for name, value in (variable.filters() or {}).items() if value},
        endian=variable.endian(),
    )


def find(variables: Mapping[str, Variable], name: str, near: Variable) -> Variable | None:
    """What an attribute of `near` calls `name`: in its own group first, then in those above."""
    groups = [] if name.startswith("/") else near.name.split("/")[:-1]
    for depth in reversed(range(len(groups) + 1)):
        if found := variables.get("/".join([*groups[:depth], name.lstrip("/")])):
            return found
    return None
