"""Where each variable lies in a classic NetCDF file (CDF-1, CDF-2 and CDF-5).

The NetCDF library does not tell byte offsets, and reads zeros past the end of a file that was cut
short. The header gives both the offsets and the length that the file must have.
"""

import math
import os
import unicodedata
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dfitool.errors import DfiError, printable
from dfitool.files.paths import WAIT_OR_REWRITE, truncated

_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


class Extent(NamedTuple):
    offset: int
    record_stride: int | None  # bytes from one record to the next; None for a fixed variable


class _Variable(NamedTuple):
    name: str
    offset: int
    size: int  # bytes, of one record if it has records
    has_records: bool


class _DamagedError(Exception):
    pass


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._left = self.file_size = os.fstat(file.fileno()).st_size
        self.version = self._take(4)[3]

    def _take(self, size: int) -> bytes:
        self._left -= size
        if self._left < 0:
            raise _DamagedError
        return self._file.read(size)

    def integer(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def count(self) -> int:
        return self.integer(8 if self.version == 5 else 4)

    def _bounded(self, count: int) -> range:
        if 4 * count > self._left:
            raise _DamagedError
        return range(count)

    def items(self, tag: int) -> range:
        found, count = self.integer(4), self.count()
        if found != tag and (found or count):
            raise _DamagedError
        return self._bounded(count)

    def name(self) -> str:
        length = self.count()
        if length > 1024:
            raise _DamagedError
        return unicodedata.normalize(
            "NFC", self._take(_padded(length))[:length].decode(errors="replace")
        )

    def skip_attributes(self) -> None:
        for _ in self.items(_ATTRIBUTES):
            self.name()
            size = _padded(_ITEM_SIZES[self.integer(4)] * self.count())
            self._left -= size
            if self._left < 0:
                raise _DamagedError
            self._file.seek(size, os.SEEK_CUR)

    def dimension(self) -> int:
        self.name()
        return self.count()

    def variable(self, dimensions: list[int]) -> _Variable:
        name = self.name()
        shape = [dimensions[self.count()] for _ in self._bounded(self.count())]
        self.skip_attributes()
        item_size = _ITEM_SIZES[self.integer(4)]
        self.count()  # the stored size overflows at 4 GiB, so it is computed instead
        offset = self.integer(4 if self.version == 1 else 8)
        has_records = shape[:1] == [0]
        return _Variable(name, offset, item_size * math.prod(shape[has_records:]), has_records)


def _padded(size: int) -> int:
    return size + -size % 4


def read_extents(path: Path) -> dict[str, Extent]:
    """The place of each variable. A file shorter than its header promises is an error."""
    return _layout(path)[0]


def streamed_count(path: Path) -> bytes:
    """The count of records as a header holds it, if this one leaves it to the file's length.

    The format allows that, but the library would take it for four billion records.
    """
    with open(path, "rb", buffering=0) as file:
        head = file.read(8)
    is_streamed = head.startswith(b"CDF") and head[4:] == b"\xff" * 4
    return _layout(path)[1].to_bytes(8 if head[3] == 5 else 4) if is_streamed else b""


def _layout(path: Path) -> tuple[dict[str, Extent], int]:
    with open(path, "rb") as file:
        try:
            header = _Header(file)
            records = header.count()
            dimensions = [header.dimension() for _ in header.items(_DIMENSIONS)]
            header.skip_attributes()
            variables = [header.variable(dimensions) for _ in header.items(_VARIABLES)]
        except (_DamagedError, LookupError) as error:
            raise DfiError(
                f"{printable(path)} is truncated or damaged: its header cannot be read. "
                f"{WAIT_OR_REWRITE}."
            ) from error

    if odd := [v.name for v in variables if "/" in v.name or not v.name.strip(".")]:
        raise DfiError(f"{printable(path)} has a variable {odd[0]!r}, a name that NetCDF forbids.")
    sizes = [variable.size for variable in variables if variable.has_records]
    stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))  # a lone one is not padded
    if records in (2**32 - 1, 2**64 - 1):
        start = min((v.offset for v in variables if v.has_records), default=0)
        records = max(0, -(-(header.file_size - start) // stride)) if stride else 0
    ends = [
        variable.offset + variable.size + (records - 1) * stride * variable.has_records
        for variable in variables
        if records or not variable.has_records
    ]
    if header.file_size < max(ends, default=0):
        raise truncated(
            path, f"it has {header.file_size} bytes, and its header promises {max(ends)}"
        )
    extents = {v.name: Extent(v.offset, stride if v.has_records else None) for v in variables}
    return extents, records
