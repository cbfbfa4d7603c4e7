"""This module has a source for each way in which NetCDF stores a variable's numbers."""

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
    """This source reads a classic variable, or a contiguous one in NetCDF-4, from the file.

    Its offset and strides count bytes.
    """

    path: str
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def moved_to(self, path: str) -> "Flat":
        """Return the source of the same variable in `path`, a file of the same structure."""
        return Flat(path, self.dtype, self.offset, self.strides)

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with `box`. Return None, since such a variable has no unwritten places."""
        gather(
            partial(handles.read_at, self.path),
            self.offset + _byte_offset(box, self.strides),
            self.strides,
            out,
        )
        return None


@plain_class
class Library:
    """This source reads through the NetCDF library, for storage that the others do not know."""

    path: str
    dtype: np.dtype[Any]
    name: str
    #: This is None for a classic file, which does not know what was written.
    written: Written | None

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with `box`. Return a mask of the places never written, or None if all were."""
        gaps = self.written.gaps(box) if self.written else None
        out[...] = read_variable(Path(self.path), self.name, box, handles).reshape(out.shape)
        if gaps is not None and out.dtype.kind != "O":
            np.copyto(out, np.zeros((), out.dtype), where=gaps)
        return gaps


@plain_class
class Chunked:
    """This source reads HDF5 chunks from the file: plain, or deflated and perhaps shuffled."""

    path: str
    dtype: np.dtype[Any]
    name: str
    chunk: Shape
    #: This gives each chunk's offset and size in bytes. The size is 0 if it was never written.
    table: Array
    deflated: bool
    shuffled: bool

    def moved_to(self, path: str) -> "Chunked":
        """Return the source of the same variable in `path`, a file of the same structure."""
        return replace(self, path=path)

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Fill `out` with `box`. Return a mask of the places never written, or None if all were."""
        gaps = None
        read_at = partial(handles.read_at, self.path)
        overlaps_by_axis = (
            overlaps(part.start, part.stop, step)
            for part, step in zip(box, self.chunk, strict=True)
        )
        for overlap in itertools.product(*overlaps_by_axis):
            index, inside, target = zip(*overlap, strict=True)
            offset, size = self.table[index].tolist()
            if not size:
                out[target] = 0
                gaps = np.zeros(out.shape, bool) if gaps is None else gaps
                gaps[target] = True
            elif not self.deflated:
                strides = c_strides(self.chunk, self.dtype.itemsize)
                gather(read_at, offset + _byte_offset(inside, strides), strides, out[target])
            else:
                self._inflate(offset, size, inside, out[target], handles)
        return gaps

    def _damaged(self) -> DfiError:
        return DfiError(
            f"{printable(self.path)} is damaged: a compressed chunk of {self.name} cannot be read. "
            "Write or copy the file again."
        )

    def _inflate(self, offset: int, size: int, inside: Box, out: Array, handles: Handles) -> None:
        """Fill `out` with the box `inside` of the deflated chunk of `size` bytes at `offset`."""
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
                gather(
                    stream.read_at, number * values + _byte_offset(inside, strides), strides, plane
                )
            stream.verify()
        except compression.DAMAGE as error:
            raise self._damaged() from error

    def held_chunk(self, offset: int, size: int, is_partial: bool, handles: Handles) -> Array:
        """Return the inflated bytes of the chunk of `size` bytes at `offset`.

        `is_partial` says that only a part of it is wanted. Such a chunk may span several times, so
        this thread keeps it for the next state.
        """
        kept: dict[tuple[str, int], Array] = vars(handles.per_thread).setdefault("chunks", {})
        if (data := kept.get((self.path, offset))) is not None:
            return data
        inflated_size = math.prod(self.chunk) * self.dtype.itemsize
        while kept and (
            len(kept) > MOST_HELD_BLOCKS
            or sum(map(len, kept.values())) + inflated_size > LARGEST_HELD_BLOCK
        ):
            oldest = next(iter(kept))
            del kept[oldest]
        compressed = np.empty(size, np.uint8)
        handles.read_at(self.path, offset, compressed)
        try:
            data = compression.inflate(compressed, inflated_size)
        except compression.DAMAGE as error:
            raise self._damaged() from error
        if is_partial:
            kept[self.path, offset] = data
        return data


def _byte_offset(box: Box, strides: Sequence[int]) -> int:
    """Return how many bytes into an array with these `strides` a box begins."""
    return sum([part.start * stride for part, stride in zip(box, strides, strict=True)])


class BlockTable(NamedTuple):
    """A block table says where the blocks of a variable lie at one record.

    The blocks are its chunks. A variable without chunks is one block.
    """

    block: Shape
    #: This gives each block's offset and size in bytes. The size is 0 if it was never written.
    spans: Array | list[tuple[int, int]]
    #: These three describe the stored numbers, as they do in a `Stretch`.
    kind: str
    bits: int
    big_endian: bool


class StateBlocks(NamedTuple):
    """These are the blocks of a variable at one record, which the kernel reads as stored."""

    source: Flat | Chunked
    table: BlockTable

    @property
    def block(self) -> Shape:
        """Return the shape of each block."""
        return self.table.block

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch | None:
        """Return a portion's stored numbers, or None if its block was never written."""
        source = self.source
        block, spans, kind, bits, big_endian = self.table
        offset, size = spans[portion.block]
        if not size:
            return None
        if isinstance(source, Chunked) and source.deflated:
            data = source.held_chunk(offset, size, portion.size < math.prod(block), handles)
            first_bit = portion.first * bits
            return Stretch(
                data, portion.size, kind, bits, big_endian, encoding, first_bit, source.shuffled
            )
        offset += portion.first * bits // 8
        if open_file := handles.kept.get(source.path):
            descriptor, read_at = open_file
            in_file = InFile(descriptor, offset, read_at)
            return Stretch(in_file, portion.size, kind, bits, big_endian, encoding)
        stored = np.empty(portion.size, source.dtype)
        handles.read_at(source.path, offset, stored)
        return plain_stretch(stored, encoding)


def block_table(
    source: Source, shape: Shape, time_axis: int | None, record: int
) -> BlockTable | None:
    """Return where a variable's blocks lie at `record`, or None if it has no usable blocks.

    `shape` is the variable's shape at one time. A block is usable if it holds one time only, with
    its values in order, and is small enough to inflate whole.
    """
    dtype = source.dtype
    bits = 8 * dtype.itemsize
    big_endian = dtype.str.startswith(">")
    if isinstance(source, Flat):
        if removed(source.strides, time_axis) != c_strides(shape, dtype.itemsize):
            return None
        offset = source.offset + (0 if time_axis is None else record * source.strides[time_axis])
        # The size of a plain block only says that it was written, so 1 will do.
        return BlockTable(shape, [(offset, 1)], dtype.kind, bits, big_endian)
    if not isinstance(source, Chunked) or (time_axis is not None and source.chunk[time_axis] > 1):
        return None
    if source.deflated and math.prod(source.chunk) * dtype.itemsize > LARGEST_HELD_BLOCK:
        return None
    spans = source.table[inserted([slice(None)] * len(shape), time_axis, record)].reshape(-1, 2)
    return BlockTable(removed(source.chunk, time_axis), spans, dtype.kind, bits, big_endian)
