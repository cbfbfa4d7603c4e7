"""Articles that are fields: a word for the packing, 1 or 0 for spectral or not, and the values."""

import re
import struct
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import printable
from dfitool.files.handles import Handles
from dfitool.formats.fa.frame import Frame
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.arrangement import Subset, Truncation, arrangement
from dfitool.formats.levels.header import FILL
from dfitool.formats.levels.packing import (
    BadLevelError,
    Decoded,
    Numbers,
    Packing,
    Span,
    Spectral,
)
from dfitool.kernel.stretch import Encoding

UNPACKED, UNPACKED_M_OUTER, SINGLE, OLD, FIRST_GRIB2 = 0, -1, -2, 2, 100

#: How many bytes of an article tell what it is.
HEAD_BYTES = 64

_PADDING = 16  # bytes, with the end of a message
_UPPER_AIR = re.compile(r"S\d{3}.+|SURFPRESSION")
_OTHER_PACKINGS = {1: "GRIB 0 without extremes", 3: "GRIBEX", 4: "GRIBEX of second order"}


def is_spectral_field(name: str, size: int, head: bytes, frame: Frame) -> bool | None:
    """None if it is no field. Nothing marks those, so the length or a GRIB signature must tell."""
    packing, flag = struct.unpack_from(">2q", head.ljust(16, b"\xff"))
    if _UPPER_AIR.fullmatch(name):
        return bool(flag)  # if it is not a field it is damaged, which must not pass unseen
    if flag not in (0, 1) or size < 24:
        return None
    if packing in (UNPACKED, UNPACKED_M_OUTER, SINGLE):
        count = frame.truncation.size(packing != UNPACKED_M_OUTER) if flag else frame.points
        is_field = size // 8 - 2 == (-(-count // 2) if packing == SINGLE else count)
    else:
        is_field = head[28:32] == b"BIRG" if packing >= FIRST_GRIB2 else b"GRIB" in head[24:]
    return bool(flag) if is_field else None


class FieldArticle(NamedTuple):
    path: str
    offset: int
    size: int
    name: str
    truncation: Truncation | None  # None for a grid-point field
    points: int

    def __str__(self) -> str:
        return f"{printable(self.path)}: the article {printable(self.name)}"

    def packing(self, handles: Handles) -> Packing:
        span = Span(self.path, self.offset, self.size, handles)
        packing, flag = struct.unpack(">2q", span.bytes(0, 16))
        if flag != bool(self.truncation):
            raise BadLevelError("is damaged: it is neither spectral nor on the grid")
        if packing in (UNPACKED, UNPACKED_M_OUTER, SINGLE):
            return self._unpacked(span, packing)
        if packing == OLD:
            return self._old(span)
        if packing >= FIRST_GRIB2 and span.size >= 40 and span.bytes(24, 8)[:1] == b"\2":
            return self._grib2(span.reversed_from(24), packing)
        about = (
            "GRIB 1 or an external message"
            if packing >= FIRST_GRIB2
            else _OTHER_PACKINGS.get(packing, "unknown")
        )
        raise BadLevelError(
            f"has the packing {packing} ({about}), which dfitool does not read. Have the model "
            "write NVGRIB=0, 2 or 123"
        )

    def _unpacked(self, span: Span, packing: int) -> Packing:
        n_outer = packing != UNPACKED_M_OUTER
        count = self.truncation.size(n_outer) if self.truncation else self.points
        missing = () if self.truncation else (FILL,)
        numbers = Numbers(span, 16, count, "f", 64, Encoding(missing))
        if packing == SINGLE:  # swapped in pairs, which reversing each word undoes
            encoding = Encoding(tuple(map(np.float32, missing)))
            numbers = Numbers(span.reversed_from(16), 0, count, "f", 32, encoding, big_endian=False)
        numbers.fill(numbers.span.size, 4)
        if not (self.truncation and n_outer):
            return numbers
        return Spectral(arrangement(self.truncation, None, n_outer), numbers, None, 0)

    def _old(self, span: Span) -> Packing:
        """Integers from the least value to the greatest, in a message of GRIB 0."""
        message = 56 if self.truncation else 40
        bits, *spectral, least, greatest, mark = struct.unpack(
            ">3q2d4s" if self.truncation else ">q2d4s", span.bytes(16, message - 12)
        )
        if (
            mark != b"GRIB"
            or not 0 < bits <= 64
            or span.bytes(message + 38, 1)[0] != bits
            or greatest < least
        ):
            raise BadLevelError("is damaged: its packing is impossible")
        encoding = Encoding((), (greatest - least) / (2**bits - 1), least)
        numbers = Numbers(span, message + 39, self.points, "u", bits, encoding)
        if not self.truncation:
            return numbers.fill(span.size, _PADDING)
        subset, power = spectral
        if not 0 <= subset < 2**15:
            raise BadLevelError("is damaged: its subtruncation is impossible")
        order = arrangement(self.truncation, Subset(subset, subset), n_outer=True)
        exact = Numbers(span, span.size - 8 * order.exact_count, order.exact_count)
        skipped = 7 + 4 * order.exact_count if self.truncation.m is None else 0  # GRIB's own copy
        packed = numbers._replace(start=numbers.start + skipped, size=order.packed_count)
        packed.fill(exact.start, _PADDING)
        return Spectral(order, packed, exact, power)

    def _grib2(self, span: Span, packing: int) -> Packing:
        sections = grib2.sections_of(span.bytes)
        factor = 1.0
        if 2 in sections:  # it ends in a factor by which the values were multiplied
            multiple, exponent = struct.unpack(">2Q", span.bytes(sections[2][1] - 16, 16))
            factor = 1 / (multiple * 10.0 ** grib2.signed(exponent, 64))
        own = grib2.own_packing(
            span, sections, self.points, self.truncation, factor, packing == 101
        )
        if own is not None:
            return own
        message = span.bytes(0, sections[7][1] + 4)
        purpose = f"{self}, with the packing {packing},"
        return Decoded(factor * eccodes_library.decoded(message, self.points, purpose))


def unpacked_article(
    truncation: Truncation | None, n_outer: bool, index: int, values: Floats
) -> Array:
    """The bytes of a field. `index` is always 0, since an article has one level."""
    count = truncation.size(n_outer) if truncation else len(values)
    words = np.empty(2 + count, ">f8")
    words.view(">i8")[:2] = UNPACKED if n_outer else UNPACKED_M_OUTER, bool(truncation)
    if not truncation:
        words[2:] = np.where(np.isnan(values), FILL, values)
    elif not n_outer:
        words[2:] = values
    else:
        order = arrangement(truncation, None, n_outer)
        first = values[0]
        words[2:][order.slots] = values
        words[2] = first  # where the imaginary parts that have no place of their own went
    return words.view(np.uint8)  # or pickling would put the words into our byte order
