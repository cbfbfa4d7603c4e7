"""This module gives the values of the variables that are not computed: copies, zeros and times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, boxes, fit_shape, removed
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.formats.netcdf import packing, time_coding
from dfitool.formats.netcdf.definition import Definition
from dfitool.states.header import Header
from dfitool.states.output import Output, Treatment
from dfitool.states.series import State
from dfitool.states.variables import Variable

_BLOCK_VALUES = 2**21
#: A time keeps its stored type if that rounds it by no more than this many seconds.
_TIME_TOLERANCE = 1e-3


def copied_blocks(
    output: Output, defined: Definition, record: int, handles: Handles
) -> Iterator[tuple[Box, Array]]:
    """Yield the boxes of a copied or zeroed variable at one record, each with its stored values."""
    variable = defined.variable
    state = _state_to_copy(output, defined, record)
    shape = state.header.state_shape(variable.name)
    chunk = None
    if variable.filters and variable.chunks:
        chunk = removed(variable.chunks, defined.time_axis)
    for box in boxes(shape, fit_shape(shape, _BLOCK_VALUES, chunk)):
        stored = state.as_stored(variable.name, handles, box)
        yield box, np.zeros_like(stored) if defined.treatment is Treatment.ZEROED else stored


def _state_to_copy(output: Output, defined: Definition, record: int) -> State:
    """Return the state that has a variable's values for one record of the output."""
    if record == 0:
        return defined.origin
    name = defined.variable.name
    state = output.times[record].state
    if name in state.header.variables:
        state = state.holder(name)
        if _are_stored_alike(defined.origin.header, state.header, name):
            return state
    raise DfiError(
        f"{state.header.name} lacks {name}, or stores it unlike {defined.origin}, so it "
        f"cannot be copied into one series. Remove it from all files, with ncks -C -x -v {name}."
    )


def _are_stored_alike(first: Header, later: Header, name: str) -> bool:
    """Return whether the stored numbers of a variable mean the same in two files."""
    in_first = first.variables[name]
    in_later = later.variables[name]
    return in_first is in_later or (
        first.state_shape(name) == later.state_shape(name)
        and in_first.dtype == in_later.dtype
        and in_first.text("units") == in_later.text("units")
        and not (in_first.is_packed or in_later.is_packed)
    )


def retimed(output: Output, defined: Definition, handles: Handles) -> tuple[Definition, Array]:
    """Return the definition and the values of a variable that is to tell the output's times.

    The values have one entry along their first axis for each time. The definition changes only if
    the stored type cannot hold them.
    """
    variable = defined.variable
    header = output.base.header
    calendar = header.time.calendar
    if not variable.is_numeric:
        text = output.base.as_stored(variable.name, handles)
        instants = [time.valid_instant for time in output.times]
        texts = [time_coding.rewritten_text(text, instant, calendar) for instant in instants]
        return defined, np.stack(texts)

    with_units = _with_units(header, variable.name)
    seconds = _moved_seconds(output, variable, handles)
    values = time_coding.encode(with_units, seconds, calendar)
    tolerance = _TIME_TOLERANCE / (time_coding.seconds_per_unit(with_units, calendar) or 1.0)
    with np.errstate(invalid="ignore"):
        narrowed = (values if variable.dtype.kind == "f" else values.round()).astype(variable.dtype)
    if not variable.is_packed and np.all(np.abs(narrowed - values) <= tolerance):
        return defined, narrowed
    lost = (*packing.PACKING_ATTRIBUTES, *packing.MISSING_ATTRIBUTES, *packing.RANGE_ATTRIBUTES)
    attributes = {key: value for key, value in variable.attributes.items() if key not in lost}
    widened = replace(variable, dtype=values.dtype, attributes=attributes)
    return defined._replace(variable=widened), values


def _moved_seconds(output: Output, variable: Variable, handles: Handles) -> Floats:
    """Return what a numeric variable that tells time is to say at each output time, in seconds."""
    name = variable.name
    header = output.base.header
    is_bounds = _bounded_by(header, variable) is not None
    if name in header.time.valid and not is_bounds:
        shape = header.state_shape(name)
        return np.stack([np.full(shape, time.valid_instant) for time in output.times])
    # Bounds and leads keep their distance from the valid time. A lead counts from the reference
    # time of the base state, unless each time of the output has its reference time with it.
    follows_each_state = is_bounds or any(
        header.time_axis(date) is not None for date in header.time.others
    )
    moved = []
    for time in output.times:
        is_from_state = follows_each_state and name in time.state.header.variables
        state = time.state if is_from_state else output.base
        moved.append(_stored_seconds(state, name, handles) + (time.valid_instant - state.instant))
    return np.stack(moved)


def _bounded_by(header: Header, bounds: Variable) -> Variable | None:
    """Return the variable that names `bounds` as its bounds, if there is one."""
    for variable in header.variables.values():
        if variable.text("bounds") == bounds.short_name:
            return variable
    return None


def _with_units(header: Header, name: str) -> Variable:
    """Return a variable with its units, which bounds may leave to the variable that they bound."""
    variable = header.variables[name]
    bounded = _bounded_by(header, variable)
    if variable.text("units") or bounded is None:
        return variable
    return replace(variable, attributes={"units": bounded.text("units")})


def _stored_seconds(state: State, name: str, handles: Handles) -> Floats:
    """Return the values of a state's variable that tells time, in seconds."""
    header = state.header
    stored = state.as_stored(name, handles)
    reading = time_coding.decode(
        _with_units(header, name), stored, header.time.calendar, header.name
    )
    return reading.seconds.reshape(stored.shape)
