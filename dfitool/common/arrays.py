"""This module has the array types, and works with boxes, the rectangular parts of an array."""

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
#: A box has one slice for each axis, with its start and stop given and no step.
Box: TypeAlias = tuple[slice, ...]


def whole(shape: Shape) -> Box:
    """Return the box that covers the whole of an array of this shape."""
    return tuple(slice(0, size) for size in shape)


def box_shape(box: Box) -> Shape:
    """Return the shape of the values in a box."""
    return tuple(part.stop - part.start for part in box)


def fit_shape(shape: Shape, most: int, unit: Sequence[int] | None = None) -> Shape:
    """Return the shape of a part of `shape` that has about `most` values or fewer.

    The part is as contiguous as it can be. It is made of whole blocks of the shape `unit`, and is
    never smaller than one. Parts are evened out, so that the last along an axis is no sliver.
    """
    unit = unit or [1] * len(shape)
    steps = [max(1, min(step, size)) for step, size in zip(unit, shape, strict=True)]
    part = list(steps)
    # The part grows from the last axis to the first, and stops at the first axis that is cut.
    for axis in reversed(range(len(shape))):
        units_on_axis = max(1, _divide_up(shape[axis], steps[axis]))
        units_that_fit = max(1, most // math.prod(part))
        parts_on_axis = _divide_up(units_on_axis, units_that_fit)
        units_per_part = _divide_up(units_on_axis, parts_on_axis)
        part[axis] = max(1, min(shape[axis], units_per_part * steps[axis]))
        if parts_on_axis > 1:
            break
    return tuple(part)


def _divide_up(dividend: int, divisor: int) -> int:
    """Return the quotient rounded up, without going through a float."""
    return (dividend + divisor - 1) // divisor


def boxes(shape: Shape, part: Shape) -> Iterator[Box]:
    """Return boxes of the shape `part` that cover `shape`, cut short at the far edges."""
    slices_by_axis = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, part, strict=True)
    ]
    return itertools.product(*slices_by_axis)


def inserted(items: Sequence[Any], axis: int | None, item: Any) -> tuple[Any, ...]:
    """Return `items` with `item` put in at the index `axis`, or unchanged if that is None."""
    return tuple(items) if axis is None else (*items[:axis], item, *items[axis:])


def removed(items: Sequence[Any], axis: int | None) -> tuple[Any, ...]:
    """Return `items` without the one at the index `axis`, or unchanged if that is None."""
    return tuple(items) if axis is None else (*items[:axis], *items[axis + 1 :])


def flat_start(box: Box, shape: Shape) -> int | None:
    """Return the index of a box's first value in the flattened array of this shape.

    The result is None if the box's values do not follow one another there.
    """
    if not is_stretch(box_shape(box), shape):
        return None
    return sum(part.start * stride for part, stride in zip(box, c_strides(shape, 1), strict=True))


def is_stretch(part: Shape, shape: Shape) -> bool:
    """Return whether a box of the shape `part` is contiguous in an array of the shape `shape`."""
    later_axes = slice(first_long_axis(part) + 1, None)
    return part[later_axes] == shape[later_axes]


def first_long_axis(shape: Shape) -> int:
    """Return the first axis whose size is more than 1, or the number of axes if there is none."""
    for axis, size in enumerate(shape):
        if size > 1:
            return axis
    return len(shape)


@lru_cache(maxsize=256)
def c_strides(shape: Shape, item_size: int) -> tuple[int, ...]:
    """Return the stride of each axis of an array in C order, in the units of `item_size`."""
    strides = []
    stride = item_size
    for size in reversed(shape):
        strides.append(stride)
        stride *= size
    return tuple(reversed(strides))


@lru_cache(maxsize=4096)
def overlaps(start: int, stop: int, chunk: int) -> list[tuple[int, slice, slice]]:
    """Return how the range from `start` to `stop` lies in chunks of size `chunk` along an axis.

    For each chunk that it touches, the list has the chunk's index, the overlap as a slice of the
    chunk, and the overlap as a slice of the range. The list is cached, and must not be modified.
    """
    found = []
    for index in range(start // chunk, (stop - 1) // chunk + 1):
        origin = index * chunk
        low = max(start, origin)
        high = min(stop, origin + chunk)
        found.append((index, slice(low - origin, high - origin), slice(low - start, high - start)))
    return found
