"""Files that differ in nothing but their values, as those of one run mostly do.

All that the libraries can learn or refuse lies in the bytes around the values. So a file that has
another's size, and the same bytes there, has its structure too, and need not be parsed.
"""

import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.formats.netcdf.locate import NetcdfHeader, direct_sources
from dfitool.formats.netcdf.sources import Chunked, Flat

_MOST_BYTES, _MOST_PIECES = 2**23, 2**14  # beyond these, parsing is as quick


class Twin:
    """A file that has been parsed. It is studied further only once another has its size."""

    def __init__(self, header: NetcdfHeader, size: int) -> None:
        self.header, self._size = header, size

    @cached_property
    def sources(self) -> dict[str, Flat | Chunked]:
        return direct_sources(self.header, self.header.variables)

    def matches(self, path: Path, size: int) -> bool:
        if size != self._size or not self._skeleton:
            return False
        with open(path, "rb", buffering=0) as file:
            descriptor = file.fileno()
            return all(os.pread(descriptor, len(data), at) == data for at, data in self._skeleton)

    @cached_property
    def _skeleton(self) -> list[tuple[int, bytes]]:
        values: list[Any] = [[(0, 0), (self._size, 0)]]
        if self.header.extents:  # a classic file has only values after its header
            values = [[(0, 0), (min(e.offset for e in self.header.extents.values()), 0)]]
        else:
            for name, source in self.sources.items():
                size = math.prod(self.header.variables[name].shape) * source.dtype.itemsize
                values.append(
                    [(source.offset, size)]
                    if isinstance(source, Flat)
                    else source.table.reshape(-1, 2).tolist()
                )
        starts, sizes = np.transpose(sorted(tuple(part) for own in values for part in own))
        ends = (starts + sizes)[:-1]
        gaps = starts[1:] - ends
        if (
            not self.sources
            or gaps.min() < 0
            or gaps.sum() > _MOST_BYTES
            or np.count_nonzero(gaps) > _MOST_PIECES
        ):
            return []
        with open(self.header.path, "rb", buffering=0) as file:
            pieces = zip(ends.tolist(), gaps.tolist(), strict=True)
            skeleton = [(at, os.pread(file.fileno(), size, at)) for at, size in pieces if size]
        self.header.check_unchanged()
        return skeleton
