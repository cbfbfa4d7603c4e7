"""A variable's definition, detached from the open file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfitool.arrays import Shape
from dfitool.classes import plain_class
from dfitool.storage import library
from dfitool.storage.attributes import read_attributes

#: The last dimension of a complex variable, under the name that the NetCDF library gives it.
COMPLEX_PARTS = "_pfnc_complex"


def short(name: str) -> str:
    """``z`` for ``upper/z``."""
    return name.rpartition("/")[2]


def group_of(name: str) -> str:
    return name.rpartition("/")[0]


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
    is_text: bool = False
    is_compound: bool = False  # complex, and stored as a type of two members

    @property
    def short_name(self) -> str:
        return short(self.name)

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
            (name, value.tobytes() if isinstance(value, np.ndarray | np.generic) else str(value))
            for name, value in self.attributes.items()
        )
        types = tuple(getattr(value, "dtype", None) for value in self.attributes.values())
        storage = self.dtype.str, self.chunks, repr(self.filters), self.endian, self.is_compound
        return self.name, self.dimensions, self.shape, described, types, storage


def describe(variable: library.Dataset) -> Variable:
    """A complex variable becomes a real one, with its two parts along a last dimension."""
    part = library.complex_part(variable)
    dtype = part or (
        variable.dtype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
    )
    dimensions = [library.full_name(dim.group(), dim.name) for dim in variable.get_dims()]
    chunking, parts = variable.chunking(), (2,) if part else ()
    return Variable(
        name=library.full_name(variable.group(), variable.name),
        dimensions=(*dimensions, *(COMPLEX_PARTS for _ in parts)),
        shape=(*variable.shape, *parts),
        dtype=dtype.newbyteorder("="),
        attributes=read_attributes(variable),
        chunks=(*chunking, *parts) if isinstance(chunking, list) else None,
        filters={name: value for name, value in (variable.filters() or {}).items() if value},
        endian=variable.endian(),
        is_text=variable.dtype is str or dtype.kind == "S",
        is_compound=bool(part),
    )


def find(variables: Mapping[str, Variable], name: str, near: Variable) -> Variable | None:
    """What an attribute of `near` calls `name`: in its own group first, then in those above."""
    groups = [] if name.startswith("/") else near.name.split("/")[:-1]
    for depth in reversed(range(len(groups) + 1)):
        if found := variables.get("/".join([*groups[:depth], name.lstrip("/")])):
            return found
    return None
