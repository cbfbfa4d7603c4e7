"""How each variable of an output is to be defined, and where its values come from."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Shape, inserted, removed
from dfitool.errors import DfiError
from dfitool.formats.netcdf import packing
from dfitool.formats.netcdf.attributes import OF_THE_ROUNDING, OF_THE_VALUES
from dfitool.formats.netcdf.variable import NetcdfVariable, as_netcdf
from dfitool.states.output import Output
from dfitool.states.series import State

_NOT_OF_A_GRADIENT = ("units", "standard_name", "flag_", *packing.RANGE_ATTRIBUTES)


class Content(Enum):
    COMPUTED = auto()
    COPIED = auto()
    ZERO = auto()
    TIME = auto()


class Definition(NamedTuple):
    variable: NetcdfVariable  # as it will be defined
    content: Content
    time_axis: int | None  # in the output
    origin: State  # the state whose definition it follows


def time_dimension(output: Output) -> str | None:
    """A series needs one, even if each input has a scalar time."""
    header = output.base.header
    if header.time.dimensions or len(output.times) == 1:
        return next(iter(header.time.dimensions), None)
    own = [*header.time.valid, *header.time.leads][:1]
    return next(n for n in [*own, "time", "record"] if n not in header.dimensions and "/" not in n)


def definitions_of(output: Output, tiles: Mapping[str, Shape]) -> dict[str, Definition]:
    """`tiles` are the boxes in which the computed fields will arrive."""
    header = output.base.header
    serial = {*filter(header.varies, header.variables), *header.time.valid, *header.time.leads}
    serial.update(output.computed)
    return {
        name: _definition(output, name, tiles.get(name), name in serial) for name in output.names()
    }


def _definition(output: Output, name: str, tile: Shape | None, varies: bool) -> Definition:
    base = output.base.header
    origin, content = output.origin(name), Content.ZERO if name in output.zeroed else Content.COPIED
    if name in output.computed:
        origin = output.base if name in base.variables else output.computed[name]
        content = Content.COMPUTED
    elif name in base.time.valid or name in base.time.leads:
        is_moved = len(output.times) > 1 or output.times[0].instant is not None
        content = Content.TIME if is_moved else content
    origin = origin.holder(name)
    variable, own_axis = as_netcdf(origin.header.variables[name]), origin.header.time_axis(name)

    axis, dimension = own_axis, time_dimension(output)
    if name in base.variables and (base_axis := base.time_axis(name)) is not None:
        dimension = base.variables[name].dimensions[base_axis]
        axis = base_axis if len(origin.header.state_shape(name)) >= base_axis else 0
    elif len(output.times) > 1 and varies:
        axis = 0
    elif dimension is None or name in base.variables:
        axis = None
    chunks = variable.chunks and inserted(removed(variable.chunks, own_axis), axis, 1)
    is_whole_copy = content is Content.COPIED and (
        (own_axis is None or variable.shape[own_axis] == 1)
        and (axis is None or len(output.times) == 1)
    )
    # An average is no flag.
    untrue = _NOT_OF_A_GRADIENT if output.kind == "gradient" else ("flag_",)
    attributes = {
        key: value
        for key, value in variable.attributes.items()
        if not (
            key.startswith(untrue if name in output.fields else ())
            or (OF_THE_VALUES.fullmatch(key) and not is_whole_copy)
            or (OF_THE_ROUNDING.fullmatch(key) and content is Content.COMPUTED)
        )
    }
    variable = replace(
        variable,
        attributes=attributes,
        dimensions=inserted(removed(variable.dimensions, own_axis), axis, dimension),
        shape=inserted(removed(variable.shape, own_axis), axis, len(output.times)),
        chunks=chunks if len(chunks or ()) > 1 or axis is None else None,
        filters=_filters(output, variable),
    )
    if tile is not None:
        variable = _tiled(_unpacked(variable), inserted(tile, axis, 1))
    return Definition(variable, content, axis, origin)


def _filters(output: Output, variable: NetcdfVariable) -> Mapping[str, Any]:
    if output.deflate is None or variable.dtype.kind == "O":
        return variable.filters
    return {"zlib": True, "complevel": output.deflate, "shuffle": True} if output.deflate else {}


def dimension_sizes(output: Output, definitions: Mapping[str, Definition]) -> dict[str, int]:
    header = output.base.header
    sizes = dict(header.dimensions) | dict.fromkeys(header.time.dimensions, len(output.times))
    for name, (variable, _, _, origin) in definitions.items():
        for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise DfiError(
                    f"{origin.header.name}: {name} has {dimension}={size}, but in "
                    f"{header.name} that dimension is {sizes[dimension]}."
                )
    return sizes


def _unpacked(variable: NetcdfVariable) -> NetcdfVariable:
    """The definition of a computed field."""
    if variable.dtype.kind == "f" and not variable.is_packed:
        return variable
    attributes = dict(variable.attributes)
    # CF: packed values unpack to the type of their packing attributes.
    factors = [np.asarray(attributes[n]) for n in ("scale_factor", "add_offset") if n in attributes]
    is_single = factors and all(value.dtype == np.float32 for value in factors)
    dtype = np.dtype(np.float32 if is_single and variable.dtype.itemsize <= 2 else np.float64)
    for name in packing.PACKING_ATTRIBUTES + packing.RANGE_ATTRIBUTES:
        attributes.pop(name, None)
    for name in packing.MISSING_ATTRIBUTES:
        if name in attributes:
            attributes[name] = packing.default_fill(dtype)
    return replace(variable, dtype=dtype, attributes=attributes)


def _tiled(variable: NetcdfVariable, tile: Shape) -> NetcdfVariable:
    """A compressed chunk is written once, so it must lie within one tile."""
    if not variable.filters or not tile:
        return variable
    chunks = tuple(map(min, variable.chunks or tile, variable.shape))
    aligned = all(
        t % c == 0 or t >= n for t, c, n in zip(tile, chunks, variable.shape, strict=True) if c
    )
    return replace(variable, chunks=chunks if aligned and all(chunks) else tile)
