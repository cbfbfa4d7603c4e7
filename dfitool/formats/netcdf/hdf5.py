"""This module asks HDF5 for what the NetCDF library does not tell of a NetCDF-4 file.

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

#: These are HDF5's numbers for its layouts.
CONTIGUOUS = 1
CHUNKED = 2
VIRTUAL = 3

_ERRORS = (OSError, RuntimeError, LookupError, ValueError, TypeError)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield h5py's low-level handle of a file, and explain any failure to read it."""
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
    """Return h5py's low-level handle of the dataset that holds a variable in an open file."""
    import h5py

    # NetCDF renames a variable that shares its name with a dimension that it does not index.
    group, slash, name = variable.name.rpartition("/")
    renamed = f"{group}{slash}_nc4_non_coord_{name}".encode()
    return h5py.h5d.open(file, renamed if file.links.exists(renamed) else variable.name.encode())


def check_strings(path: Path, variables: Sequence[Variable]) -> None:
    """Raise an error if any of `variables`, which NetCDF reports as strings, holds numbers.

    The NetCDF library takes numbers of a size that it lacks for strings, and crashes on them.
    """
    with opened(path) as file:
        for variable in variables:
            if (dtype := open_dataset(file, variable).dtype).kind not in "OS":
                raise DfiError(
                    f"{printable(path)}: {variable.name} has the type {dtype.name}, which NetCDF "
                    "lacks. Store it as float32 or float64, or remove it."
                )


def has_reliable_index(dataset: Any) -> bool:
    """Return whether HDF5 lists the chunks of a dataset at their true places.

    It misplaces them if just one axis can grow, and that is not the first.
    """
    import h5py

    limits = dataset.get_space().get_simple_extent_dims(True)
    growing = [axis for axis, limit in enumerate(limits) if limit == h5py.h5s.UNLIMITED]
    return len(growing) != 1 or growing == [0]


def chunk_counts(shape: Shape, chunk: Shape) -> Shape:
    """Return how many chunks it takes to cover `shape`, along each axis."""
    return tuple((size + step - 1) // step for size, step in zip(shape, chunk, strict=True))


@plain_class
class Written:
    """This says which parts of a variable were written. Elsewhere the library may read garbage."""

    #: This is the dataset's shape, which may fall short of the variable's dimensions.
    extent: Shape
    chunk: Shape
    #: This flags each chunk that is stored. It is None if all are.
    chunks: Array | None

    def gaps(self, box: Box) -> Array | None:
        """Return a mask of the values in `box` that were never written, or None if all were."""
        indices = np.ix_(*(np.arange(part.start, part.stop) for part in box))
        is_within = all(part.stop <= size for part, size in zip(box, self.extent, strict=False))
        if is_within and self.chunks is None:
            return None
        present = np.ones([index.size for index in indices], bool)
        for index, size in zip(indices, self.extent, strict=False):
            present &= index < size
        if self.chunks is not None:
            axes = zip(indices, self.chunk, self.chunks.shape, strict=False)
            chunk_indices = tuple(
                np.minimum(index // step, count - 1) for index, step, count in axes
            )
            present &= self.chunks[chunk_indices]
        return None if present.all() else np.asarray(~present)


def written_parts(dataset: Any) -> Written:
    """Return which parts of a dataset were written. Data in other files count as written."""
    properties = dataset.get_create_plist()
    extent = dataset.shape
    if properties.get_layout() == VIRTUAL or properties.get_external_count():
        return Written(extent, extent, None)
    if not dataset.get_storage_size():
        ones = (1,) * len(extent)
        return Written(extent, ones, np.zeros(ones, bool))
    if properties.get_layout() != CHUNKED:
        return Written(extent, extent, None)
    chunk = properties.get_chunk()
    counts = chunk_counts(extent, chunk)
    if dataset.get_num_chunks() == math.prod(counts):
        return Written(extent, chunk, None)
    return Written(extent, chunk, _stored_chunks(dataset, chunk, counts))


def _stored_chunks(dataset: Any, chunk: Shape, counts: Shape) -> Array:
    """Return an array of the shape `counts` that flags each chunk that the file stores."""
    is_stored = np.zeros(counts, bool)

    def flag(stored: Any) -> None:
        is_stored[tuple(np.array(stored.chunk_offset) // chunk)] = True

    if has_reliable_index(dataset):
        dataset.chunk_iter(flag)
    else:
        for index in np.ndindex(*counts):
            is_stored[index] = _has_chunk(dataset, tuple(np.multiply(index, chunk).tolist()))
    return is_stored


def _has_chunk(dataset: Any, origin: Shape) -> bool:
    try:
        _skipped_filters, data = dataset.read_direct_chunk(origin)
    except _ERRORS:
        return False
    return bool(data)
