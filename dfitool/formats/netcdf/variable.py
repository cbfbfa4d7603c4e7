"""This module adds to a variable's definition how NetCDF stores it."""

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
    """This is a variable's definition, with its chunks, compression and byte order."""

    chunks: Shape | None = None
    #: These are the filters in use, under the library's names.
    filters: Mapping[str, Any] = field(default_factory=dict)
    endian: str = "native"
    #: If so, the variable is complex, and is stored as a type of two members.
    is_compound: bool = False

    def fingerprint(self) -> tuple[Any, ...]:
        """Return a hashable value that is equal only for variables that are defined alike."""
        described = tuple(
            (name, value.tobytes() if isinstance(value, np.ndarray | np.generic) else str(value))
            for name, value in self.attributes.items()
        )
        types = tuple(getattr(value, "dtype", None) for value in self.attributes.values())
        storage = self.dtype.str, self.chunks, repr(self.filters), self.endian, self.is_compound
        return self.name, self.dimensions, self.shape, described, types, storage


def describe(variable: library.Dataset) -> NetcdfVariable:
    """Return the definition of a variable that the library has open.

    A complex variable becomes a real one, with its two parts along a last dimension.
    """
    dimensions = tuple(
        library.full_name(dimension.group(), dimension.name) for dimension in variable.get_dims()
    )
    shape = tuple(variable.shape)
    chunking = variable.chunking()
    chunks = tuple(chunking) if isinstance(chunking, list) else None
    part_type = library.complex_part(variable)
    if part_type is not None:
        dtype = part_type
        dimensions += (COMPLEX_PARTS,)
        shape += (2,)
        if chunks is not None:
            chunks += (2,)
    elif isinstance(variable.datatype, np.dtype):
        dtype = variable.dtype
    else:
        dtype = np.dtype(object)
    return NetcdfVariable(
        name=library.full_name(variable.group(), variable.name),
        dimensions=dimensions,
        shape=shape,
        dtype=dtype.newbyteorder("="),
        attributes=read_attributes(variable),
        chunks=chunks,
        filters={name: value for name, value in (variable.filters() or {}).items() if value},
        endian=variable.endian(),
        is_text=variable.dtype is str or dtype.kind == "S",
        is_compound=part_type is not None,
    )


def as_netcdf(variable: Variable) -> NetcdfVariable:
    """Return a variable of any format as a NetCDF one, with plain storage unless it has some."""
    return variable if isinstance(variable, NetcdfVariable) else NetcdfVariable(**vars(variable))
