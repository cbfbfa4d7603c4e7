"""Where a variable's stored numbers are, and how to fetch a box of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Box, Shape, c_strides, inserted, overlaps, removed
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.files.strided import gather
from dfitool.formats.netcdf import compression
from dfitool.formats.netcdf.hdf5 import Written
from dfitool.formats.netcdf.library import read_variable
from dfitool.kernel.stretch import Encoding, InFile, Stretch, plain_stretch
from dfitool.states.source import LARGEST_HELD_BLOCK, MOST_HELD_BLOCKS, Portion, Source


@plain_class
class Flat:
    """A classic variable, or a contiguous one in NetCDF-4."""

    path: str
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def moved_to(self, path: str) -> "Flat":
        return Flat(path, self.dtype, self.offset, self.strides)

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

    def moved_to(self, path: str) -> "Chunked":
        return replace(self, path=path)

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        gaps = None
        read_at = partial(handles.read_at, self.path)
        along = (
            overlaps(part.start, part.stop, n) for part, n in zip(box, self.chunk, strict=True)
        )
        for overlap in itertools.product(*along):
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
                self._inflate(offset, size, inside, out[target], handles)
        return gaps

    def _damaged(self) -> DfiError:
        return DfiError(
            f"{printable(self.path)} is damaged: a compressed chunk of {self.name} cannot be read. "
            "Write or copy the file again."
        )

    def _inflate(self, offset: int, size: int, inside: Box, out: Array, handles: Handles) -> None:
        values = math.prod(self.chunk)
        planes = compression.byte_planes(out) if self.shuffled else out[np.newaxis]
        if values * out.itemsize <= LARGEST_HELD_BLOCK:
            data = self.held_chunk(offset, size, out.size < values, handles)
            stored = data.view(planes.dtype).reshape(len(planes), *self.chunk)
            for plane, stored_plane in zip(planes, stored, strict=True):
                plane[...] = stored_plane[inside]
            return
        stream = compression.InflatingStream(partial(handles.read_at, self.path), offset, size)
        strides = c_strides(self.chunk, planes.itemsize)
        try:
            for number, plane in enumerate(planes):
                gather(stream.read_at, number * values + _place(inside, strides), strides, plane)
            stream.verify()
        except compression.DAMAGE as error:
            raise self._damaged() from error

    def held_chunk(self, offset: int, size: int, is_partial: bool, handles: Handles) -> Array:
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
        try:
            data = compression.inflate(compressed, inflated_size)
        except compression.DAMAGE as error:
            raise self._damaged() from error
        if is_partial:
            kept[self.path, offset] = data
        return data


def _place(box: Box, strides: Sequence[int]) -> int:
    return sum([part.start * stride for part, stride in zip(box, strides, strict=True)])


class BlockTable(NamedTuple):
    """The chunks of one state, or all of it as one."""

    block: Shape
    table: Array | list[tuple[int, int]]  # each one's offset and size in bytes
    number: tuple[str, int, bool]  # the kind, the bits, and whether they are big-endian


class StateBlocks(NamedTuple):
    source: Flat | Chunked
    places: BlockTable

    @property
    def block(self) -> Shape:
        return self.places.block

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch | None:
        source, (block, table, (kind, bits, big_endian)) = self
        offset, size = table[portion.block]
        if not size:
            return None
        if isinstance(source, Chunked) and source.deflated:
            data = source.held_chunk(offset, size, portion.size < math.prod(block), handles)
            first_bit = portion.first * bits
            return Stretch(
                data, portion.size, kind, bits, big_endian, encoding, first_bit, source.shuffled
            )
        offset += portion.first * bits // 8
        if opened := handles.kept.get(source.path):
            return Stretch(
                InFile(opened[0], offset, opened[1]), portion.size, kind, bits, big_endian, encoding
            )
        handles.read_at(source.path, offset, stored := np.empty(portion.size, source.dtype))
        return plain_stretch(stored, encoding)


def places_of(
    source: Source, shape: Shape, time_axis: int | None, record: int
) -> BlockTable | None:
    """`shape` is that of one state."""
    dtype = source.dtype
    number = dtype.kind, 8 * dtype.itemsize, dtype.str[0] == ">"
    if isinstance(source, Flat):
        if removed(source.strides, time_axis) != c_strides(shape, dtype.itemsize):
            return None
        offset = source.offset + (0 if time_axis is None else record * source.strides[time_axis])
        return BlockTable(shape, [(offset, 1)], number)
    if not isinstance(source, Chunked) or (time_axis is not None and source.chunk[time_axis] > 1):
        return None
    if source.deflated and math.prod(source.chunk) * dtype.itemsize > LARGEST_HELD_BLOCK:
        return None
    table = source.table[inserted([slice(None)] * len(shape), time_axis, record)].reshape(-1, 2)
    return BlockTable(removed(source.chunk, time_axis), table, number)
