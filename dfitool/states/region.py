"""A box of a field, and how it lies in the blocks that files store."""

import itertools
import math
from typing import NamedTuple

from dfitool.arrays import Box, Shape, box_shape, flat_start, overlaps

_MOST_RUNS = 1024


class Run(NamedTuple):
    block: int  # its number in the field, with the last axis running fastest
    first: int  # within the block
    size: int


class Region:
    """The states of a series mostly share their blocks, so the answer is worked out once."""

    def __init__(self, box: Box, field_shape: Shape) -> None:
        self.box, self.shape, self._field_shape = box, box_shape(box), field_shape
        self.size = math.prod(self.shape)
        self._runs: dict[Shape, list[Run] | None] = {}

    def runs(self, block: Shape) -> list[Run] | None:
        """Its values in order, if each block holds its share of them in one piece."""
        if block not in self._runs:
            self._runs[block] = self._cut(block)
        return self._runs[block]

    def _cut(self, block: Shape) -> list[Run] | None:
        along = [overlaps(p.start, p.stop, n) for p, n in zip(self.box, block, strict=True)]
        if math.prod(map(len, along)) > _MOST_RUNS:
            return None
        runs = []
        for parts in itertools.product(*along):
            inside, target = tuple(part[1] for part in parts), tuple(part[2] for part in parts)
            first, number = flat_start(inside, block), 0
            if first is None or flat_start(target, self.shape) is None:
                return None
            for (index, *_), size, step in zip(parts, self._field_shape, block, strict=True):
                number = number * -(-size // step) + index
            runs.append(Run(number, first, math.prod(box_shape(inside))))
        return runs
