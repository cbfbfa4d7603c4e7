"""A sink takes computed values into a file that the NetCDF library has defined.

The library itself serves for any file. But it writes classic files in small blocks, and compresses
in one thread. Either would keep the workers waiting, so two more sinks bypass it.
"""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from dfitool.common.arrays import Array, Box, Shape, flat_start, inserted, is_stretch, removed
from dfitool.files import atomic
from dfitool.formats.netcdf import classic, hdf5, library
from dfitool.formats.netcdf.compression import compressed_chunks
from dfitool.formats.netcdf.definition import Definition
from dfitool.states.pieces import Piece

#: The workers can apply these sets of filters by themselves.
_PLAIN_DEFLATE: tuple[set[str], ...] = (
    {"zlib", "complevel"},
    {"zlib", "complevel", "shuffle"},
    set(),
)
#: For each write the library looks at all variables, which is slow with more than this many.
_MANY_VARIABLES = 50


class Form(NamedTuple):
    """A form says how the workers are to prepare a variable's values for a sink."""

    dtype: np.dtype[Any]
    pack: Callable[[Array, Box], Any] | None = None  # This compresses the values of a box.


class Sink(Protocol):
    """A sink stores the pieces of the computed variables, in any order."""

    def form(self, defined: Definition) -> Form:
        """Return how the workers are to prepare a variable's values."""

    def write(self, defined: Definition, piece: Piece) -> None:
        """Store one piece of a variable."""

    def close(self) -> None:
        """Close the file."""


def put(variable: Any, defined: Definition, record: int, box: Box, values: Array) -> None:
    """Store the `values` of a box at one record of a `variable` of netCDF4 or of h5py."""
    place = inserted(box, defined.time_axis, slice(record, record + 1))
    if defined.time_axis is not None:
        values = np.expand_dims(values, defined.time_axis)
    if defined.variable.is_compound:
        # The two parts along the last axis become one value of the compound type.
        place = place[:-1]
        values = np.ascontiguousarray(values).view(variable.dtype)[..., 0]
    if place:
        variable[place] = values
    else:
        variable[...] = values.item() if values.dtype.kind == "O" else values


class LibrarySink:
    """This sink writes through the NetCDF library, and suits any file."""

    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def form(self, defined: Definition) -> Form:
        """Return the variable's plain type, since the library does the rest."""
        return Form(defined.variable.dtype)

    def write(self, defined: Definition, piece: Piece) -> None:
        """Hand one piece to the library."""
        put(self._dataset[piece.name], defined, piece.record, piece.box, piece.stored)

    def close(self) -> None:
        """Close the file."""
        library.close(self._dataset)


class ClassicSink:
    """This sink writes each piece straight to its offset in a classic file."""

    @staticmethod
    def suits(computed: Mapping[str, Definition], tiles: Mapping[str, Shape]) -> bool:
        """Return whether each tile of the `computed` variables is one stretch of the file."""
        return all(
            defined.time_axis in (None, 0)
            and is_stretch(tiles[name], removed(defined.variable.shape, defined.time_axis))
            for name, defined in computed.items()
        )

    def __init__(self, path: Path) -> None:
        self._extents = classic.read_extents(path)
        self._descriptor = os.open(path, os.O_WRONLY)

    def form(self, defined: Definition) -> Form:
        """Return the variable's type in the byte order of classic files."""
        return Form(defined.variable.dtype.newbyteorder(">"))

    def write(self, defined: Definition, piece: Piece) -> None:
        """Write one piece at its offset."""
        shape = removed(defined.variable.shape, defined.time_axis)
        extent = self._extents[piece.name]
        item_size = defined.variable.dtype.itemsize
        start = flat_start(piece.box, shape)
        if start is None:
            raise ValueError("a piece of a classic file is one stretch of values")
        stride = extent.record_stride or item_size * math.prod(shape)
        offset = extent.offset + piece.record * stride + start * item_size
        # A piece that was pickled on its way here has lost its byte order.
        stored = np.ascontiguousarray(piece.stored, self.form(defined).dtype)
        atomic.write_at(self._descriptor, offset, stored.reshape(-1).view(np.uint8).data)

    def close(self) -> None:
        """Close the file."""
        os.close(self._descriptor)


class ChunkSink:
    """This sink lets the workers compress, and stores their chunks through h5py."""

    @staticmethod
    def suits(computed: Mapping[str, Definition]) -> bool:
        """Return whether the workers can prepare the `computed` variables, and time is saved."""
        filters = [set(defined.variable.filters) for defined in computed.values()]
        is_plain = all(used in _PLAIN_DEFLATE for used in filters)
        is_worthwhile = any(filters) or len(computed) > _MANY_VARIABLES
        has_compound = any(defined.variable.is_compound for defined in computed.values())
        return is_worthwhile and is_plain and not has_compound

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
        """Return the variable's stored type, with the compression of its chunks if it has any."""
        dataset = self._datasets[defined.variable.name]
        if dataset.compression is None:
            return Form(dataset.dtype)
        chunk = removed(dataset.chunks, defined.time_axis)
        compress = partial(compressed_chunks, chunk, dataset.compression_opts, dataset.shuffle)
        return Form(dataset.dtype, compress)

    def write(self, defined: Definition, piece: Piece) -> None:
        """Store one piece, which holds either plain values or a list of compressed chunks."""
        dataset = self._datasets[piece.name]
        if not isinstance(piece.stored, list):
            put(dataset, defined, piece.record, piece.box, piece.stored)
            return
        for corner, data in piece.stored:
            dataset.id.write_direct_chunk(inserted(corner, defined.time_axis, piece.record), data)

    def close(self) -> None:
        """Close the file."""
        self._file.close()
