"""Array types, and boxes: rectangular parts of an array."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]


def whole(shape: Shape) -> Box:
    return tuple(slice(0, size) for size in shape)


def box_shape(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def fit_shape(shape: Shape, most: int, unit: Sequence[int] | None = None) -> Shape:
    """A part of `shape` with about `most` values or fewer, as contiguous as it can be.

    It is made of whole `unit`s, and never smaller than one. Parts are evened out, so that the
    last one along an axis is no sliver.
    """
    steps = [max(1, min(u, n)) for u, n in zip(unit or [1] * len(shape), shape, strict=True)]
    part = list(steps)
    for axis in reversed(range(len(shape))):
        units = max(1, -(-shape[axis] // steps[axis]))
        room = max(1, most // math.prod(part))
        pieces = -(-units // room)
        part[axis] = max(1, min(shape[axis], -(-units // pieces) * steps[axis]))
        if pieces > 1:
            break
    return tuple(part)


def boxes(shape: Shape, part: Shape) -> Iterator[Box]:
    """Cover `shape` with boxes of shape `part`, cut short at the far edges."""
    return itertools.product(
        *(
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, part, strict=True)
        )
    )


def inserted(items: Sequence[Any], axis: int | None, item: Any) -> tuple[Any, ...]:
    """`items` with `item` put in at `axis`, if there is one."""
    return tuple(items) if axis is None else (*items[:axis], item, *items[axis:])


def removed(items: Sequence[Any], axis: int | None) -> tuple[Any, ...]:
    """`items` without the one at `axis`, if there is one."""
    return tuple(items) if axis is None else (*items[:axis], *items[axis + 1 :])


def flat_start(box: Box, shape: Shape) -> int | None:
    """The index of a box's first value in the flattened state, if its values follow one another."""
    if not is_stretch(box_shape(box), shape):
        return None
    return sum(part.start * stride for part, stride in zip(box, c_strides(shape, 1), strict=True))


def is_stretch(part: Shape, shape: Shape) -> bool:
    first = next((axis for axis, size in enumerate(part) if size > 1), len(part))
    return part[first + 1 :] == shape[first + 1 :]


@lru_cache(maxsize=256)
def c_strides(shape: Shape, item_size: int) -> tuple[int, ...]:
    strides = []
    for size in reversed(shape):
        strides.append(item_size)
        item_size *= size
    return tuple(reversed(strides))


@lru_cache(maxsize=4096)
def overlaps(start: int, stop: int, chunk: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's index, the part of it wanted, and where that part goes."""
    found = []
    for index in range(start // chunk, (stop - 1) // chunk + 1):
        origin = index * chunk
        low, high = max(start, origin), min(stop, origin + chunk)
        found.append((index, slice(low - origin, high - origin), slice(low - start, high - start)))
    return found
