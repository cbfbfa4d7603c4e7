"""A scanner finds the messages of a GRIB file, and the fields in each, but reads no values."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import truncated
from dfitool.formats.grib import grib1
from dfitool.formats.levels import grib2
from dfitool.formats.levels.grib2 import END_MARK, START_MARK, Sections
from dfitool.formats.levels.packing import Span

#: After the last message of an output, this opens a line on how dfitool made it.
TRAILER_MARK = b"\ndfitool "

EDITION_AT = 7  # in a message of either edition
_EDITIONS = (b"\1", b"\2", b"")  # the last is what a file has there that is cut short

_LOOK_AHEAD = 4096  # bytes that are read beyond those asked for
_FIRST_SEARCH, _LONGEST_SEARCH = 512, 2**20  # bytes that are searched at once for a message
_LONGEST_DESCRIPTION = 2**26  # bytes, of a section that is read while scanning
_BULLETIN_CONTROLS = b"\r\n\0\1\3"

# These are offsets in a message of edition 1, and the flags of its optional sections.
_GRIB1_LENGTH_AT, _GRIB1_FLAGS_AT = 4, 15
_HAS_GRID, _HAS_BITMAP = 0x80, 0x40
_IS_LONG = 2**23  # the top bit of the message's length

_GRIB2_LENGTH_AT = 8
#: For each section of edition 2, these are the sections that may come next.
_MAY_FOLLOW = {0: (1,), 1: (2, 3), 2: (3,), 3: (4,), 4: (5,), 5: (6,), 6: (7,), 7: (2, 3, 4)}
#: Each section of edition 2 has at least so many bytes.
_SHORTEST = {1: 21, 2: 5, 3: 14, 4: 11, 5: 11, 6: 6, 7: 5}


class Message(NamedTuple):
    """This locates one field in a file. In edition 2, fields may share a message and sections."""

    path: str
    offset: int
    size: int  # bytes, of the whole message
    edition: int
    sections: Sections  # those that apply to this field
    is_alone: bool = True  # whether it is the only field of its message

    def __str__(self) -> str:
        return f"{printable(self.path)}: the GRIB message at byte {self.offset}"

    def standalone(self, handles: Handles) -> bytes:
        """Return the bytes of a whole message that holds this field and no other."""
        span = Span(self.path, self.offset, self.size, handles)
        if self.is_alone:
            return span.bytes_at(0, self.size)
        body = b"".join(
            span.read(*self.sections[number]).tobytes() for number in sorted(self.sections)
        )
        length = grib2.INDICATOR_BYTES + len(body) + len(END_MARK)
        return span.bytes_at(0, _GRIB2_LENGTH_AT) + length.to_bytes(8) + body + END_MARK


class Scanner:
    """A scanner walks through one open file, and reads only a few kilobytes of each message."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path = os.path.abspath(path)
        self._name = printable(path)
        self._descriptor = descriptor
        self._file_size = os.fstat(descriptor).st_size
        self._buffer = b""
        self._buffer_offset = 0
        # Each line after a `TRAILER_MARK` is here under its offset, once the scan has passed it.
        self.trailers: dict[int, bytes] = {}

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes of the file from `offset` on, or fewer if it ends first."""
        start = offset - self._buffer_offset
        if start < 0 or start + size > len(self._buffer):
            self._buffer = os.pread(self._descriptor, size + _LOOK_AHEAD, offset)
            self._buffer_offset = offset
            start = 0
        return self._buffer[start : start + size]

    def section(self, message: Message, number: int) -> bytes:
        """Return the bytes of a message's section of this number, or none if it has no such."""
        if number not in message.sections:
            return b""
        start, end = message.sections[number]
        if end - start > _LONGEST_DESCRIPTION:
            raise self._damaged(message.offset)
        return self.read(message.offset + start, end - start)

    def messages(self) -> Iterator[Message]:
        """Yield each field of the file in turn, and raise an error where the file is not sound."""
        offset = self._first_message()
        while offset < self._file_size:
            head = self.read(offset, grib2.INDICATOR_BYTES)
            if len(head) < grib2.INDICATOR_BYTES:
                raise self._truncated()
            if head[EDITION_AT] == 1:
                fields = [self._grib1_field(offset)]
            elif head[EDITION_AT] == 2:
                fields = self._grib2_fields(offset)
            else:
                raise self._damaged(offset)
            yield from fields
            end = offset + fields[0].size
            if self.read(end - len(END_MARK), len(END_MARK)) != END_MARK:
                raise self._damaged(offset)
            offset = self._next_message(end)

    def _first_message(self) -> int:
        """Return where the first message starts, after any index, which may hold the word GRIB."""
        offset = self._next_message(0)
        while 0 < offset < self._file_size and self.read(offset + EDITION_AT, 1) not in _EDITIONS:
            offset = self._next_message(offset + len(START_MARK))
        return offset

    def _next_message(self, offset: int) -> int:
        """Return where the next message starts, or the file ends, from `offset` on.

        Padding, a bulletin's text and our trailer are passed over, but not a message's remains.
        """
        search_size = _FIRST_SEARCH
        while self.read(offset, len(START_MARK)) != START_MARK and offset < self._file_size:
            data = self.read(offset, search_size)
            search_size = min(4 * search_size, _LONGEST_SEARCH)
            if data.startswith(TRAILER_MARK):
                offset += len(TRAILER_MARK)
                self.trailers[offset], _, _ = self.read(offset, _LONGEST_SEARCH).partition(b"\n")
                offset += len(self.trailers[offset])
                continue
            gap, mark, _ = data.partition(START_MARK)
            # An end mark amid binary data belongs to a message that has lost its start.
            if END_MARK in gap and not gap.translate(None, _BULLETIN_CONTROLS).isascii():
                raise self._damaged(offset)
            is_at_end = not mark and offset + len(data) >= self._file_size
            if is_at_end and gap.endswith((b"G", b"GR", b"GRI")):
                raise self._truncated()
            offset += len(gap)
            if not mark and not is_at_end:
                offset -= len(START_MARK) - 1  # a mark may straddle two searches
        return offset

    def _integer(self, offset: int, width: int) -> int:
        """Read an unsigned integer of `width` bytes."""
        data = self.read(offset, width)
        if len(data) < width:
            raise self._truncated()
        return int.from_bytes(data)

    def _grib1_field(self, offset: int) -> Message:
        """Find the sections of the message of edition 1 that starts at `offset`."""
        total = self._integer(offset + _GRIB1_LENGTH_AT, 3)
        flags = self._integer(offset + _GRIB1_FLAGS_AT, 1)
        numbers = [grib1.PRODUCT]
        if flags & _HAS_GRID:
            numbers.append(grib1.GRID)
        if flags & _HAS_BITMAP:
            numbers.append(grib1.BITMAP)
        numbers.append(grib1.DATA)

        sections = {}
        start = grib1.INDICATOR_BYTES
        for number in numbers:
            size = self._integer(offset + start, 3)
            if number == grib1.DATA and total & _IS_LONG and size < grib1.LONG_UNIT:
                # A long message counts in large units, and its data's length holds the excess.
                total = (total - _IS_LONG) * grib1.LONG_UNIT - size + len(END_MARK)
                size = total - len(END_MARK) - start
            sections[number] = start, start + size
            start += size

        if offset + total > self._file_size:
            raise self._truncated()
        product_start, product_end = sections[grib1.PRODUCT]
        is_product_short = product_end - product_start < grib1.LEAST_PRODUCT_BYTES
        padding = total - len(END_MARK) - start
        if is_product_short or not 0 <= padding <= grib1.LONG_UNIT:
            raise self._damaged(offset)
        return Message(self._path, offset, total, 1, sections)

    def _grib2_fields(self, offset: int) -> list[Message]:
        """Find the sections of each field in the message of edition 2 that starts at `offset`."""
        total = self._integer(offset + _GRIB2_LENGTH_AT, 8)
        if offset + total > self._file_size:
            raise self._truncated()
        fields: list[Sections] = []
        latest = {}  # a section applies to all later fields, until another replaces it
        latest_bitmap = None
        previous_number = grib2.INDICATOR
        start, end = grib2.INDICATOR_BYTES, total - len(END_MARK)
        while start < end:
            head = self.read(offset + start, grib2.SECTION_HEAD_BYTES + 1)
            size, number = int.from_bytes(head[:4]), head[4]
            is_in_order = number in _MAY_FOLLOW[previous_number]
            if not is_in_order or not _SHORTEST[number] <= size <= end - start:
                raise self._damaged(offset)
            latest[number] = start, start + size
            if number == grib2.BITMAP:
                bitmap_code = head[grib2.SECTION_HEAD_BYTES]
                if bitmap_code == grib2.HAS_BITMAP:
                    latest_bitmap = latest[number]
                elif bitmap_code == grib2.EARLIER_BITMAP and latest_bitmap:
                    latest[number] = latest_bitmap
            elif number == grib2.DATA:
                fields.append(dict(latest))
            start += size
            previous_number = number
        if previous_number != grib2.DATA:
            raise self._damaged(offset)
        is_alone = len(fields) == 1
        return [Message(self._path, offset, total, 2, sections, is_alone) for sections in fields]

    def _truncated(self) -> DfiError:
        return truncated(self._name, "its last GRIB message is not whole")

    def _damaged(self, offset: int) -> DfiError:
        return DfiError(f"{self._name} is damaged: the GRIB message at byte {offset} is not sound.")
