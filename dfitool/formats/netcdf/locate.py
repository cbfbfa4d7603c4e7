"""A NetCDF header, which chooses the fastest source for each variable of its file."""

import logging
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import field
from functools import lru_cache
from typing import Any, cast

import numpy as np

from dfitool.common.arrays import Array, Box, Shape, c_strides, inserted, removed, whole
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
    places_of,
)
from dfitool.formats.netcdf.variable import NetcdfVariable
from dfitool.states.header import Grain, Header, axis_among
from dfitool.states.source import FieldReader, Source
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_KNOWN_PIPELINES: tuple[list[int], ...] = ([], [_DEFLATE], [_SHUFFLE, _DEFLATE])
_MOST_CHUNKS = 2**19
_TINY_CHUNK = 256  # values; the library goes through many such chunks faster than Python


@plain_class
class NetcdfHeader(Header):
    variables: Mapping[str, NetcdfVariable]
    unlimited: frozenset[str]
    extents: Mapping[str, Extent] | None  # for a classic file
    known: Mapping[str, Flat | Chunked] = field(default_factory=dict)  # those of its twin

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        path, sources = _absolute(self), locate(self, [n for n in names if n not in self.known])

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
            shape, axis, places = layout
            blocks = places and StateBlocks(cast("Flat | Chunked", source), places)
            return FieldReader(source, encoding, shape, axis, record, blocks)

        return reader

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        axis = self.time_axis(name)
        box = inserted(box or whole(self.state_shape(name)), axis, slice(record, record + 1))
        values = read_variable(self.path, name, box, handles)
        if written := by_library(self, name).written:
            values = with_fill(self.variables[name], values, written.gaps(box))
        return values if axis is None else values.squeeze(axis)

    def grain(self, name: str) -> Grain | None:
        variable, axis = self.variables[name], self.time_axis(name)
        if not (chunks := variable.chunks):
            return None
        return Grain(
            removed(chunks, axis), 1 if axis is None else chunks[axis], bool(variable.filters)
        )


def _layout(
    source: Source, variable: Variable, time_dimensions: tuple[str, ...], record: int
) -> tuple[Shape, int | None, BlockTable | None]:
    """A state's shape, the axis of time, and where its blocks lie."""
    axis = axis_among(variable.dimensions, time_dimensions)
    shape = removed(variable.shape, axis)
    return shape, axis, places_of(source, shape, axis, record)


_shared_layout = lru_cache(maxsize=4096)(_layout)  # for twins


def locate(header: NetcdfHeader, names: Collection[str]) -> dict[str, Source]:
    direct = direct_sources(header, names)
    return {name: direct.get(name) or by_library(header, name) for name in names}


def direct_sources(header: NetcdfHeader, names: Collection[str]) -> dict[str, Flat | Chunked]:
    """Of those that can be read without the library."""
    if header.known:
        path = _absolute(header)
        return {name: header.known[name].moved_to(path) for name in names if name in header.known}
    variables = [v for name in names if (v := header.variables[name]).dtype.kind in "fiuS"]
    if (extents := header.extents) is not None:
        return {
            v.name: _classic(header, v, extents[v.name]) for v in variables if v.name in extents
        }
    if not first_bytes(header.path).startswith(HDF5_MARK):
        return {}  # HDF5 versions disagree on offsets after a user block
    with hdf5.opened(header.path) as file:
        found = {v.name: _dataset_source(header, v, hdf5.open_dataset(file, v)) for v in variables}
    return {name: source for name, source in found.items() if source}


@lru_cache(maxsize=64)
def by_library(header: NetcdfHeader, name: str) -> Library:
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


def _classic(header: NetcdfHeader, variable: NetcdfVariable, extent: Extent) -> Flat:
    strides = c_strides(variable.shape, variable.dtype.itemsize)
    if extent.record_stride is not None:
        strides = (extent.record_stride, *strides[1:])
    return Flat(_absolute(header), variable.dtype.newbyteorder(">"), extent.offset, strides)


def _dataset_source(
    header: NetcdfHeader, variable: NetcdfVariable, dataset: Any
) -> Flat | Chunked | None:
    dtype, properties = dataset.dtype, dataset.get_create_plist()
    if dtype.newbyteorder("=") != variable.dtype or len(dataset.shape) != len(variable.shape):
        return None
    if properties.get_layout() == hdf5.CHUNKED:
        return _chunked(header, variable, dataset, properties)
    if properties.get_layout() != hdf5.CONTIGUOUS or properties.get_external_count():
        return None
    if (offset := dataset.get_offset()) is None or dataset.shape != variable.shape:
        return None
    return Flat(_absolute(header), dtype, offset, c_strides(variable.shape, dtype.itemsize))


def _chunked(
    header: NetcdfHeader, variable: NetcdfVariable, dataset: Any, properties: Any
) -> Chunked | None:
    chunk = properties.get_chunk()
    pipeline = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    grid = tuple(-(-size // part) for size, part in zip(variable.shape, chunk, strict=True))
    time_axis = header.time_axis(variable.name)
    chunks_in_state = math.prod(grid) // (1 if time_axis is None else max(1, grid[time_axis]))
    # A variable with fewer records than its dimension ends either between chunks or inside one.
    extents = zip(dataset.shape, variable.shape, chunk, strict=True)
    if (
        pipeline not in _KNOWN_PIPELINES
        or not hdf5.has_reliable_index(dataset)
        or any(written != size and written % part for written, size, part in extents)
        or math.prod(grid) > _MOST_CHUNKS
        or (math.prod(chunk) < _TINY_CHUNK and chunks_in_state > 64)
    ):
        return None
    stored: list[Any] = []
    dataset.chunk_iter(stored.append)
    if not stored:
        return None
    origins, skipped_filters, offsets, sizes = zip(*stored, strict=True)
    # HDF5 may be told to leave the chunks at the edges uncompressed, and does not mark them.
    is_as_large = pipeline and math.prod(chunk) * dataset.dtype.itemsize in sizes
    if any(skipped_filters) or is_as_large:
        return None
    table = np.zeros((*grid, 2), dtype=np.int64)
    table[tuple((np.array(origins) // chunk).T)] = np.transpose([offsets, sizes])
    path = _absolute(header)
    return Chunked(
        path, dataset.dtype, variable.name, chunk, table, bool(pipeline), _SHUFFLE in pipeline
    )


def _absolute(header: NetcdfHeader) -> str:
    """A worker on a cluster has another working folder."""
    return os.path.join(os.getcwd(), header.path)
