"""HDF5's shuffle and deflate filters, done outside the library so that threads can share them."""

from collections.abc import Callable
from typing import Any

import deflate
import numpy as np
from isal import isal_zlib

from dfitool.common.arrays import Array, Box, Shape, boxes, whole

DAMAGE: tuple[Any, ...] = (deflate.DeflateError, isal_zlib.error, EOFError)

_STREAM_BYTES = 2**20


def byte_planes(values: Array) -> Array:
    """A view whose first index picks one byte of every value. Shuffling stores these in turn."""
    return np.moveaxis(values[..., np.newaxis].view(np.uint8), -1, 0)


def inflate(compressed: Array, size: int) -> Array:
    data = deflate.zlib_decompress(compressed.data, size)
    if len(data) != size:
        raise EOFError
    return np.frombuffer(data, np.uint8)


def compressed_chunks(
    shape: Shape, level: int, shuffle: bool, stored: Array, box: Box
) -> list[tuple[Shape, bytes]]:
    """The chunks of a box, each with its origin."""
    chunks = []
    for part in boxes(stored.shape, shape):
        chunk = stored[part]
        if chunk.shape != shape:  # HDF5 stores the chunks at the edges at full size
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
    """Forward reads in a chunk that is too large to hold."""

    def __init__(self, read_at: Callable[[int, Array], None], offset: int, size: int) -> None:
        self._read_compressed, self._next, self._end = read_at, offset, offset + size
        self._inflater = isal_zlib.decompressobj()
        self._position = 0

    def read_at(self, offset: int, out: Array) -> None:
        while self._position < offset:
            self._take(offset - self._position)
        target, done = out.reshape(-1).view(np.uint8), 0
        while done < len(target):
            data = self._take(len(target) - done)
            target[done : done + len(data)] = np.frombuffer(data, np.uint8)
            done += len(data)

    def verify(self) -> None:
        """Read on to the checksum."""
        while not self._inflater.eof:
            self._take(_STREAM_BYTES)

    def _take(self, most: int) -> bytes:
        pending = self._inflater.unconsumed_tail
        if not pending and self._next < self._end:
            block = np.empty(min(_STREAM_BYTES, self._end - self._next), np.uint8)
            self._read_compressed(self._next, block)
            self._next += len(block)
            pending = block.tobytes()
        was_at_end = self._inflater.eof
        data = self._inflater.decompress(pending, min(most, _STREAM_BYTES))
        if was_at_end or not (data or pending or self._inflater.eof):
            raise EOFError
        self._position += len(data)
        return data
