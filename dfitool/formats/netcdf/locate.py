"""This module defines a NetCDF header, which chooses the fastest source for each variable."""

import logging
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import field
from functools import lru_cache
from typing import Any, cast

import numpy as np

from dfitool.common.arrays import Array, Box, Shape, box_shape, c_strides, inserted, removed, whole
from dfitool.common.plain_class import plain_class
from dfitool.files.handles import Handles
from dfitool.files.paths import first_bytes
from dfitool.formats.netcdf import HDF5_MARK, hdf5
from dfitool.formats.netcdf.classic import Extent
from dfitool.formats.netcdf.library import read_variable
from dfitool.formats.netcdf.packing import encoding_of, with_fill
from dfitool.formats.netcdf.sources import (
    BlockTable,
    Chunked,
    Flat,
    Library,
    StateBlocks,
    block_table,
)
from dfitool.formats.netcdf.variable import NetcdfVariable
from dfitool.states.header import Grain, Header, axis_among
from dfitool.states.source import FieldReader, Source
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)

#: These are HDF5's numbers for its filters.
_DEFLATE = 1
_SHUFFLE = 2
_KNOWN_PIPELINES: tuple[list[int], ...] = ([], [_DEFLATE], [_SHUFFLE, _DEFLATE])
_MOST_CHUNKS = 2**19
#: The library goes through many chunks of fewer values than this faster than Python does.
_TINY_CHUNK = 256
_MOST_TINY_CHUNKS_IN_STATE = 64


@plain_class
class NetcdfHeader(Header):
    """This is the header of one NetCDF file, of any variant."""

    variables: Mapping[str, NetcdfVariable]
    unlimited: frozenset[str]
    #: These say where the variables of a classic file lie. NetCDF-4 has None.
    extents: Mapping[str, Extent] | None
    #: If the file has the structure of an earlier one, its twin, these are the twin's sources.
    known: Mapping[str, Flat | Chunked] = field(default_factory=dict)

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Locate the variables `names`, and return a function from name and record to a reader."""
        path = _absolute(self)
        sources = locate(self, [name for name in names if name not in self.known])

        def reader(name: str, record: int) -> FieldReader:
            variable = self.variables[name]
            encoding = encoding_of(variable, self.name)
            source: Source
            if name in self.known:
                source = self.known[name].moved_to(path)
                layout = _shared_layout(self.known[name], variable, self.time.dimensions, record)
            else:
                source = sources[name]
                layout = _layout(source, variable, self.time.dimensions, record)
            shape, axis, table = layout
            blocks = StateBlocks(cast("Flat | Chunked", source), table) if table else None
            return FieldReader(source, encoding, shape, axis, record, blocks)

        return reader

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        """Return a variable at one record, undecoded, with its fill value where never written."""
        axis = self.time_axis(name)
        box = inserted(box or whole(self.state_shape(name)), axis, slice(record, record + 1))
        variable = self.variables[name]
        parts = zip(box, variable.shape, strict=True)
        is_stored = all(part.start < part.stop <= size for part, size in parts)
        # The library would parse a classic file's whole header again before it read anything.
        if self.extents and name in self.extents and is_stored:
            source = _classic_source(self, variable, self.extents[name])
            stored = np.empty(box_shape(box), source.dtype)
            source.read(box, stored, handles)
            values = stored.astype(variable.dtype, copy=False)
        else:
            values = read_variable(self.path, name, box, handles)
            if written := by_library(self, name).written:
                values = with_fill(variable, values, written.gaps(box))
        return values if axis is None else values.squeeze(axis)

    def grain(self, name: str) -> Grain | None:
        """Return the chunk in which a variable is stored, or None if it is not chunked."""
        variable = self.variables[name]
        if not (chunks := variable.chunks):
            return None
        axis = self.time_axis(name)
        times = 1 if axis is None else chunks[axis]
        return Grain(removed(chunks, axis), times, is_decoded_whole=bool(variable.filters))


def _layout(
    source: Source, variable: Variable, time_dimensions: tuple[str, ...], record: int
) -> tuple[Shape, int | None, BlockTable | None]:
    """Return a variable's shape at one time, its axis of time, and where a record's blocks lie."""
    axis = axis_among(variable.dimensions, time_dimensions)
    shape = removed(variable.shape, axis)
    return shape, axis, block_table(source, shape, axis, record)


#: Twins have the same layouts, so each is worked out once for all of them.
_shared_layout = lru_cache(maxsize=4096)(_layout)


def locate(header: NetcdfHeader, names: Collection[str]) -> dict[str, Source]:
    """Return the fastest source for each of the variables `names`."""
    direct = direct_sources(header, names)
    return {name: direct.get(name) or by_library(header, name) for name in names}


def direct_sources(header: NetcdfHeader, names: Collection[str]) -> dict[str, Flat | Chunked]:
    """Return a source for each of the variables `names` that can be read without the library."""
    if header.known:
        path = _absolute(header)
        return {name: header.known[name].moved_to(path) for name in names if name in header.known}
    named = (header.variables[name] for name in names)
    variables = [variable for variable in named if variable.dtype.kind in "fiuS"]
    if (extents := header.extents) is not None:
        return {
            variable.name: _classic_source(header, variable, extents[variable.name])
            for variable in variables
            if variable.name in extents
        }
    if not first_bytes(header.path).startswith(HDF5_MARK):
        return {}  # HDF5 versions disagree on offsets after a user block.
    sources = {}
    with hdf5.opened(header.path) as file:
        for variable in variables:
            if source := _hdf5_source(header, variable, hdf5.open_dataset(file, variable)):
                sources[variable.name] = source
    return sources


@lru_cache(maxsize=64)
def by_library(header: NetcdfHeader, name: str) -> Library:
    """Return the source that reads a variable through the library, which works for any storage."""
    variable = header.variables[name]
    if header.extents is not None:
        return Library(_absolute(header), variable.dtype, name, None)
    with hdf5.opened(header.path) as file:
        dataset = hdf5.open_dataset(file, variable)
        if dataset.get_create_plist().get_layout() == hdf5.VIRTUAL:
            log.warning(
                "%s is a virtual dataset: what its source files lack cannot be told from data.",
                name,
            )
        return Library(_absolute(header), variable.dtype, name, hdf5.written_parts(dataset))


def _classic_source(header: NetcdfHeader, variable: NetcdfVariable, extent: Extent) -> Flat:
    strides = c_strides(variable.shape, variable.dtype.itemsize)
    if extent.record_stride is not None:
        strides = (extent.record_stride, *strides[1:])
    return Flat(_absolute(header), variable.dtype.newbyteorder(">"), extent.offset, strides)


def _hdf5_source(
    header: NetcdfHeader, variable: NetcdfVariable, dataset: Any
) -> Flat | Chunked | None:
    """Return a direct source for a variable's HDF5 dataset, or None if it needs the library."""
    dtype = dataset.dtype
    properties = dataset.get_create_plist()
    if dtype.newbyteorder("=") != variable.dtype or len(dataset.shape) != len(variable.shape):
        return None
    if properties.get_layout() == hdf5.CHUNKED:
        return _chunked_source(header, variable, dataset, properties)
    if properties.get_layout() != hdf5.CONTIGUOUS or properties.get_external_count():
        return None
    if (offset := dataset.get_offset()) is None or dataset.shape != variable.shape:
        return None
    return Flat(_absolute(header), dtype, offset, c_strides(variable.shape, dtype.itemsize))


