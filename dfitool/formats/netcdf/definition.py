"""This module works out how each variable of an output is defined in NetCDF."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Shape, inserted, removed
from dfitool.errors import DfiError
from dfitool.formats.netcdf import packing
from dfitool.formats.netcdf.variable import NetcdfVariable, as_netcdf
from dfitool.states.attributes import OF_THE_ROUNDING, OF_THE_VALUES
from dfitool.states.output import Output, Treatment
from dfitool.states.series import State

#: Attributes whose names begin so are untrue of a filtered field, since an average is no flag.
_NOT_OF_AN_AVERAGE = ("flag_",)
_NOT_OF_A_GRADIENT = ("units", "standard_name", "flag_", *packing.RANGE_ATTRIBUTES)


class Definition(NamedTuple):
    """A definition is one variable of an output, as the NetCDF file will have it."""

    variable: NetcdfVariable
    treatment: Treatment
    time_axis: int | None  # This is the place of time among the variable's dimensions.
    origin: State  # The variable takes after that of this state, which lies in a single file.


def time_dimension(output: Output) -> str | None:
    """Return the name of the output's time dimension, if it has one.

    A series needs one even if each input has a scalar time, so a free name is then chosen.
    """
    header = output.base.header
    if header.time.dimensions or len(output.times) == 1:
        return next(iter(header.time.dimensions), None)
    time_variables = [*header.time.valid, *header.time.leads]
    candidates = [*time_variables[:1], "time", "record"]
    return next(name for name in candidates if name not in header.dimensions and "/" not in name)


def definitions_of(output: Output, tiles: Mapping[str, Shape]) -> dict[str, Definition]:
    """Return the definition of each variable of `output`, in the order of the file.

    `tiles` gives the shape of the pieces in which each computed variable will come.
    """
    return {name: _definition(output, name, tiles.get(name)) for name in output.variables}


def dimension_sizes(output: Output, definitions: Mapping[str, Definition]) -> dict[str, int]:
    """Return the size of each dimension of the output, or raise an error if two inputs disagree."""
    header = output.base.header
    sizes = dict(header.dimensions) | dict.fromkeys(header.time.dimensions, len(output.times))
    for name, defined in definitions.items():
        variable = defined.variable
        for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise DfiError(
                    f"{defined.origin.header.name}: {name} has {dimension}={size}, but in "
                    f"{header.name} that dimension is {sizes[dimension]}."
                )
    return sizes


def _definition(output: Output, name: str, tile: Shape | None) -> Definition:
    """Return the definition of one variable, which has a `tile` if it is computed."""
    treatment = output.variables[name].treatment
    origin = _origin(output, name)
    stored = as_netcdf(origin.header.variables[name])
    stored_axis = origin.header.time_axis(name)
    axis, dimension = _place_of_time(output, name, origin)
    drops_times = stored_axis is not None and stored.shape[stored_axis] != 1
    gains_times = axis is not None and len(output.times) != 1
    is_whole_copy = treatment is Treatment.COPIED and not drops_times and not gains_times
    variable = replace(
        stored,
        attributes=_true_attributes(output, name, stored, is_whole_copy),
        dimensions=inserted(removed(stored.dimensions, stored_axis), axis, dimension),
        shape=inserted(removed(stored.shape, stored_axis), axis, len(output.times)),
        chunks=_chunks(stored, stored_axis, axis),
        filters=_filters(stored, output.storage.deflate),
    )
    if tile is not None:
        plain = _exact(variable) if output.storage.is_exact else _unpacked(variable)
        variable = _tiled(plain, inserted(tile, axis, 1))
    return Definition(variable, treatment, axis, origin)


def _origin(output: Output, name: str) -> State:
    """Return the state whose definition of a variable is followed.

    Computed values fit any definition, so they keep that of the base state where it has one.
    """
    if name in output.computed and name in output.base.header.variables:
        return output.base.holder(name)
    return output.variables[name].source.holder(name)


def _place_of_time(output: Output, name: str, origin: State) -> tuple[int | None, str | None]:
    """Return the axis and the name of a variable's time dimension. The axis is None without one."""
    base = output.base.header
    is_in_base = name in base.variables
    if is_in_base and (base_axis := base.time_axis(name)) is not None:
        has_room = len(origin.header.state_shape(name)) >= base_axis
        return base_axis if has_room else 0, base.variables[name].dimensions[base_axis]
    dimension = time_dimension(output)
    if len(output.times) > 1 and _changes_with_time(output, name):
        return 0, dimension
    if dimension is None or is_in_base:
        return None, None
    return origin.header.time_axis(name), dimension


