"""Three ways for computed values to enter a file that the NetCDF library has defined.

The library is the general one. But it writes classic files in small blocks, and compresses in one
thread; either would keep the workers waiting.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dfitool.arrays import Array, Box, Shape, inserted, removed
from dfitool.storage import classic, hdf5, library
from dfitool.storage.blueprint import Planned
from dfitool.storage.pieces import Deflation, Piece
from dfitool.storage.runs import flat_start, is_stretch

_PLAIN_DEFLATE: tuple[set[str], ...] = (
    {"zlib", "complevel"},
    {"zlib", "complevel", "shuffle"},
    set(),
)


class Sink(Protocol):
    def form(self, plan: Planned) -> tuple[np.dtype[Any], Deflation | None]:
        """How the workers are to prepare a field's values."""

    def write(self, plan: Planned, piece: Piece) -> None: ...

    def close(self) -> None: ...


def put(variable: Any, plan: Planned, record: int, box: Box, values: Array) -> None:
    """Into a variable of the NetCDF library, or of h5py."""
    place = inserted(box, plan.time_axis, slice(record, record + 1))
    if plan.time_axis is not None:
        values = np.expand_dims(values, plan.time_axis)
    if plan.variable.is_compound:
        place, values = place[:-1], np.ascontiguousarray(values).view(variable.dtype)[..., 0]
    if place:
        variable[place] = values
    else:
        variable[...] = values.item() if values.dtype.kind == "O" else values


class LibrarySink:
    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def form(self, plan: Planned) -> tuple[np.dtype[Any], Deflation | None]:
        return plan.variable.dtype, None

    def write(self, plan: Planned, piece: Piece) -> None:
        if piece.values is not None:
            put(self._dataset[piece.name], plan, piece.record, piece.box, piece.values)

    def close(self) -> None:
        library.close(self._dataset)


class ClassicSink:
    """Each piece goes straight to its offset."""

    @staticmethod
    def suits(computed: Mapping[str, Planned], tiles: Mapping[str, Shape]) -> bool:
        return all(
            not plan.time_axis
            and is_stretch(tiles[name], removed(plan.variable.shape, plan.time_axis))
            for name, plan in computed.items()
        )

    def __init__(self, path: Path) -> None:
        self._extents = classic.read_extents(path)
        self._descriptor = os.open(path, os.O_WRONLY)

    def form(self, plan: Planned) -> tuple[np.dtype[Any], Deflation | None]:
        return plan.variable.dtype.newbyteorder(">"), None

    def write(self, plan: Planned, piece: Piece) -> None:
        shape, extent = removed(plan.variable.shape, plan.time_axis), self._extents[piece.name]
        start, item_size = flat_start(piece.box, shape), plan.variable.dtype.itemsize
        if piece.values is None or start is None:
            raise ValueError("a piece of a classic file is one stretch of values")
        stride = extent.record_stride or item_size * int(np.prod(shape))
        offset = extent.offset + piece.record * stride + start * item_size
        data = np.ascontiguousarray(piece.values).reshape(-1).view(np.uint8).data
        while data:
            done = os.pwrite(self._descriptor, data, offset)
            data, offset = data[done:], offset + done

    def close(self) -> None:
        os.close(self._descriptor)


class ChunkSink:
    """The workers compress, and their chunks go in through h5py."""

    @staticmethod
    def suits(computed: Mapping[str, Planned]) -> bool:
        filters = [set(plan.variable.filters) for plan in computed.values()]
        is_plain = all(used in _PLAIN_DEFLATE for used in filters)
        return (
            any(filters) and is_plain and not any(p.variable.is_compound for p in computed.values())
        )

    def __init__(self, path: Path, computed: Mapping[str, Planned]) -> None:
        import h5py

        self._file = h5py.File(path, "r+", rdcc_nbytes=0)
        self._datasets = {
            name: h5py.Dataset(hdf5.open_dataset(self._file.id, plan.variable))
            for name, plan in computed.items()
        }
        for name, dataset in self._datasets.items():
            if dataset.shape != computed[name].variable.shape:
                dataset.resize(computed[name].variable.shape)

    def form(self, plan: Planned) -> tuple[np.dtype[Any], Deflation | None]:
        dataset = self._datasets[plan.variable.name]
        if dataset.compression is None:
            return dataset.dtype, None
        chunk = removed(dataset.chunks, plan.time_axis)
        return dataset.dtype, Deflation(chunk, dataset.compression_opts, dataset.shuffle)

    def write(self, plan: Planned, piece: Piece) -> None:
        dataset = self._datasets[piece.name]
        if piece.values is not None:
            put(dataset, plan, piece.record, piece.box, piece.values)
        for origin, data in piece.chunks:
            dataset.id.write_direct_chunk(inserted(origin, plan.time_axis, piece.record), data)

    def close(self) -> None:
        self._file.close()
