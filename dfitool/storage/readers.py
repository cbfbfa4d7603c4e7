"""Reading one field of one state, a box at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Box, Floats, Shape, box_shape, boxes, fit_shape, removed, whole
from dfitool.storage import locate
from dfitool.storage.encoding import Encoding, encoding_of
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

    def read_stored(self, box: Box, out: Array, handles: Handles) -> Sequence[Box]:
        """Fill `out` with the stored numbers, and return the parts that were never written."""
        axis = self.time_axis
        if axis is None:
            return self.source.read(box, out, handles)
        with_time = (*box[:axis], slice(self.record, self.record + 1), *box[axis:])
        holes = self.source.read(with_time, out[(slice(None),) * axis + (np.newaxis,)], handles)
        return [removed(hole, axis) for hole in holes] if holes else ()

    def read(self, handles: Handles, box: Box | None = None) -> Floats:
        """Physical values in float64, with NaN where they are missing."""
        box = whole(self.shape) if box is None else box
        stored = np.empty(box_shape(box), self.source.dtype)
        holes = self.read_stored(box, stored, handles) if stored.size else ()
        values = self.encoding.decode(stored)
        for hole in holes:
            values[hole] = np.nan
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


def load_fields(state: State, names: Iterable[str]) -> dict[str, Array]:
    """Whole variables of one state: reals decoded to float64, and integers as they are."""
    names = list(names)
    readers, fields = Readers(names), dict[str, Array]()
    with Handles() as handles:
        for name in names:
            reader, variable = readers(state, name), state.header.variables[name]
            if variable.is_real:
                fields[name] = reader.read(handles)
            else:
                stored = np.empty(reader.shape, reader.source.dtype)
                reader.read_stored(whole(reader.shape), stored, handles)
                fields[name] = stored.astype(variable.dtype)
    return fields
