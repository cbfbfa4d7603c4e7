"""This module reads a box of an array in a file, with few reads and a bounded buffer."""

from collections.abc import Callable, Sequence

import numpy as np

from dfitool.common.arrays import Array, first_long_axis

_LARGEST_BUFFER = 2**22  # bytes


def gather(
    read_at: Callable[[int, Array], None], offset: int, strides: Sequence[int], out: Array
) -> None:
    """Fill `out` with items that lie `strides` bytes apart along each axis, from `offset` on.

    ``read_at(offset, array)`` must fill an array with consecutive bytes. Its offsets only ever move
    forward, so it may read from a stream.
    """
    span = out.itemsize  # the bytes from the start of the first item to the end of the last
    for size, stride in zip(out.shape, strides, strict=True):
        span += (size - 1) * stride
    if span == out.nbytes and out.flags.c_contiguous:
        read_at(offset, out)
    elif span <= _LARGEST_BUFFER:
        buffer = np.empty(span, np.uint8)
        read_at(offset, buffer)
        out[...] = np.ndarray(out.shape, out.dtype, buffer, strides=strides)
    else:
        axis = first_long_axis(out.shape)
        first, second = np.split(out, [out.shape[axis] // 2], axis)
        gather(read_at, offset, strides, first)
        gather(read_at, offset + first.shape[axis] * strides[axis], strides, second)
