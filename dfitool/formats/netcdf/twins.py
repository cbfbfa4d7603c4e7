"""This module recognises twins: files that differ only in their values, as most of a run do.

All that the libraries can learn or refuse lies in the bytes around the values. So a file that has
another's size, and the same bytes there, has its structure too, and need not be parsed.
"""

import math
import os
from functools import cached_property
from pathlib import Path

import numpy as np

from dfitool.formats.netcdf.locate import NetcdfHeader, direct_sources
from dfitool.formats.netcdf.sources import Chunked, Flat

#: With more bytes around the values than this, or in more pieces, parsing is as quick.
_MOST_BYTES = 2**23
_MOST_PIECES = 2**14


class Twin:
    """A twin is a parsed file of `size` bytes, with which later files are compared.

    It is studied further only once another file has its size.
    """

    def __init__(self, header: NetcdfHeader, size: int) -> None:
        self.header = header
        self._size = size

    @cached_property
    def sources(self) -> dict[str, Flat | Chunked]:
        """Return the source of each variable that can be read without the library."""
        return direct_sources(self.header, self.header.variables)

    def matches(self, path: Path, size: int) -> bool:
        """Return whether the file `path`, of `size` bytes, differs from this one only in values."""
        if size != self._size or not self._skeleton:
            return False
        with open(path, "rb", buffering=0) as file:
            descriptor = file.fileno()
            return all(os.pread(descriptor, len(data), at) == data for at, data in self._skeleton)

    @cached_property
    def _skeleton(self) -> list[tuple[int, bytes]]:
        """Return the offset and bytes of each piece around the values; none if unfit to compare."""
        starts, sizes = np.transpose(sorted(self._value_spans()))
        gap_starts = (starts + sizes)[:-1]
        gap_sizes = starts[1:] - gap_starts
        if (
            not self.sources
            or gap_sizes.min() < 0
            or gap_sizes.sum() > _MOST_BYTES
            or np.count_nonzero(gap_sizes) > _MOST_PIECES
        ):
            return []
        with open(self.header.path, "rb", buffering=0) as file:
            gaps = zip(gap_starts.tolist(), gap_sizes.tolist(), strict=True)
            skeleton = [(at, os.pread(file.fileno(), size, at)) for at, size in gaps if size]
        self.header.check_unchanged()
        return skeleton

    def _value_spans(self) -> list[tuple[int, int]]:
        """Return the offset and size of each run of values, and empty runs at the two ends.

        What lies between these runs is the file's structure.
        """
        if self.header.extents:  # A classic file has only values after its header.
            header_size = min(extent.offset for extent in self.header.extents.values())
            return [(0, 0), (header_size, 0)]
        spans = [(0, 0), (self._size, 0)]
        for name, source in self.sources.items():
            if isinstance(source, Flat):
                size = math.prod(self.header.variables[name].shape) * source.dtype.itemsize
                spans.append((source.offset, size))
            else:
                spans += [(offset, size) for offset, size in source.table.reshape(-1, 2).tolist()]
        return spans
