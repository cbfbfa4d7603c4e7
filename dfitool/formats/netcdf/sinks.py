"""Three ways for computed values to enter a file that the NetCDF library has defined.

The library is the general one. But it writes classic files in small blocks, and compresses in one
thread; either would keep the workers waiting.
"""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Box, Shape, flat_start, inserted, is_stretch, removed
from dfitool.files import atomic
from dfitool.formats.netcdf import classic, hdf5, library
from dfitool.formats.netcdf.compression import compressed_chunks
from dfitool.formats.netcdf.definition import Definition
from dfitool.states.pieces import Piece

_PLAIN_DEFLATE: tuple[set[str], ...] = (
    {"zlib", "complevel"},
    {"zlib", "complevel", "shuffle"},
    set(),
)
_MANY_VARIABLES = 50  # for each write, the library looks at them all

Form: TypeAlias = tuple[np.dtype[Any], Callable[[Array, Box], Any] | None]


class Sink(Protocol):
    def form(self, defined: Definition) -> Form:
        """How the workers are to prepare a field's values."""

    def write(self, defined: Definition, piece: Piece) -> None: ...

    def close(self) -> None: ...


def put(variable: Any, defined: Definition, record: int, box: Box, values: Array) -> None:
    """Into a variable of the NetCDF library, or of h5py."""
    place = inserted(box, defined.time_axis, slice(record, record + 1))
    if defined.time_axis is not None:
        values = np.expand_dims(values, defined.time_axis)
    if defined.variable.is_compound:
        place, values = place[:-1], np.ascontiguousarray(values).view(variable.dtype)[..., 0]
    if place:
        variable[place] = values
    else:
        variable[...] = values.item() if values.dtype.kind == "O" else values


class LibrarySink:
    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def form(self, defined: Definition) -> Form:
        return defined.variable.dtype, None

    def write(self, defined: Definition, piece: Piece) -> None:
        put(self._dataset[piece.name], defined, piece.record, piece.box, piece.stored)

    def close(self) -> None:
        library.close(self._dataset)


class ClassicSink:
    """Each piece goes straight to its offset."""

    @staticmethod
    def suits(computed: Mapping[str, Definition], tiles: Mapping[str, Shape]) -> bool:
        return all(
            not defined.time_axis
            and is_stretch(tiles[name], removed(defined.variable.shape, defined.time_axis))
            for name, defined in computed.items()
        )

    def __init__(self, path: Path) -> None:
        self._extents = classic.read_extents(path)
        self._descriptor = os.open(path, os.O_WRONLY)

    def form(self, defined: Definition) -> Form:
        return defined.variable.dtype.newbyteorder(">"), None

    def write(self, defined: Definition, piece: Piece) -> None:
        shape = removed(defined.variable.shape, defined.time_axis)
        extent = self._extents[piece.name]
        start, item_size = flat_start(piece.box, shape), defined.variable.dtype.itemsize
        if start is None:
            raise ValueError("a piece of a classic file is one stretch of values")
        stride = extent.record_stride or item_size * math.prod(shape)
        offset = extent.offset + piece.record * stride + start * item_size
        # A piece that was pickled on its way here has lost its byte order.
        stored = np.ascontiguousarray(piece.stored, self.form(defined)[0])
        atomic.write_at(self._descriptor, offset, stored.reshape(-1).view(np.uint8).data)

    def close(self) -> None:
        os.close(self._descriptor)


class ChunkSink:
    """The workers compress, and their chunks go in through h5py."""

    @staticmethod
    def suits(computed: Mapping[str, Definition]) -> bool:
        filters = [set(defined.variable.filters) for defined in computed.values()]
        is_plain = all(used in _PLAIN_DEFLATE for used in filters)
        is_worthwhile = any(filters) or len(computed) > _MANY_VARIABLES
        return (
            is_worthwhile
            and is_plain
            and not any(p.variable.is_compound for p in computed.values())
        )

    def __init__(self, path: Path, computed: Mapping[str, Definition]) -> None:
        import h5py

        self._file = h5py.File(path, "r+", rdcc_nbytes=0)
        self._datasets = {
            name: h5py.Dataset(hdf5.open_dataset(self._file.id, defined.variable))
            for name, defined in computed.items()
        }
        for name, dataset in self._datasets.items():
            if dataset.shape != computed[name].variable.shape:
                dataset.resize(computed[name].variable.shape)

    def form(self, defined: Definition) -> Form:
        dataset = self._datasets[defined.variable.name]
        if dataset.compression is None:
            return dataset.dtype, None
        chunk = removed(dataset.chunks, defined.time_axis)
        return dataset.dtype, partial(
            compressed_chunks, chunk, dataset.compression_opts, dataset.shuffle
        )

    def write(self, defined: Definition, piece: Piece) -> None:
        dataset = self._datasets[piece.name]
        if not isinstance(piece.stored, list):
            put(dataset, defined, piece.record, piece.box, piece.stored)
            return
        for origin, data in piece.stored:
            dataset.id.write_direct_chunk(inserted(origin, defined.time_axis, piece.record), data)

    def close(self) -> None:
        self._file.close()
