"""The values of an output's variables that are not computed: copies, zeros and times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, boxes, fit_shape, removed
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.formats.netcdf import packing, time_coding
from dfitool.formats.netcdf.definition import Content, Definition
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.series import State
from dfitool.states.variables import Variable

_BLOCK_VALUES = 2**21


def copied_blocks(
    output: Output, defined: Definition, record: int, handles: Handles
) -> Iterator[tuple[Box, Array]]:
    """Boxes of one record of a variable, with their stored values."""
    name = defined.variable.name
    state = defined.origin
    if record:
        state = output.times[record].state
        state = state.holder(name) if name in state.header.variables else state
        if not _stored_alike(defined.origin, state, name):
            raise DfiError(
                f"{state.header.name} lacks {name}, or stores it unlike {defined.origin}, so it "
                "cannot be copied into one series. Remove it from all files, with ncks -x."
            )
    shape = state.header.state_shape(name)
    chunk = defined.variable.chunks and removed(defined.variable.chunks, defined.time_axis)
    for box in boxes(
        shape, fit_shape(shape, _BLOCK_VALUES, chunk if defined.variable.filters else None)
    ):
        stored = state.as_stored(name, handles, box)
        yield box, np.zeros_like(stored) if defined.content is Content.ZERO else stored


def _stored_alike(first: State, second: State, name: str) -> bool:
    if name not in second.header.variables:
        return False
    one, other = first.header.variables[name], second.header.variables[name]
    return one is other or (
        first.header.state_shape(name) == second.header.state_shape(name)
        and (one.dtype, one.text("units")) == (other.dtype, other.text("units"))
        and not (one.is_packed or other.is_packed)
    )


def retimed(output: Output, defined: Definition, handles: Handles) -> tuple[Definition, Array]:
    """A variable that tells time, at the output's times, in a type that can hold them."""
    variable, header = defined.variable, output.base.header
    name, calendar = variable.name, header.time.calendar
    instants = [record.valid_instant for record in output.times]
    shape = header.state_shape(name)
    if not variable.is_numeric:
        text = output.base.as_stored(name, handles)
        return defined, np.stack([time_coding.rewritten_text(text, t, calendar) for t in instants])

    is_bounds = any(v.text("bounds") == variable.short_name for v in header.variables.values())
    if name in header.time.valid and not is_bounds:
        moved = np.stack([np.full(shape, instant) for instant in instants])
    else:
        # Bounds and leads keep their distance from the valid time. A lead counts from the first
        # record's reference time, unless each record carries one of its own.
        is_own = is_bounds or any(header.time_axis(n) is not None for n in header.time.others)
        states = [
            state if is_own and name in state.header.variables else output.base
            for state, _ in output.times
        ]
        pairs = zip(states, instants, strict=True)
        moved = np.stack(
            [_seconds(state, name, handles) + (t - state.instant) for state, t in pairs]
        )
    dated = _with_units(header, name)
    values = time_coding.encode(dated, moved, calendar)

    tolerance = 1e-3 / (time_coding.seconds_per_unit(dated, calendar) or 1.0)
    with np.errstate(invalid="ignore"):
        narrowed = (values if variable.dtype.kind == "f" else values.round()).astype(variable.dtype)
    if not variable.is_packed and np.all(np.abs(narrowed - values) <= tolerance):
        return defined, narrowed
    lost = (*packing.PACKING_ATTRIBUTES, *packing.MISSING_ATTRIBUTES, *packing.RANGE_ATTRIBUTES)
    attributes = {key: value for key, value in variable.attributes.items() if key not in lost}
    widened = replace(variable, dtype=values.dtype, attributes=attributes)
    return defined._replace(variable=widened), values


def _with_units(header: Header, name: str) -> Variable:
    """Bounds may leave their units to the variable that they bound."""
    variable = header.variables[name]
    parents = [v for v in header.variables.values() if v.text("bounds") == variable.short_name]
    if variable.text("units") or not parents:
        return variable
    return replace(variable, attributes={"units": parents[0].text("units")})


def _seconds(state: State, name: str, handles: Handles) -> Floats:
    header = state.header
    stored = state.as_stored(name, handles)
    reading = time_coding.decode(
        _with_units(header, name), stored, header.time.calendar, header.name
    )
    return reading.seconds.reshape(stored.shape)