def _changes_with_time(output: Output, name: str) -> bool:
    """Return whether a variable of a series has values of its own at each time."""
    if output.variables[name].treatment in (Treatment.COMPUTED, Treatment.RETIMED):
        return True
    base = output.base.header
    return name in base.variables and base.varies(name)


def _true_attributes(
    output: Output, name: str, stored: NetcdfVariable, is_whole_copy: bool
) -> dict[str, Any]:
    """Return those attributes of the `stored` variable that are still true of it in the output."""
    untrue_prefixes: tuple[str, ...] = ()
    if name in output.fields:
        is_gradient = output.provenance.kind == "gradient"
        untrue_prefixes = _NOT_OF_A_GRADIENT if is_gradient else _NOT_OF_AN_AVERAGE
    return {
        key: value
        for key, value in stored.attributes.items()
        if not key.startswith(untrue_prefixes)
        and (is_whole_copy or not OF_THE_VALUES.fullmatch(key))
        and (name not in output.computed or not OF_THE_ROUNDING.fullmatch(key))
    }


def _chunks(stored: NetcdfVariable, stored_axis: int | None, axis: int | None) -> Shape | None:
    """Return the stored chunks, one time long, with time moved from `stored_axis` to `axis`."""
    if not stored.chunks:
        return stored.chunks if axis is None else None
    at_one_time = removed(stored.chunks, stored_axis)
    if axis is not None and not at_one_time:
        return None  # Each chunk would hold a single value, so the library is left to choose.
    return inserted(at_one_time, axis, 1)


def _filters(stored: NetcdfVariable, deflate: int | None) -> Mapping[str, Any]:
    """Return the compression of a variable, which stays as it was unless a level is asked for."""
    if deflate is None or stored.dtype.kind == "O":
        return stored.filters
    if deflate == 0:
        return {}
    return {"zlib": True, "complevel": deflate, "shuffle": True}


def _exact(variable: NetcdfVariable) -> NetcdfVariable:
    """Return the variable as doubles, without any packing or mark that could alter them."""
    return replace(variable, dtype=np.dtype("f8"), attributes={}, chunks=None, is_compound=False)


def _unpacked(variable: NetcdfVariable) -> NetcdfVariable:
    """Return the variable as plain floating-point numbers, in which computed values are stored."""
    if variable.dtype.kind == "f" and not variable.is_packed:
        return variable
    attributes = dict(variable.attributes)
    # In CF, packed values unpack to the type of their packing attributes.
    factor_types = [
        np.asarray(attributes[key]).dtype
        for key in ("scale_factor", "add_offset")
        if key in attributes
    ]
    is_single = bool(factor_types) and all(dtype == np.float32 for dtype in factor_types)
    dtype = np.dtype(np.float32 if is_single and variable.dtype.itemsize <= 2 else np.float64)
    for key in packing.PACKING_ATTRIBUTES + packing.RANGE_ATTRIBUTES:
        attributes.pop(key, None)
    for key in packing.MISSING_ATTRIBUTES:
        if key in attributes:
            attributes[key] = packing.default_fill(dtype)
    return replace(variable, dtype=dtype, attributes=attributes)


def _tiled(variable: NetcdfVariable, tile: Shape) -> NetcdfVariable:
    """Return the variable with each compressed chunk inside one tile, to be written once."""
    if not variable.filters or not tile:
        return variable
    chunks = tuple(map(min, variable.chunks or tile, variable.shape))
    is_aligned = all(chunks) and all(
        tile_size % chunk_size == 0 or tile_size >= size
        for tile_size, chunk_size, size in zip(tile, chunks, variable.shape, strict=True)
    )
    return replace(variable, chunks=chunks if is_aligned else tile)
