"""This module finds where each variable lies in a classic file (CDF-1, CDF-2 or CDF-5).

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

#: This gives the bytes in one value of each type, from NC_BYTE (1) to NC_UINT64 (11).
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
#: These tags open the three kinds of list in a header.
_DIMENSIONS = 10
_VARIABLES = 11
_ATTRIBUTES = 12
#: A count of records with all bits set leaves the true count to the file's length.
_STREAMING_COUNTS = (2**32 - 1, 2**64 - 1)
_LONGEST_NAME = 1024


class Extent(NamedTuple):
    """An extent says where a variable's values lie in the file, in bytes."""

    offset: int
    #: This is the distance from one record to the next, or None if the variable has no records.
    record_stride: int | None


class _Layout(NamedTuple):
    extents: dict[str, Extent]
    records: int


class _Variable(NamedTuple):
    name: str
    offset: int
    size: int  # This counts bytes, and only those of one record if there are records.
    has_records: bool


class _DamagedError(Exception):
    """The header ends too soon, or holds something that the format does not allow."""


class _HeaderParser:
    """This reads the elements of a header in turn. Each method consumes what it reads."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.file_size = os.fstat(file.fileno()).st_size
        self._bytes_left = self.file_size
        self._take(len(b"CDF"))
        self._version = self.integer(1)

    def _take(self, size: int) -> bytes:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise _DamagedError
        return self._file.read(size)

    def integer(self, size: int) -> int:
        """Read an unsigned integer of `size` bytes."""
        return int.from_bytes(self._take(size), "big")

    def count(self) -> int:
        """Read a length or an index, whose width depends on the format's version."""
        return self.integer(8 if self._version == 5 else 4)

    def _bounded(self, count: int) -> range:
        """Return a range over `count` elements, if the rest of the file could hold so many."""
        if 4 * count > self._bytes_left:
            raise _DamagedError
        return range(count)

    def items(self, tag: int) -> range:
        """Read the opening of a list with the given tag, and return a range over its items."""
        found_tag = self.integer(4)
        count = self.count()
        is_absent = found_tag == 0 and count == 0
        if found_tag != tag and not is_absent:
            raise _DamagedError
        return self._bounded(count)

    def name(self) -> str:
        """Read a name, and normalise it as the library does."""
        length = self.count()
        if length > _LONGEST_NAME:
            raise _DamagedError
        encoded = self._take(_padded(length))[:length]
        return unicodedata.normalize("NFC", encoded.decode(errors="replace"))

    def skip_attributes(self) -> None:
        """Move past a list of attributes without reading their values."""
        for _ in self.items(_ATTRIBUTES):
            self.name()
            size = _padded(_ITEM_SIZES[self.integer(4)] * self.count())
            self._bytes_left -= size
            if self._bytes_left < 0:
                raise _DamagedError
            self._file.seek(size, os.SEEK_CUR)

    def dimension(self) -> int:
        """Read a dimension and return its length, which is 0 for the unlimited one."""
        self.name()
        return self.count()

    def variable(self, dimensions: list[int]) -> _Variable:
        """Read a variable's entry, given the lengths of the file's dimensions."""
        name = self.name()
        shape = [dimensions[self.count()] for _ in self._bounded(self.count())]
        self.skip_attributes()
        item_size = _ITEM_SIZES[self.integer(4)]
        self.count()  # The stored size overflows at 4 GiB, so it is computed instead.
        offset = self.integer(4 if self._version == 1 else 8)
        has_records = shape[:1] == [0]
        values = math.prod(shape[1:] if has_records else shape)
        return _Variable(name, offset, item_size * values, has_records)


def _padded(size: int) -> int:
    """Return a size in bytes, rounded up to a multiple of four."""
    return size + -size % 4


def read_extents(path: Path) -> dict[str, Extent]:
    """Return where each variable lies. Raise an error if the file is damaged or cut short."""
    return _layout(path).extents


def streamed_count(path: Path) -> bytes:
    """Return the count of records that a streamed file's header lacks, as the header's bytes.

    The format lets a header leave the count to the file's length, but the library would take
    that for four billion records. For any other file the result is empty.
    """
    with open(path, "rb", buffering=0) as file:
        head = file.read(8)
    if not head.startswith(b"CDF") or head[4:] != b"\xff" * 4:
        return b""
    return _layout(path).records.to_bytes(8 if head.startswith(b"CDF\x05") else 4)


def _layout(path: Path) -> _Layout:
    variables, records, file_size = _parse_header(path)
    for variable in variables:
        if "/" in variable.name or not variable.name.strip("."):
            raise DfiError(
                f"{printable(path)} has a variable {variable.name!r}, a name that NetCDF forbids."
            )
    with_records = [variable for variable in variables if variable.has_records]
    stride = _record_stride(with_records)
    if records in _STREAMING_COUNTS:
        start = min((variable.offset for variable in with_records), default=0)
        records = max(0, math.ceil((file_size - start) / stride)) if stride else 0
    promised = _promised_size(variables, records, stride)
    if file_size < promised:
        raise truncated(path, f"it has {file_size} bytes, and its header promises {promised}")
    extents = {
        variable.name: Extent(variable.offset, stride if variable.has_records else None)
        for variable in variables
    }
    return _Layout(extents, records)


def _parse_header(path: Path) -> tuple[list[_Variable], int, int]:
    """Return a file's variables, the count of records that it states, and its size in bytes."""
    with open(path, "rb") as file:
        try:
            parser = _HeaderParser(file)
            records = parser.count()
            dimensions = [parser.dimension() for _ in parser.items(_DIMENSIONS)]
            parser.skip_attributes()
            variables = [parser.variable(dimensions) for _ in parser.items(_VARIABLES)]
        except (_DamagedError, LookupError) as error:
            raise DfiError(
                f"{printable(path)} is truncated or damaged: its header cannot be read. "
                f"{WAIT_OR_REWRITE}."
            ) from error
    return variables, records, parser.file_size


def _record_stride(with_records: list[_Variable]) -> int:
    """Return the bytes in one record. Each variable in it is padded, unless it is the only one."""
    if len(with_records) == 1:
        return with_records[0].size
    return sum(_padded(variable.size) for variable in with_records)


def _promised_size(variables: list[_Variable], records: int, stride: int) -> int:
    """Return how many bytes a file needs to hold the last value of every variable."""
    ends = []
    for variable in variables:
        if not variable.has_records:
            ends.append(variable.offset + variable.size)
        elif records:
            ends.append(variable.offset + (records - 1) * stride + variable.size)
    return max(ends, default=0)
