"""Finding the messages of a file, and the fields in each, without reading their values."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import truncated
from dfitool.formats.levels.packing import Span

#: What precedes dfitool's record of a bias or an increment, after the last message.
TRAILER_MARK = b"\ndfitool "

_LOOK_AHEAD = 4096
_SEARCH_BYTES = 2**20
_LONGEST_DESCRIPTION = 2**26
#: For each section of edition 2, those that may come next, and its least length.
_MAY_FOLLOW = {0: (1,), 1: (2, 3), 2: (3,), 3: (4,), 4: (5,), 5: (6,), 6: (7,), 7: (2, 3, 4)}
_SHORTEST = {1: 21, 2: 5, 3: 14, 4: 11, 5: 11, 6: 6, 7: 5}


class Message(NamedTuple):
    """One field. In edition 2 several may share a message, and some of its sections."""

    path: str
    offset: int
    size: int
    edition: int
    sections: Mapping[int, tuple[int, int]]  # where each starts and ends in the message
    is_alone: bool = True

    def __str__(self) -> str:
        return f"{printable(self.path)}: the GRIB message at byte {self.offset}"

    def standalone(self, handles: Handles) -> bytes:
        """As a message of its own."""
        span = Span(self.path, self.offset, self.size, handles)
        if self.is_alone:
            return span.bytes(0, self.size)
        body = b"".join(span.read(*self.sections[n]).tobytes() for n in sorted(self.sections))
        return span.bytes(0, 8) + (len(body) + 20).to_bytes(8) + body + b"7777"


class Scanner:
    """Reads a few kilobytes of each message."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path = os.path.abspath(path)
        self._name = printable(path)
        self._descriptor = descriptor
        self._size, self._start, self._held = os.fstat(descriptor).st_size, 0, b""
        self.trailer = b""

    def read(self, offset: int, size: int) -> bytes:
        if not self._start <= offset <= offset + size <= self._start + len(self._held):
            self._start, self._held = offset, os.pread(self._descriptor, size + _LOOK_AHEAD, offset)
        return self._held[offset - self._start : offset - self._start + size]

    def section(self, message: Message, number: int) -> bytes:
        start, end = message.sections.get(number, (0, 0))
        if end - start > _LONGEST_DESCRIPTION:
            raise self._damaged(message.offset)
        return self.read(message.offset + start, end - start) if end else b""

    def messages(self) -> Iterator[Message]:
        offset = 0
        while (offset := self._next_mark(offset)) < self._size:
            head = self.read(offset, 16)
            if len(head) < 16:
                raise self._truncated()
            if head[7] not in (1, 2):
                raise self._damaged(offset)
            fields = self._first_edition(offset) if head[7] == 1 else self._second_edition(offset)
            yield from fields
            offset += fields[0].size
            if self.read(offset - 4, 4) != b"7777":
                raise self._damaged(fields[0].offset)

    def _next_mark(self, offset: int) -> int:
        """Padding is passed over, but not the remains of a message."""
        size = 128
        while self.read(offset, 4) != b"GRIB" and offset < self._size:
            data = self.read(offset, size := min(4 * size, _SEARCH_BYTES))
            if data.startswith(TRAILER_MARK):
                rest = self.read(offset + len(TRAILER_MARK), _SEARCH_BYTES)
                self.trailer = rest.partition(b"\n")[0]
                offset += len(TRAILER_MARK) + len(self.trailer)
                continue
            gap, found, _ = data.partition(b"GRIB")
            if b"7777" in gap and not gap.translate(None, b"\r\n\0\1\3").isascii():
                raise self._damaged(offset)
            is_last = not found and offset + len(data) >= self._size
            if is_last and gap.endswith((b"G", b"GR", b"GRI")):
                raise self._truncated()
            offset += len(gap) if found or is_last else len(gap) - 3
        return offset

    def _length(self, offset: int, width: int) -> int:
        if len(data := self.read(offset, width)) < width:
            raise self._truncated()
        return int.from_bytes(data)

    def _first_edition(self, offset: int) -> list[Message]:
        total = self._length(offset + 4, 3)
        flags = self._length(offset + 15, 1)
        start = 8
        sections = {}
        for number in (1, *[2] * (flags >> 7), *[3] * (flags >> 6 & 1), 4):
            size = self._length(offset + start, 3)
            if number == 4 and total >> 23 and size < 120:  # a long message counts in 120 bytes
                total = (total - 2**23) * 120 - size + 4
                size = total - 4 - start
            sections[number], start = (start, start + size), start + size
        if offset + total > self._size:
            raise self._truncated()
        if sections[1][1] < 36 or not total - 124 <= start <= total - 4:
            raise self._damaged(offset)
        return [Message(self._path, offset, total, 1, sections)]

    def _second_edition(self, offset: int) -> list[Message]:
        total, start = self._length(offset + 8, 8), 16
        if offset + total > self._size:
            raise self._truncated()
        found: list[dict[int, tuple[int, int]]] = []
        sections: dict[int, tuple[int, int]] = {}
        bitmap, last = None, 0
        while start < total - 4:
            head = self.read(offset + start, 6)
            size, number = int.from_bytes(head[:4]), head[4]
            if (
                number not in _MAY_FOLLOW[last]
                or not _SHORTEST[number] <= size <= total - 4 - start
            ):
                raise self._damaged(offset)
            sections[number], start, last = (start, start + size), start + size, number
            if number == 6:  # 254 stands for the message's last bitmap
                bitmap = sections[6] if head[5] == 0 else bitmap
                sections[6] = bitmap if head[5] == 254 and bitmap else sections[6]
            elif number == 7:
                found.append(dict(sections))
        if last != 7:
            raise self._damaged(offset)
        return [Message(self._path, offset, total, 2, own, len(found) == 1) for own in found]

    def _truncated(self) -> DfiError:
        return truncated(self._name, "its last GRIB message is not whole")

    def _damaged(self, offset: int) -> DfiError:
        return DfiError(f"{self._name} is damaged: the GRIB message at byte {offset} is not sound.")
