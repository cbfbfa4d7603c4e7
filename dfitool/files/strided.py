"""Reading a box of an array that lies in a file, with few reads and a bounded buffer."""

from collections.abc import Callable, Sequence

import numpy as np

from dfitool.common.arrays import Array

_MOST_SPAN = 2**22


def gather(
    read_at: Callable[[int, Array], None], offset: int, strides: Sequence[int], out: Array
) -> None:
    """Fill `out`, whose first item lies at `offset`. Reads only ever move forward."""
    span = out.itemsize
    for size, stride in zip(out.shape, strides, strict=True):
        span += (size - 1) * stride
    if span == out.nbytes and out.flags.c_contiguous:
        read_at(offset, out)
    elif span <= _MOST_SPAN:
        buffer = np.empty(span, np.uint8)
        read_at(offset, buffer)
        out[...] = np.ndarray(out.shape, out.dtype, buffer, strides=strides)
    else:
        axis = next(axis for axis, size in enumerate(out.shape) if size > 1)
        first, second = np.split(out, [out.shape[axis] // 2], axis)
        gather(read_at, offset, strides, first)
        gather(read_at, offset + first.shape[axis] * strides[axis], strides, second)
