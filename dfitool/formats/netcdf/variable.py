"""A variable's definition, with how NetCDF stores it."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from dfitool.common.arrays import Shape
from dfitool.common.plain_class import plain_class
from dfitool.formats.netcdf import library
from dfitool.formats.netcdf.attributes import read_attributes
from dfitool.states.variables import COMPLEX_PARTS, Variable


@plain_class
class NetcdfVariable(Variable):
    chunks: Shape | None = None
    filters: Mapping[str, Any] = field(default_factory=dict)  # under the library's names
    endian: str = "native"
    is_compound: bool = False  # complex, and stored as a type of two members

    def fingerprint(self) -> tuple[Any, ...]:
        described = tuple(
            (name, value.tobytes() if isinstance(value, np.ndarray | np.generic) else str(value))
            for name, value in self.attributes.items()
        )
        types = tuple(getattr(value, "dtype", None) for value in self.attributes.values())
        storage = self.dtype.str, self.chunks, repr(self.filters), self.endian, self.is_compound
        return self.name, self.dimensions, self.shape, described, types, storage


def describe(variable: library.Dataset) -> NetcdfVariable:
    """A complex variable becomes a real one, with its two parts along a last dimension."""
    part = library.complex_part(variable)
    dtype = part or (
        variable.dtype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
    )
    dimensions = [library.full_name(dim.group(), dim.name) for dim in variable.get_dims()]
    chunking, parts = variable.chunking(), (2,) if part else ()
    return NetcdfVariable(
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


def as_netcdf(variable: Variable) -> NetcdfVariable:
    return variable if isinstance(variable, NetcdfVariable) else NetcdfVariable(**vars(variable))
