"""Reading one tile of several states into the rows of a block."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfitool.arrays import Array, Box, Shape, box_shape, flat_start
from dfitool.files.handles import Handles
from dfitool.states.source import FieldReader

_BATCH_STATES = 8
_BATCH_VALUES = 2**21


def batch_size(tile_values: int) -> int:
    """How many states are summed in one call."""
    return max(1, min(_BATCH_STATES, _BATCH_VALUES // tile_values))


def block_type(readers: Sequence[FieldReader]) -> np.dtype[Any] | None:
    """The stored type, in our byte order, if the states need no decoding; otherwise None."""
    first = readers[0]
    dtype = first.source.dtype.newbyteorder("=")
    if dtype.kind != "f" or not first.encoding.is_plain:
        return None
    alike = all(
        r.source.dtype.newbyteorder("=") == dtype and r.encoding == first.encoding for r in readers
    )
    return dtype if alike else None


class TileReader:
    def __init__(self, box: Box, field_shape: Shape, handles: Handles) -> None:
        self.box, self.handles = box, handles
        self.shape = box_shape(box)
        self.size = math.prod(self.shape)
        self.batch = batch_size(self.size)
        self.out_of_range = 0
        self._start = flat_start(box, field_shape)

    def fill(self, block: Array, readers: Sequence[FieldReader], as_stored: bool) -> None:
        """At most one batch. Missing values become NaN."""
        start = self._start
        for row, reader in zip(block, readers, strict=True):
            is_direct = as_stored and reader.source.dtype.isnative
            stored = row if is_direct else np.empty(self.size, reader.source.dtype)
            gaps = None
            if (
                start is None
                or not reader.shortcut
                or not reader.shortcut.read(start, stored, self.handles)
            ):
                gaps = reader.read_stored(self.box, stored.reshape(self.shape), self.handles)
            if not as_stored:
                reader.encoding.decode(stored, row)
            elif not is_direct:
                row[:] = stored  # swapping bytes now, while they are in the cache, is cheapest
            if gaps is not None:
                row.reshape(self.shape)[gaps] = np.nan
            if limits := reader.encoding.valid_range:
                self.out_of_range += int(np.count_nonzero((row < limits[0]) | (row > limits[1])))
        if as_stored:
            readers[0].encoding.blank_missing(block)
