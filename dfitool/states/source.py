"""This module fetches a box of one field, whatever the format.

A source can fetch any box. Where a field is stored in equal blocks, its `Blocks` are a quicker way.
Neither holds an open file, so both can be sent to another process.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dfitool.common.arrays import (
    Array,
    Box,
    Floats,
    Shape,
    box_shape,
    boxes,
    fit_shape,
    flat_start,
    overlaps,
    whole,
)
from dfitool.files.handles import Handles
from dfitool.kernel.stretch import Encoding, Stretch, plain_stretch
from dfitool.kernel.weighted_sum import decode

#: A compressed block larger than this many bytes is decoded as a stream, once for each box.
LARGEST_HELD_BLOCK = 2**24
MOST_HELD_BLOCKS = 256

_BLOCK_VALUES = 2**20
_MOST_PORTIONS = 1024


class Portion(NamedTuple):
    """A portion is a run of consecutive values within one stored block."""

    #: This numbers the block within the field, with the last axis running fastest.
    block: int
    #: This is the index of the portion's first value within the block.
    first: int
    size: int


class Region:
    """A region is a box of a field that remembers how it lies in the blocks that files store.

    The states of a series mostly share their blocks, so that is worked out only once.
    """

    def __init__(self, box: Box, field_shape: Shape) -> None:
        self.box = box
        self.shape = box_shape(box)
        self.size = math.prod(self.shape)
        self._field_shape = field_shape
        self._portions: dict[Shape, list[Portion] | None] = {}

    def portions(self, block: Shape) -> list[Portion] | None:
        """Return the region's values in order, as portions of blocks of the shape `block`.

        Return None if a block's share is not one run of values, or if there are too many blocks.
        """
        if block not in self._portions:
            self._portions[block] = self._cut(block)
        return self._portions[block]

    def _cut(self, block: Shape) -> list[Portion] | None:
        overlaps_by_axis = [
            overlaps(part.start, part.stop, step)
            for part, step in zip(self.box, block, strict=True)
        ]
        if math.prod(map(len, overlaps_by_axis)) > _MOST_PORTIONS:
            return None
        portions = []
        for overlap in itertools.product(*overlaps_by_axis):
            in_block = tuple(part for _, part, _ in overlap)
            in_region = tuple(part for _, _, part in overlap)
            first = flat_start(in_block, block)
            if first is None or flat_start(in_region, self.shape) is None:
                return None
            number = 0
            for (index, _, _), size, step in zip(overlap, self._field_shape, block, strict=True):
                number = number * math.ceil(size / step) + index
            portions.append(Portion(number, first, math.prod(box_shape(in_block))))
        return portions


class Source(Protocol):
    """A source fetches any box of one variable's stored numbers."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """Return the type of the stored numbers, with their byte order."""

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with `box`. Return a mask of the places never written, or None if all were."""


class Blocks(Protocol):
    """Blocks give a field at one time as equal parts, each with its values in order."""

    @property
    def block(self) -> Shape:
        """Return the shape of each block."""

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch | None:
        """Return a portion's stored numbers, or None if only the source can fetch them.

        That is so for a block that was never written.
        """


class FieldReader(NamedTuple):
    """A field reader fetches any box of one variable at one record."""

    source: Source
    encoding: Encoding
    #: This is the variable's shape without the axis of time.
    shape: Shape
    time_axis: int | None
    record: int
    blocks: Blocks | None = None

    def boxes(self) -> Iterator[Box]:
        """Return boxes that cover the field, each small enough to hold in memory."""
        return boxes(self.shape, fit_shape(self.shape, _BLOCK_VALUES))

    def read_stored(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with a box, undecoded. Return a mask of the places never written, if any."""
        axis = self.time_axis
        if axis is None:
            return self.source.read(box, out, handles)
        with_time = (*box[:axis], slice(self.record, self.record + 1), *box[axis:])
        earlier_axes = (slice(None),) * axis
        gaps = self.source.read(with_time, out[*earlier_axes, np.newaxis], handles)
        return None if gaps is None else gaps.squeeze(axis)

    def stretches(self, region: Region, handles: Handles) -> list[Stretch]:
        """Return a region's values in order, as near as can be to how they are stored."""
        if (blocks := self.blocks) and (portions := region.portions(blocks.block)):
            found = [blocks.stretch(portion, self.encoding, handles) for portion in portions]
            if all(found):
                return found  # type: ignore[return-value]
        stored = np.empty(region.shape, self.source.dtype)
        if (gaps := self.read_stored(region.box, stored, handles)) is None:
            return [plain_stretch(stored, self.encoding)]
        places = np.flatnonzero(gaps)
        return [plain_stretch(stored, self.encoding).missing_at(places)]

    def read(self, handles: Handles, box: Box | None = None) -> Floats:
        """Return the field, or only `box`, as physical values in float64, with NaN if missing."""
        region = Region(whole(self.shape) if box is None else box, self.shape)
        values = np.empty(region.shape)
        if region.size:
            decode(self.stretches(region, handles), values.reshape(-1))
        return values
