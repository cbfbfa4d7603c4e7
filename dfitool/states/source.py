"""Fetching a box of one field. Sources hold no open file, so they can go to another process."""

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
    block: int  # its number in the field, with the last axis running fastest
    first: int  # within the block
    size: int


class Region:
    """The states of a series mostly share their blocks, so the answer is worked out once."""

    def __init__(self, box: Box, field_shape: Shape) -> None:
        self.box, self.shape, self._field_shape = box, box_shape(box), field_shape
        self.size = math.prod(self.shape)
        self._portions: dict[Shape, list[Portion] | None] = {}

    def portions(self, block: Shape) -> list[Portion] | None:
        """Its values in order, if each block holds its share of them in one piece."""
        if block not in self._portions:
            self._portions[block] = self._cut(block)
        return self._portions[block]

    def _cut(self, block: Shape) -> list[Portion] | None:
        along = [overlaps(p.start, p.stop, n) for p, n in zip(self.box, block, strict=True)]
        if math.prod(map(len, along)) > _MOST_PORTIONS:
            return None
        portions = []
        for parts in itertools.product(*along):
            inside, target = tuple(part[1] for part in parts), tuple(part[2] for part in parts)
            first, number = flat_start(inside, block), 0
            if first is None or flat_start(target, self.shape) is None:
                return None
            for (index, *_), size, step in zip(parts, self._field_shape, block, strict=True):
                number = number * -(-size // step) + index
            portions.append(Portion(number, first, math.prod(box_shape(inside))))
        return portions


class Source(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]:
        """As stored, byte order included."""

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out`. If parts of it were never written, return a mask of them."""


class Blocks(Protocol):
    """One state as equal blocks, each of which holds its values in order. The quick way to read."""

    @property
    def block(self) -> Shape: ...

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch | None:
        """None if it takes the source, as for a block that was never written."""


class FieldReader(NamedTuple):
    source: Source
    encoding: Encoding
    shape: Shape  # at one time
    time_axis: int | None
    record: int
    blocks: Blocks | None = None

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

    def stretches(self, region: Region, handles: Handles) -> list[Stretch]:
        """The region's values in order, with as little done to them as can be."""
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
        """Physical values in float64, with NaN where they are missing."""
        region = Region(whole(self.shape) if box is None else box, self.shape)
        values = np.empty(region.shape)
        if region.size:
            decode(self.stretches(region, handles), values.reshape(-1))
        return values
