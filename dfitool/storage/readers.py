"""Reading one field of one state, a box at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dfitool.arrays import (
    Array,
    Box,
    Floats,
    Shape,
    box_shape,
    boxes,
    fit_shape,
    inserted,
    removed,
    whole,
)
from dfitool.storage import locate
from dfitool.storage.encoding import Encoding, encoding_of, with_fill
from dfitool.storage.handles import Handles
from dfitool.storage.header import Header
from dfitool.storage.runs import Runs, runs_of
from dfitool.storage.series import State
from dfitool.storage.sources import Source

_BLOCK_VALUES = 2**20


class FieldReader(NamedTuple):
    source: Source
    encoding: Encoding
    shape: Shape  # at one time
    time_axis: int | None
    record: int
    runs: Runs | None

    def blocks(self) -> Iterator[Box]:
        """Boxes that cover the field, each small enough to hold."""
        return boxes(self.shape, fit_shape(self.shape, _BLOCK_VALUES))

    def read_stored(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with the stored numbers. If some were never written, return a mask of them."""
        axis = self.time_axis
        if axis is None:
            return self.source.read(box, out, handles)
        with_time = (*box[:axis], slice(self.record, self.record + 1), *box[axis:])
        gaps = self.source.read(with_time, out[(slice(None),) * axis + (np.newaxis,)], handles)
        return None if gaps is None else gaps.squeeze(axis)

    def read(self, handles: Handles, box: Box | None = None) -> Floats:
        """Physical values in float64, with NaN where they are missing."""
        box = whole(self.shape) if box is None else box
        stored = np.empty(box_shape(box), self.source.dtype)
        gaps = self.read_stored(box, stored, handles) if stored.size else None
        values = self.encoding.decode(stored)
        if gaps is not None:
            values[gaps] = np.nan
        return values


class Readers:
    """Makes readers, looking into each file once for all of `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._sources: dict[Header, dict[str, Source]] = {}

    def __call__(self, state: State, name: str) -> FieldReader:
        header = state.header
        if header not in self._sources:
            present = [name for name in self._names if name in header.variables]
            self._sources[header] = locate.locate(header, present)
        return _reader(state, name, self._sources[header][name])


def small_reader(state: State, name: str) -> FieldReader:
    """For coordinates and the like, which are not worth locating."""
    return _reader(state, name, locate.by_library(state.header, name))


def _reader(state: State, name: str, source: Source) -> FieldReader:
    header = state.header
    variable, axis = header.variables[name], header.time_axis(name)
    encoding = encoding_of(variable, header.name)
    shape = removed(variable.shape, axis)
    runs = runs_of(source, shape, axis, state.record)
    return FieldReader(source, encoding, shape, axis, state.record, runs)


def as_stored(state: State, name: str, handles: Handles, box: Box | None = None) -> Array:
    """A variable of any type at one time, undecoded."""
    header = state.header
    axis, box = header.time_axis(name), box or whole(header.state_shape(name))
    with_time = inserted(box, axis, slice(state.record, state.record + 1))
    values = handles.read_variable(header.path, name, with_time)
    if written := locate.by_library(header, name).written:
        values = with_fill(header.variables[name], values, written.gaps(with_time))
    return values if axis is None else values.squeeze(axis)


def load_fields(state: State, names: Iterable[str]) -> dict[str, Array]:
    """Whole variables of one state: reals decoded to float64, and integers as they are."""
    variables = [state.header.variables[name] for name in names]
    readers = Readers(variable.name for variable in variables if variable.is_real)
    with Handles() as handles:
        return {
            v.name: readers(state, v.name).read(handles)
            if v.is_real
            else as_stored(state, v.name, handles).astype(v.dtype)
            for v in variables
        }
