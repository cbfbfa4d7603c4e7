"""This module does HDF5's shuffle and deflate outside the library, so that threads can share it."""

from collections.abc import Callable
from typing import Any

import deflate
import numpy as np
from isal import isal_zlib

from dfitool.common.arrays import Array, Box, Shape, boxes, whole

#: Inflating a damaged chunk raises one of these.
DAMAGE: tuple[Any, ...] = (deflate.DeflateError, isal_zlib.error, EOFError)

_STREAM_BYTES = 2**20


def byte_planes(values: Array) -> Array:
    """Return a view of `values` whose first index picks one byte of every value.

    HDF5's shuffle stores these planes one after another.
    """
    return np.moveaxis(values[..., np.newaxis].view(np.uint8), -1, 0)


def inflate(compressed: Array, size: int) -> Array:
    """Return the `size` bytes in a deflated chunk, or raise one of the errors in `DAMAGE`."""
    data = deflate.zlib_decompress(compressed.data, size)
    if len(data) != size:
        raise EOFError
    return np.frombuffer(data, np.uint8)


def compressed_chunks(
    shape: Shape, level: int, shuffle: bool, stored: Array, box: Box
) -> list[tuple[Shape, bytes]]:
    """Cut values into chunks, and return each one's origin in the variable and its bytes.

    `stored` holds the values of `box`, which begins at the corner of a chunk. The chunks have the
    given `shape`, and are deflated at `level`, after shuffling if `shuffle` is set.
    """
    chunks = []
    for part in boxes(stored.shape, shape):
        chunk = stored[part]
        if chunk.shape != shape:  # HDF5 stores the chunks at the edges at full size.
            chunk = np.zeros(shape, stored.dtype)
            chunk[whole(stored[part].shape)] = stored[part]
        origin = tuple(outer.start + inner.start for outer, inner in zip(box, part, strict=True))
        chunks.append((origin, _compress(chunk, level, shuffle)))
    return chunks


def _compress(chunk: Array, level: int, shuffle: bool) -> bytes:
    data = np.ascontiguousarray(byte_planes(chunk) if shuffle else chunk)
    raw = data.reshape(-1).view(np.uint8).data
    # Level 1 asks for speed, and there ISA-L is four times faster for 3% more bytes.
    return isal_zlib.compress(raw, 1) if level == 1 else bytes(deflate.zlib_compress(raw, level))


class InflatingStream:
    """This reads forwards through a deflated chunk that is too large to hold.

    The chunk is the `size` bytes at `offset` in the file that `read_at` reads.
    """

    def __init__(self, read_at: Callable[[int, Array], None], offset: int, size: int) -> None:
        self._read_compressed = read_at
        self._next_in_file = offset
        self._end_in_file = offset + size
        self._inflater = isal_zlib.decompressobj()
        self._position = 0

    def read_at(self, offset: int, out: Array) -> None:
        """Fill `out` from `offset` in the inflated bytes. Each read must follow the last."""
        while self._position < offset:
            self._take(offset - self._position)
        target = out.reshape(-1).view(np.uint8)
        done = 0
        while done < len(target):
            data = self._take(len(target) - done)
            target[done : done + len(data)] = np.frombuffer(data, np.uint8)
            done += len(data)

    def verify(self) -> None:
        """Read on to the end of the chunk, so that a wrong checksum raises an error."""
        while not self._inflater.eof:
            self._take(_STREAM_BYTES)

    def _take(self, most: int) -> bytes:
        """Return up to `most` further inflated bytes. Raise EOFError if no more can come."""
        pending = self._inflater.unconsumed_tail
        if not pending and self._next_in_file < self._end_in_file:
            block = np.empty(min(_STREAM_BYTES, self._end_in_file - self._next_in_file), np.uint8)
            self._read_compressed(self._next_in_file, block)
            self._next_in_file += len(block)
            pending = block.tobytes()
        was_at_end = self._inflater.eof
        data = self._inflater.decompress(pending, min(most, _STREAM_BYTES))
        if was_at_end or not (data or pending or self._inflater.eof):
            raise EOFError
        self._position += len(data)
        return data
