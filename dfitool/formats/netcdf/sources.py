"""Where a variable's stored numbers are, and how to fetch a box of them."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfitool.arrays import Array, Box, Shape, c_strides, inserted, is_stretch, removed
from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.files.strided import gather
from dfitool.formats.netcdf import compression
from dfitool.formats.netcdf.hdf5 import Written
from dfitool.formats.netcdf.library import read_variable
from dfitool.plain_class import plain_class
from dfitool.states.source import LARGEST_HELD_BLOCK, MOST_HELD_BLOCKS, Source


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
        out[...] = read_variable(Path(self.path), self.name, box, handles).reshape(out.shape)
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
        if values * out.itemsize <= LARGEST_HELD_BLOCK:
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
            len(kept) > MOST_HELD_BLOCKS
            or sum(map(len, kept.values())) + inflated_size > LARGEST_HELD_BLOCK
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


class Stretches(NamedTuple):
    """The quickest read: one system call for a tile that is one stretch of bytes in its file.

    Nearly all model output has one for the whole state, or a chunk for each level.
    """

    source: Flat | Chunked
    length: int  # values in each stretch
    places: Array | list[tuple[int, int]]  # each one's offset and size in bytes
    deflated: bool

    def read(self, start: int, out: Array, handles: Handles) -> bool:
        index, within = divmod(start, self.length)
        offset, size = self.places[index]
        if within + len(out) > self.length or not size:
            return False
        if not self.deflated:
            handles.read_at(self.source.path, offset + within * out.itemsize, out)
        elif len(out) == self.length and isinstance(self.source, Chunked):
            self.source.inflate_whole(offset, size, out, handles)
        else:
            return False
        return True


def stretches_of(
    source: Source, shape: Shape, time_axis: int | None, record: int
) -> Stretches | None:
    """`shape` is that of one state."""
    if isinstance(source, Flat):
        if removed(source.strides, time_axis) != c_strides(shape, source.dtype.itemsize):
            return None
        offset = source.offset + (0 if time_axis is None else record * source.strides[time_axis])
        return Stretches(source, math.prod(shape), [(offset, 1)], deflated=False)
    if not isinstance(source, Chunked):
        return None
    chunk = removed(source.chunk, time_axis)
    length = math.prod(chunk)
    divides = all(size % part == 0 for size, part in zip(shape, chunk, strict=True))
    if length != math.prod(source.chunk) or not divides or not is_stretch(chunk, shape):
        return None
    if source.deflated and length * source.dtype.itemsize > LARGEST_HELD_BLOCK:
        return None
    table = source.table[inserted([slice(None)] * len(shape), time_axis, record)]
    return Stretches(source, length, table.reshape(-1, 2), source.deflated)
