"""The values of an output's variables that are not computed: copies, zeros and times."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfitool.arrays import Array, Box, Floats, boxes, fit_shape, removed
from dfitool.errors import DfiError
from dfitool.storage import encoding, time_coding
from dfitool.storage.blueprint import Blueprint, Content, Planned, Record
from dfitool.storage.handles import Handles
from dfitool.storage.header import Header
from dfitool.storage.readers import as_stored
from dfitool.storage.series import State
from dfitool.storage.variables import Variable

_BLOCK_VALUES = 2**21


def copied_blocks(
    blueprint: Blueprint, plan: Planned, record: int, handles: Handles
) -> Iterator[tuple[Box, Array]]:
    """Boxes of one record of a variable, with their stored values."""
    name = plan.variable.name
    state = plan.origin
    if record:
        state = blueprint.records[record].state
        if not _stored_alike(plan.origin, state, name):
            raise DfiError(
                f"{state.header.name} lacks {name}, or stores it unlike {plan.origin.header.name}, "
                "so it cannot be copied into one series. Remove it from all files, with ncks -x."
            )
    shape = state.header.state_shape(name)
    chunk = plan.variable.chunks and removed(plan.variable.chunks, plan.time_axis)
    for box in boxes(
        shape, fit_shape(shape, _BLOCK_VALUES, chunk if plan.variable.filters else None)
    ):
        stored = as_stored(state, name, handles, box)
        yield box, np.zeros_like(stored) if plan.content is Content.ZERO else stored


def _stored_alike(first: State, second: State, name: str) -> bool:
    if name not in second.header.variables:
        return False
    one, other = first.header.variables[name], second.header.variables[name]
    return one is other or (
        first.header.state_shape(name) == second.header.state_shape(name)
        and (one.dtype, one.text("units")) == (other.dtype, other.text("units"))
        and not (one.is_packed or other.is_packed)
    )


def retimed(blueprint: Blueprint, plan: Planned, handles: Handles) -> tuple[Planned, Array]:
    """A variable that tells time, at the output's times, in a type that can hold them."""
    variable, header = plan.variable, blueprint.base.header
    name, calendar = variable.name, header.time.calendar
    instants = [_instant(record) for record in blueprint.records]
    shape = header.state_shape(name)
    if not variable.is_numeric:
        text = as_stored(blueprint.base, name, handles)
        return plan, np.stack([time_coding.rewritten_text(text, t, calendar) for t in instants])

    is_bounds = any(v.text("bounds") == variable.short_name for v in header.variables.values())
    if name in header.time.valid and not is_bounds:
        moved = np.stack([np.full(shape, instant) for instant in instants])
    else:
        # Bounds and leads keep their distance from the valid time. A lead counts from the first
        # record's reference time, unless each record carries one of its own.
        is_own = is_bounds or any(header.time_axis(n) is not None for n in header.time.others)
        states = [
            state if is_own and name in state.header.variables else blueprint.base
            for state, _ in blueprint.records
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
        return plan, narrowed
    attributes = dict(variable.attributes)
    for key in (
        *encoding.PACKING_ATTRIBUTES,
        *encoding.MISSING_ATTRIBUTES,
        *encoding.RANGE_ATTRIBUTES,
    ):
        attributes.pop(key, None)
    return plan._replace(
        variable=replace(variable, dtype=values.dtype, attributes=attributes)
    ), values


def _instant(record: Record) -> float:
    return record.state.instant if record.instant is None else record.instant


def _with_units(header: Header, name: str) -> Variable:
    """Bounds may leave their units to the variable that they bound."""
    variable = header.variables[name]
    parents = [v for v in header.variables.values() if v.text("bounds") == variable.short_name]
    if variable.text("units") or not parents:
        return variable
    return replace(variable, attributes={"units": parents[0].text("units")})


def _seconds(state: State, name: str, handles: Handles) -> Floats:
    header = state.header
    stored = as_stored(state, name, handles)
    reading = time_coding.decode(
        _with_units(header, name), stored, header.time.calendar, header.name
    )
    return reading.seconds.reshape(stored.shape)
