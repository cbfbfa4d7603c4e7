"""A box of a field, and how it lies in the blocks that files store."""

import itertools
import math
from typing import NamedTuple

from dfitool.common.arrays import Box, Shape, box_shape, flat_start, overlaps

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
