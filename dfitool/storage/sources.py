"""Where a variable's stored numbers are, and how to fetch a box of them.

Sources hold no open file, so they can be sent to another process.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dfitool.arrays import Array, Box, Shape
from dfitool.classes import plain_class
from dfitool.errors import DfiError, printable
from dfitool.storage import compression
from dfitool.storage.handles import Handles
from dfitool.storage.hdf5 import Written
from dfitool.storage.strided import c_strides, gather

#: A chunk larger than this is inflated as a stream, once for each box.
LARGEST_HELD_CHUNK = 2**24
MOST_HELD_CHUNKS = 256


class Source(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]:
        """As stored, byte order included."""

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out`. If parts of it were never written, return a mask of them."""


@plain_class
class Flat:
    """A classic variable, or a contiguous one in NetCDF-4."""

    path: str
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        gather(
            partial(handles.read_at, self.path),
            self.offset + _place(box, self.strides),
            self.strides,
            out,
        )
        return None


@plain_class
class Library:
    """Any storage that the fast paths do not know."""

    path: str
    dtype: np.dtype[Any]
    name: str
    written: Written | None  # None for a classic file

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        gaps = self.written.gaps(box) if self.written else None
        out[...] = handles.read_variable(Path(self.path), self.name, box).reshape(out.shape)
        if gaps is not None and out.dtype.kind != "O":
            np.copyto(out, np.zeros((), out.dtype), where=gaps)
        return gaps


@plain_class
class Chunked:
    """HDF5 chunks: plain, or deflated with or without shuffling."""

    path: str
    dtype: np.dtype[Any]
    name: str
    chunk: Shape
    table: Array  # for each chunk, its offset and its size in bytes; size 0 if never written
    deflated: bool
    shuffled: bool

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        gaps = None
        read_at = partial(handles.read_at, self.path)
        overlaps = (
            _overlaps(part.start, part.stop, n) for part, n in zip(box, self.chunk, strict=True)
        )
        for overlap in itertools.product(*overlaps):
            index, inside, target = zip(*overlap, strict=True)
            offset, size = self.table[index].tolist()
            if not size:
                out[target] = 0
                gaps = np.zeros(out.shape, bool) if gaps is None else gaps
                gaps[target] = True
            elif not self.deflated:
                strides = c_strides(self.chunk, self.dtype.itemsize)
                gather(read_at, offset + _place(inside, strides), strides, out[target])
            else:
                try:
                    self._inflate(offset, size, inside, out[target], handles)
                except compression.DAMAGE as error:
                    raise self._damaged() from error
        return gaps

    def inflate_whole(self, offset: int, size: int, out: Array, handles: Handles) -> None:
        """One chunk into a flat array of its size."""
        compressed = np.empty(size, np.uint8)
        handles.read_at(self.path, offset, compressed)
        try:
            data = compression.inflate(compressed, out.nbytes)
        except compression.DAMAGE as error:
            raise self._damaged() from error
        if self.shuffled:
            compression.unshuffle(data, out)
        else:
            out.view(np.uint8)[:] = data

    def _damaged(self) -> DfiError:
        return DfiError(
            f"{printable(self.path)} is damaged: a compressed chunk of {self.name} cannot be read. "
            "Write or copy the file again."
        )

    def _inflate(self, offset: int, size: int, inside: Box, out: Array, handles: Handles) -> None:
        values = math.prod(self.chunk)
        planes = compression.byte_planes(out) if self.shuffled else out[np.newaxis]
        if values * out.itemsize <= LARGEST_HELD_CHUNK:
            data = self._held_chunk(offset, size, out.size < values, handles)
            stored = data.view(planes.dtype).reshape(len(planes), *self.chunk)
            for plane, stored_plane in zip(planes, stored, strict=True):
                plane[...] = stored_plane[inside]
            return
        stream = compression.InflatingStream(partial(handles.read_at, self.path), offset, size)
        strides = c_strides(self.chunk, planes.itemsize)
        for number, plane in enumerate(planes):
            gather(stream.read_at, number * values + _place(inside, strides), strides, plane)
        stream.verify()

    def _held_chunk(self, offset: int, size: int, is_partial: bool, handles: Handles) -> Array:
        """A chunk that is only partly wanted may span times, so it is kept for the next state."""
        kept: dict[tuple[str, int], Array] = vars(handles.per_thread).setdefault("chunks", {})
        if (data := kept.get((self.path, offset))) is not None:
            return data
        inflated_size = math.prod(self.chunk) * self.dtype.itemsize
        while kept and (
            len(kept) > MOST_HELD_CHUNKS
            or sum(map(len, kept.values())) + inflated_size > LARGEST_HELD_CHUNK
        ):
            del kept[next(iter(kept))]
        compressed = np.empty(size, np.uint8)
        handles.read_at(self.path, offset, compressed)
        data = compression.inflate(compressed, inflated_size)
        if is_partial:
            kept[self.path, offset] = data
        return data


def _place(box: Box, strides: Sequence[int]) -> int:
    return sum([part.start * stride for part, stride in zip(box, strides, strict=True)])


@lru_cache(maxsize=4096)
def _overlaps(start: int, stop: int, chunk: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's index, the part of it wanted, and where that part goes."""
    overlaps = []
    for index in range(start // chunk, (stop - 1) // chunk + 1):
        origin = index * chunk
        low, high = max(start, origin), min(stop, origin + chunk)
        overlaps.append(
            (index, slice(low - origin, high - origin), slice(low - start, high - start))
        )
    return overlaps