def _chunked_source(
    header: NetcdfHeader, variable: NetcdfVariable, dataset: Any, properties: Any
) -> Chunked | None:
    """Return a direct source for a chunked dataset, or None if the library is safer or faster."""
    chunk = properties.get_chunk()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    pipeline = [number for number, *_ in filters]
    counts = hdf5.chunk_counts(variable.shape, chunk)
    if (
        pipeline not in _KNOWN_PIPELINES
        or not hdf5.has_reliable_index(dataset)
        or _ends_inside_a_chunk(dataset.shape, variable.shape, chunk)
        or _has_too_many_chunks(counts, chunk, header.time_axis(variable.name))
    ):
        return None
    table = _chunk_table(dataset, chunk, counts, is_compressed=bool(pipeline))
    if table is None:
        return None
    return Chunked(
        _absolute(header),
        dataset.dtype,
        variable.name,
        chunk,
        table,
        deflated=bool(pipeline),
        shuffled=_SHUFFLE in pipeline,
    )


def _ends_inside_a_chunk(written_shape: Shape, shape: Shape, chunk: Shape) -> bool:
    """Return whether a variable stops short of its dimensions part of the way through a chunk."""
    axes = zip(written_shape, shape, chunk, strict=True)
    return any(written != size and written % step != 0 for written, size, step in axes)


def _has_too_many_chunks(counts: Shape, chunk: Shape, time_axis: int | None) -> bool:
    """Return whether the library would go through a variable's chunks faster than Python."""
    total = math.prod(counts)
    in_state = total if time_axis is None else total // max(1, counts[time_axis])
    are_tiny = math.prod(chunk) < _TINY_CHUNK
    return total > _MOST_CHUNKS or (are_tiny and in_state > _MOST_TINY_CHUNKS_IN_STATE)


def _chunk_table(dataset: Any, chunk: Shape, counts: Shape, is_compressed: bool) -> Array | None:
    """Return each chunk's offset and size, or None if there are none or some may be unfiltered."""
    stored: list[Any] = []
    dataset.chunk_iter(stored.append)
    if not stored:
        return None
    origins, skipped_filters, offsets, sizes = zip(*stored, strict=True)
    # HDF5 may be told to leave the chunks at the edges uncompressed, and does not mark them.
    plain_size = math.prod(chunk) * dataset.dtype.itemsize
    if any(skipped_filters) or (is_compressed and plain_size in sizes):
        return None
    table = np.zeros((*counts, 2), dtype=np.int64)
    table[tuple((np.array(origins) // chunk).T)] = np.transpose([offsets, sizes])
    return table


def _absolute(header: NetcdfHeader) -> str:
    """Return a file's absolute path, since a worker on a cluster has another working folder."""
    return os.path.join(os.getcwd(), header.path)
