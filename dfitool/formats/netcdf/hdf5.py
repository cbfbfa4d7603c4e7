"""What HDF5 knows of a NetCDF-4 file, and the NetCDF library does not tell.

h5py's low-level calls cost a fraction of its objects, which counts over many files.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Box, Shape
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, printable
from dfitool.formats.netcdf import failures, library
from dfitool.runtime import crashes
from dfitool.states.variables import Variable

CONTIGUOUS, CHUNKED, VIRTUAL = 1, 2, 3  # HDF5's numbers for its layouts

_ERRORS = (OSError, RuntimeError, LookupError, ValueError, TypeError)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5py

    crashes.note_reading(path)
    with library.LOCK:
        try:
            file = h5py.h5f.open(os.fsencode(os.path.abspath(path)), h5py.h5f.ACC_RDONLY)
            try:
                yield file
            finally:
                file.close()
        except _ERRORS as error:
            raise failures.unreadable(path, RuntimeError(error)) from error


def open_dataset(file: Any, variable: Variable) -> Any:
    """NetCDF renames a variable that shares its name with a dimension that it does not index."""
    import h5py

    group, slash, name = variable.name.rpartition("/")
    renamed = f"{group}{slash}_nc4_non_coord_{name}".encode()
    return h5py.h5d.open(file, renamed if file.links.exists(renamed) else variable.name.encode())


def check_strings(path: Path, variables: Sequence[Variable]) -> None:
    """The NetCDF library takes numbers of a size that it lacks for strings, and crashes on them."""
    with opened(path) as file:
        for variable in variables:
            if (dtype := open_dataset(file, variable).dtype).kind not in "OS":
                raise DfiError(
                    f"{printable(path)}: {variable.name} has the type {dtype.name}, which NetCDF "
                    "lacks. Store it as float32 or float64, or remove it."
                )


def has_reliable_index(dataset: Any) -> bool:
    """HDF5 misplaces the chunks that it lists, if the one axis that can grow is not the first."""
    import h5py

    limits = dataset.get_space().get_simple_extent_dims(True)
    growing = [axis for axis, limit in enumerate(limits) if limit == h5py.h5s.UNLIMITED]
    return len(growing) != 1 or growing == [0]


@plain_class
class Written:
    """Which parts of a variable were ever written. Elsewhere the library may read garbage."""

    extent: Shape  # it may be shorter than its dimensions
    chunk: Shape
    chunks: Array | None  # a flag for each; None if all are there

    def gaps(self, box: Box) -> Array | None:
        """True for each value of `box` that was never written."""
        indices = np.ix_(*(np.arange(part.start, part.stop) for part in box))
        is_within = all(part.stop <= size for part, size in zip(box, self.extent, strict=False))
        if is_within and self.chunks is None:
            return None
        present = np.ones([index.size for index in indices], bool)
        for index, size in zip(indices, self.extent, strict=False):
            present &= index < size
        if self.chunks is not None:
            places = zip(indices, self.chunk, self.chunks.shape, strict=False)
            present &= self.chunks[tuple(np.minimum(i // n, most - 1) for i, n, most in places)]
        return None if present.all() else np.asarray(~present)


def written_parts(dataset: Any) -> Written:
    properties, extent = dataset.get_create_plist(), dataset.shape
    if properties.get_layout() == VIRTUAL or properties.get_external_count():
        return Written(extent, extent, None)
    if not dataset.get_storage_size():
        return Written(extent, (1,) * len(extent), np.zeros((1,) * len(extent), bool))
    if properties.get_layout() != CHUNKED:
        return Written(extent, extent, None)
    chunk = properties.get_chunk()
    grid = [-(-size // part) for size, part in zip(extent, chunk, strict=True)]
    if dataset.get_num_chunks() == math.prod(grid):
        return Written(extent, chunk, None)
    chunks = np.zeros(grid, bool)
    if has_reliable_index(dataset):
        dataset.chunk_iter(lambda c: chunks.__setitem__((*np.array(c[0]) // chunk,), True))
    else:
        for index in np.ndindex(*grid):
            chunks[index] = _has_chunk(dataset, (*np.multiply(index, chunk).tolist(),))
    return Written(extent, chunk, chunks)


def _has_chunk(dataset: Any, origin: Shape) -> bool:
    try:
        return bool(dataset.read_direct_chunk(origin)[1])
    except _ERRORS:
        return False
