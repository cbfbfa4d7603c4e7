"""The quickest read: one system call for a tile that is one stretch of bytes in its file.

Nearly all model output stores a state as equal runs of values in their natural order: one run for
the whole state, or a chunk for each level. Threads hold the interpreter between reads, so this
path does as little as it can, and leaves every other case to `sources`.
"""

import math
from typing import NamedTuple

from dfitool.arrays import Array, Box, Shape, box_shape, inserted, removed
from dfitool.storage.handles import Handles
from dfitool.storage.sources import LARGEST_HELD_CHUNK, Chunked, Flat, Source
from dfitool.storage.strided import c_strides


class Runs(NamedTuple):
    source: Flat | Chunked
    length: int  # values in each run
    places: Array | list[tuple[int, int]]  # each run's offset and size in bytes
    deflated: bool

    def read(self, start: int, out: Array, handles: Handles) -> bool:
        """Fill a flat array from the value `start` on, if that takes one read."""
        run, within = divmod(start, self.length)
        offset, size = self.places[run]
        if within + len(out) > self.length or not size:
            return False
        if not self.deflated:
            handles.read_at(self.source.path, offset + within * out.itemsize, out)
        elif len(out) == self.length and isinstance(self.source, Chunked):
            self.source.inflate_whole(offset, size, out, handles)
        else:
            return False
        return True


def runs_of(source: Source, shape: Shape, time_axis: int | None, record: int) -> Runs | None:
    """`shape` is that of one state."""
    if isinstance(source, Flat):
        if removed(source.strides, time_axis) != c_strides(shape, source.dtype.itemsize):
            return None
        offset = source.offset + (0 if time_axis is None else record * source.strides[time_axis])
        return Runs(source, math.prod(shape), [(offset, 1)], deflated=False)
    if not isinstance(source, Chunked):
        return None
    chunk = removed(source.chunk, time_axis)
    length = math.prod(chunk)
    divides = all(size % part == 0 for size, part in zip(shape, chunk, strict=True))
    if length != math.prod(source.chunk) or not divides or not is_stretch(chunk, shape):
        return None
    if source.deflated and length * source.dtype.itemsize > LARGEST_HELD_CHUNK:
        return None
    table = source.table[inserted([slice(None)] * len(shape), time_axis, record)]
    return Runs(source, length, table.reshape(-1, 2), source.deflated)


def flat_start(box: Box, shape: Shape) -> int | None:
    """The index of a box's first value in the flattened state, if its values follow one another."""
    if not is_stretch(box_shape(box), shape):
        return None
    return sum(part.start * stride for part, stride in zip(box, c_strides(shape, 1), strict=True))


def is_stretch(part: Shape, shape: Shape) -> bool:
    first = next((axis for axis, size in enumerate(part) if size > 1), len(part))
    return part[first + 1 :] == shape[first + 1 :]
