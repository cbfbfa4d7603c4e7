"""Fetching a box of one field. Sources hold no open file, so they can go to another process."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dfitool.arrays import Array, Box, Floats, Shape, box_shape, boxes, fit_shape, whole
from dfitool.files.handles import Handles

#: A compressed block larger than this many bytes is decoded as a stream, once for each box.
LARGEST_HELD_BLOCK = 2**24
MOST_HELD_BLOCKS = 256

_BLOCK_VALUES = 2**20


class Encoding(NamedTuple):
    missing: tuple[Any, ...] = ()  # stored values that stand for no value, besides NaN
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    valid_range: tuple[float, float] | None = None  # physical; reported on, never applied

    @property
    def is_plain(self) -> bool:
        """Whether stored reals can be summed as they are, once missing values are NaN."""
        return self.scale == 1 and self.offset == 0 and self.valid_range is None

    def decode(self, stored: Array, out: Floats | None = None) -> Floats:
        """Physical values in float64, with NaN where they are missing."""
        values = np.empty(stored.shape) if out is None else out
        with np.errstate(invalid="ignore"):
            np.copyto(values, _as_unsigned(stored) if self.unsigned else stored)
        if self.scale != 1 or self.offset != 0:
            values *= self.scale
            values += self.offset
        for sentinel in self.missing:
            np.copyto(values, np.nan, where=stored == sentinel)
        return values

    def blank_missing(self, stored: Array) -> None:
        """Set missing reals to NaN in place."""
        if stored.max() < min(self.missing, default=np.inf):
            return  # one quick pass rules out the usual, huge, fill values
        for sentinel in self.missing:
            np.copyto(stored, np.nan, where=stored == sentinel)


def _as_unsigned(stored: Array) -> Array:
    return stored.view(stored.dtype.str.replace("i", "u"))


class Source(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]:
        """As stored, byte order included."""

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out`. If parts of it were never written, return a mask of them."""


class Shortcut(Protocol):
    def read(self, start: int, out: Array, handles: Handles) -> bool:
        """Fill a flat array from a state's value number `start` on, if that takes one read."""


class FieldReader(NamedTuple):
    source: Source
    encoding: Encoding
    shape: Shape  # at one time
    time_axis: int | None
    record: int
    shortcut: Shortcut | None = None

    def boxes(self) -> Iterator[Box]:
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
