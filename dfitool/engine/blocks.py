"""Reading one tile of several states into the rows of a block."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfitool.arrays import Array, Box, box_shape
from dfitool.storage.handles import Handles
from dfitool.storage.readers import FieldReader

_BATCH_STATES = 8
_BATCH_VALUES = 2**21


def batch_size(tile_values: int) -> int:
    """How many states are summed in one call."""
    return max(1, min(_BATCH_STATES, _BATCH_VALUES // tile_values))


def block_type(readers: Sequence[FieldReader]) -> np.dtype[Any] | None:
    """The stored type if the states can be summed as they are stored; otherwise None."""
    first = readers[0]
    dtype = first.source.dtype
    if dtype.kind != "f" or not first.encoding.is_plain:
        return None
    alike = all(r.source.dtype == dtype and r.encoding == first.encoding for r in readers)
    return dtype if alike else None


class TileReader:
    def __init__(self, box: Box, handles: Handles) -> None:
        self.box, self.handles = box, handles
        self.shape = box_shape(box)
        self.size = math.prod(self.shape)
        self.batch = batch_size(self.size)
        self.out_of_range = 0
        self._scratch = np.empty((self.batch, self.size), bool)

    def fill(self, block: Array, readers: Sequence[FieldReader], as_stored: bool) -> None:
        """At most one batch. Missing values become NaN."""
        rows = block.reshape(len(block), *self.shape)
        for index, reader in enumerate(readers):
            row = rows[index, ...]
            if as_stored:
                for hole in reader.read_stored(self.box, row, self.handles):
                    row[hole] = np.nan
                continue
            reader.read(self.handles, self.box, row)
            if limits := reader.encoding.valid_range:
                self.out_of_range += int(np.count_nonzero((row < limits[0]) | (row > limits[1])))
        if as_stored:
            readers[0].encoding.blank_missing(block, self._scratch[: len(block)])
