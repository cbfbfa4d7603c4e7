"""Choosing the fastest source for each variable of a file."""

import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from dfitool.storage import library, signature
from dfitool.storage.header import Header
from dfitool.storage.sources import Chunked, Flat, Library, Source, Unwritten
from dfitool.storage.strided import c_strides
from dfitool.storage.variables import Variable

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_CONTIGUOUS, _CHUNKED = 1, 2  # and for its layouts
_KNOWN_PIPELINES: tuple[list[int], ...] = ([], [_DEFLATE], [_SHUFFLE, _DEFLATE])
_MOST_CHUNKS = 2**19
_TINY_CHUNK = 256  # values; the library goes through many such chunks faster than Python


def locate(header: Header, names: Iterable[str]) -> dict[str, Source]:
    variables = [header.variables[name] for name in names]
    if header.extents is not None:
        return {variable.name: _classic(header, variable) for variable in variables}
    found = _in_hdf5(header, variables)
    return {v.name: found.get(v.name) or by_library(header, v.name) for v in variables}


def by_library(header: Header, name: str) -> Source:
    return Library(_absolute(header), header.variables[name].dtype, name)


def _classic(header: Header, variable: Variable) -> Source:
    extent = (header.extents or {}).get(variable.name)
    if extent is None:
        return by_library(header, variable.name)
    strides = c_strides(variable.shape, variable.dtype.itemsize)
    if extent.record_stride is not None:
        strides = (extent.record_stride, *strides[1:])
    return Flat(_absolute(header), variable.dtype.newbyteorder(">"), extent.offset, strides)


def _in_hdf5(header: Header, variables: list[Variable]) -> dict[str, Source | None]:
    """h5py's low-level calls cost a fraction of its objects, which counts over many files."""
    import h5py

    try:
        if not signature.first_bytes(header.path).startswith(signature.HDF5_MARK):
            return {}  # HDF5 versions disagree on offsets after a user block
        with library.LOCK:
            file = h5py.h5f.open(os.fsencode(_absolute(header)), h5py.h5f.ACC_RDONLY)
            try:
                return {
                    v.name: _dataset_source(header, v, open_hdf5_dataset(file, v))
                    for v in variables
                }
            finally:
                file.close()
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError):
        return {}  # the NetCDF library brings another HDF5, which has the last word


def open_hdf5_dataset(file: Any, variable: Variable) -> Any:
    """NetCDF renames a variable that shares its name with a dimension that it does not index."""
    import h5py

    group, slash, name = variable.name.rpartition("/")
    renamed = f"{group}{slash}_nc4_non_coord_{name}".encode()
    return h5py.h5d.open(file, renamed if file.links.exists(renamed) else variable.name.encode())


def _dataset_source(header: Header, variable: Variable, dataset: Any) -> Source | None:
    dtype, properties = dataset.dtype, dataset.get_create_plist()
    if dtype.newbyteorder("=") != variable.dtype or len(dataset.shape) != len(variable.shape):
        return None
    if properties.get_layout() == _CHUNKED:
        return _chunked(header, variable, dataset, properties)
    if properties.get_layout() != _CONTIGUOUS or properties.get_external_count():
        return None
    if not dataset.get_storage_size():
        return Unwritten(dtype)
    if (offset := dataset.get_offset()) is None or dataset.shape != variable.shape:
        return None
    return Flat(_absolute(header), dtype, offset, c_strides(variable.shape, dtype.itemsize))


def _chunked(header: Header, variable: Variable, dataset: Any, properties: Any) -> Source | None:
    chunk = properties.get_chunk()
    pipeline = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    grid = tuple(-(-size // part) for size, part in zip(variable.shape, chunk, strict=True))
    time_axis = header.time_axis(variable.name)
    chunks_in_state = math.prod(grid) // (1 if time_axis is None else max(1, grid[time_axis]))
    # A variable with fewer records than its dimension ends either between chunks or inside one.
    extents = zip(dataset.shape, variable.shape, chunk, strict=True)
    if (
        pipeline not in _KNOWN_PIPELINES
        or any(written != size and written % part for written, size, part in extents)
        or math.prod(grid) > _MOST_CHUNKS
        or (math.prod(chunk) < _TINY_CHUNK and chunks_in_state > 64)
    ):
        return None
    stored: list[Any] = []
    dataset.chunk_iter(stored.append)
    if not stored:
        return Unwritten(dataset.dtype)
    origins, skipped_filters, offsets, sizes = zip(*stored, strict=True)
    if any(skipped_filters):
        return None
    table = np.zeros((*grid, 2), dtype=np.int64)
    table[tuple((np.array(origins) // chunk).T)] = np.transpose([offsets, sizes])
    path = _absolute(header)
    return Chunked(
        path, dataset.dtype, variable.name, chunk, table, bool(pipeline), _SHUFFLE in pipeline
    )


def _absolute(header: Header) -> str:
    """A worker on a cluster has another working folder."""
    return os.path.join(os.getcwd(), header.path)
